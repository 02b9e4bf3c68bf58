name: path-l4s
description: One 10 MB download over a model of an L4S bottleneck.
topology: ../../topologies/l4s.yaml
repetitions: 5
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 10MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
