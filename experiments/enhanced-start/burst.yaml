# Lu et al., Figure 4: Enhanced Start yields to a burst of UDP without overflowing the queue, and
# takes the capacity back when the burst ends.
name: enhanced-burst
description: Enhanced Start with 10 Mbit/s of UDP from 1 s to 5 s.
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
    slow_start: enhanced
  - {name: burst, kind: udp, from: src, to: dst, rate: 10mbit, start: 1s, stop: 5s}
columns: [goodput_mbps, retransmits, time_to_90_ms, peak_queue_packets, lost]
expect:
  - {flow: main, metric: retransmits, below: 1}
