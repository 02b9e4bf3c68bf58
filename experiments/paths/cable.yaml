name: path-cable
description: One 5 MB download over a model of a cable modem.
topology: ../../topologies/cable.yaml
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 5MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
