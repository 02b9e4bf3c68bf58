# Lu et al., Figure 3: the backlog that counts as a queue, beta, makes little difference.
name: enhanced-beta
description: Enhanced Start with several values of beta.
topology: bottleneck.yml
duration: 20s
repetitions: 5
spread: 1%
flows:
  - name: main
    from: src
    to: dst
    stack: userspace         # as near to the NewReno of ns-2 as a real stack gets
    cc: {reno: {halve_again: true}}
    sack: false
    timestamps: false
    delayed_ack: false
    initial_window: 1
    burst: 5
    slow_start: enhanced
sweep:
  main.slow_start.beta: [1, 3, 10, 20]
columns: [goodput_mbps, retransmits, time_to_90_ms, peak_queue_packets]
