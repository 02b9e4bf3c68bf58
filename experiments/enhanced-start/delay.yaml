# Lu et al., Figure 6: only Enhanced Start and Hoe's change keep up as the delay grows.
name: enhanced-delay
description: Goodput in the first 20 s against the delay, with a queue of half the BDP.
topology: bottleneck.yml
duration: 20s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: src, to: dst}
variants: rivals.yml
baseline: enhanced
sweep:
  bottleneck.delay: [10ms, 50ms, 100ms]   # one way
columns: [goodput_mbps, retransmits, rto_count]
expect:                      # these rivals fall behind Hoe's change, which hoe.yaml checks itself
  - {metric: goodput_mbps, variant: limited, point: {bottleneck.delay: 100ms}, below: 0.6 x hoe}
  - {metric: goodput_mbps, variant: small-ssthresh, point: {bottleneck.delay: 100ms}, below: 0.6 x hoe}
  - {metric: goodput_mbps, variant: large-ssthresh, point: {bottleneck.delay: 100ms}, below: 0.6 x hoe}
  - {metric: goodput_mbps, variant: vegas, point: {bottleneck.delay: 100ms}, below: 0.6 x hoe}
