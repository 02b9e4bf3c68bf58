# Lu et al., Figures 5 and 6: Hoe's change scales with the rate and the delay. That holds on their
# exact path, and so this file has no `spread`. Its last round of slow start just fits a queue of
# half the BDP, and rate.yaml and delay.yaml show that it overflows on a path that holds 2% more.
name: enhanced-hoe
description: Hoe's change on the exact paths of the paper, with a queue of half the BDP.
topology: bottleneck.yml
duration: 20s
flows:
  - name: main
    from: src
    to: dst
    stack: userspace         # as in rivals.yml
    cc: {reno: {halve_again: true}}
    sack: false
    timestamps: false
    delayed_ack: false
    initial_window: 1
    burst: 5
    slow_start: hoe
sweep:
  bottleneck.delay: [10ms, 50ms, 100ms]
columns: [goodput_mbps, retransmits]
expect:
  - {metric: goodput_mbps, above: 32}
