name: path-leo
description: One 10 MB download over a model of a low-orbit satellite.
topology: ../../topologies/leo.yaml
repetitions: 5
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 10MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
