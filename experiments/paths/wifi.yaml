name: path-wifi
description: One 10 MB download over a model of home Wi-Fi.
topology: ../../topologies/wifi.yaml
repetitions: 5
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 10MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
