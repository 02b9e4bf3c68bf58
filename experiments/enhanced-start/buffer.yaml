# Lu et al., Figure 7: only Enhanced Start keeps its goodput with a small queue.
name: enhanced-buffer
description: Goodput in the first 20 s against the size of the queue.
topology: bottleneck.yml
duration: 20s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: src, to: dst}
variants: rivals.yml
baseline: enhanced
sweep:
  bottleneck.forward.queue: [100p, 200p, 300p]
columns: [goodput_mbps, retransmits, rto_count]
expect:
  - {metric: goodput_mbps, point: {bottleneck.forward.queue: 100p}, below: 0.7 x baseline}
  - {metric: retransmits, variant: enhanced, below: 1}
