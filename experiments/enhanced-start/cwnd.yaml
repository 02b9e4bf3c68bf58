# Lu et al., Figure 2: a threshold above the BDP loses many packets and recovers slowly, one far
# below it leaves the link idle, and Enhanced Start finds the BDP by itself. The queue's plot shows
# its estimate of the backlog beside the real one.
name: enhanced-cwnd
description: Enhanced Start against a threshold that is too large and one that is too small.
topology: ../../topologies/enhanced-start.yaml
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
variants:
  enhanced: {slow_start: enhanced}
  ssthresh-800: {slow_start: standard, ssthresh: 800}
  ssthresh-32: {slow_start: standard, ssthresh: 32}
columns: [goodput_mbps, retransmits, rto_count, time_to_90_ms, peak_queue_packets]
expect:
  - {metric: retransmits, variant: enhanced, below: 1}
  - {metric: goodput_mbps, variant: ssthresh-800, below: 0.8 x baseline}
  - {metric: goodput_mbps, variant: ssthresh-32, below: 0.5 x baseline}
