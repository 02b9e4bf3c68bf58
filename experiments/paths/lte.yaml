name: path-lte
description: One 10 MB download over a model of LTE.
topology: ../../topologies/lte.yaml
repetitions: 5
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 10MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
