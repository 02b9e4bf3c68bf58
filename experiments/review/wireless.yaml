# Loss that is not congestion, and delay that is not a queue.
name: review-wireless
description: One 2 MB transfer with random loss and jitter.
topology: ../../topologies/review.yaml
duration: 30s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: h1, to: h3, size: 2MB}
sweep:
  bottleneck.loss: [0.1%, 1%]
  bottleneck.jitter: [2ms, 15ms]
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
