# Lu et al., Figure 8: two flows with standard slow start and three with Enhanced Start, the last
# of which joins at 30 s, all end up with a fifth of the link.
name: enhanced-coexistence
description: Five flows on one bottleneck, one of them late.
topology: bottleneck.yml
duration: 60s
repetitions: 5
spread: 1%
sample_interval: 20ms
flows:
  - &standard
    name: standard-1
    from: src
    to: dst
    stack: userspace         # as near to the NewReno of ns-2 as a real stack gets
    cc: {reno: {halve_again: true}}
    sack: false
    timestamps: false
    delayed_ack: false
    initial_window: 1
    burst: 5
    slow_start: standard
    ssthresh: 32
  - {<<: *standard, name: standard-2}
  - &enhanced {<<: *standard, name: enhanced-3, slow_start: enhanced, ssthresh: none}
  - {<<: *enhanced, name: enhanced-4}
  - {<<: *enhanced, name: enhanced-5, start: 30s}
columns: [goodput_mbps, jain_index, retransmits]
expect:
  - {flow: enhanced-5, metric: jain_index, above: 0.9}
