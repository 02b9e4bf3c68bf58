name: path-wifi
description: One 5 MB download over a model of home Wi-Fi.
topology: ../../topologies/wifi.yaml
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 5MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
