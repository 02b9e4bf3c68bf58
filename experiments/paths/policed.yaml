name: path-policed
description: One 10 MB download over a model of a policed mobile plan.
topology: ../../topologies/policed.yaml
repetitions: 5
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 10MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
