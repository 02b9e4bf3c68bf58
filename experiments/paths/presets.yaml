name: presets
description: One 5 MB download between stock hosts, over each of today's kinds of path.
duration: 300s
repetitions: 6
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 5MB}
sweep:
  profile: [stock]
  topology:
    - ../../topologies/viasat.yaml
    - ../../topologies/4g.yaml
    - ../../topologies/wifi.yaml
    - ../../topologies/cable.yaml
    - ../../topologies/lte.yaml
    - ../../topologies/leo.yaml
    - ../../topologies/geo.yaml
    - ../../topologies/policed.yaml
    - ../../topologies/l4s.yaml
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
