name: path-geo
description: One 10 MB download over a model of a geostationary satellite.
topology: ../../topologies/geo.yaml
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: server, to: client, size: 10MB}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
