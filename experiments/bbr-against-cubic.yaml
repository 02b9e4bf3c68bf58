# Ware, Mukerjee, Seshan and Sherry, "Modeling BBR's Interactions with Loss-Based Congestion Control"
# (IMC 2019), report that one BBR flow keeps about 40% of a link with a deep buffer, even against
# 16 CUBIC flows. A fair share would be one part in 17, or 6%.
#
#   testbed run experiments/bbr-against-cubic.yaml --clock ideal
name: bbr-against-cubic
description: One flow against 16 CUBIC flows, at 10 Mbit/s and 40 ms with a queue of 32 BDPs.
topology:
  hosts: [sender, receiver]
  links: [{name: bottleneck, between: [sender, receiver], rate: 10mbit, delay: 20ms, queue: 32bdp}]
duration: 2000s
warm_up: 1000s               # BBR's share rises for about 700 s
sample_interval: 1s
repetitions: 5
spread: 1%
flows:
  - {name: one, from: sender, to: receiver}
  - {name: others, from: sender, to: receiver, count: 16, variant: cubic}
variants:
  cubic: {cc: cubic}
  bbr: {cc: bbr}
columns: [share, goodput_mbps]
expect:
  # CUBIC gets its fair share, and BBR several times that.
  - {flow: one, metric: share, variant: cubic, above: 0.05, below: 0.07}
  - {flow: one, metric: share, variant: bbr, above: 4 x baseline}
