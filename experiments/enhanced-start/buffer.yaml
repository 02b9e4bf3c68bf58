# Lu et al., Figure 7: only Enhanced Start keeps its goodput with a small queue.
name: enhanced-buffer
description: Goodput in the first 20 s against the size of the queue.
topology: bottleneck.yml
duration: 20s
repetitions: 2
flows:
  - {name: main, from: src, to: dst}
variants: rivals.yml
baseline: enhanced
sweep:
  bottleneck.queue: [100p, 300p]   # 250p is in rate.yaml
columns: [goodput_mbps, retransmits, rto_count]
expect:
  - {metric: goodput_mbps, point: {bottleneck.queue: 100p}, below: 0.7 x baseline}
