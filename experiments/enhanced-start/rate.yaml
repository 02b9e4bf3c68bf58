# Lu et al., Figure 5: only Enhanced Start and Hoe's change keep up as the rate grows.
#
# With --vm, large-ssthresh overshoots 150 Mbit/s faster than a guest's CPU can follow, and the
# self-check marks those runs. On the ideal clock they are valid.
name: enhanced-rate
description: Goodput in the first 20 s against the rate, with a queue of half the BDP.
topology: bottleneck.yml
duration: 20s
repetitions: 5
spread: 1%
sample_interval: 20ms        # leaves more of a guest's CPU for the packets
flows:
  - {name: main, from: src, to: dst}
variants: rivals.yml
baseline: enhanced
sweep:
  bottleneck.forward.rate: [10mbit, 40mbit, 80mbit, 150mbit]
columns: [goodput_mbps, retransmits, rto_count]
expect:                      # Hoe's change scales and these rivals do not; nor does Enhanced Start
  - {metric: goodput_mbps, variant: hoe, point: {bottleneck.forward.rate: 150mbit}, above: 120}
  - {metric: goodput_mbps, variant: limited, point: {bottleneck.forward.rate: 150mbit}, below: 0.6 x hoe}
  - {metric: goodput_mbps, variant: small-ssthresh, point: {bottleneck.forward.rate: 150mbit}, below: 0.6 x hoe}
  - {metric: goodput_mbps, variant: vegas, point: {bottleneck.forward.rate: 150mbit}, below: 0.6 x hoe}
