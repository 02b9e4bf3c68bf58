name: path-lte
description: One 5 MB download over a model of LTE.
topology: ../../topologies/lte.yaml
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 5MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
