name: path-l4s
description: One 5 MB download over a model of an L4S bottleneck.
topology: ../../topologies/l4s.yaml
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 5MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
