# The runs of SEARCH's authors over 4G.
name: 4g
description: A download over the preset that was fitted to a real mobile link.
topology: ../../topologies/4g.yaml
duration: 12s
repetitions: 21
flows:
  - {name: main, from: server, to: client}
variants:
  standard: {cc: cubic, slow_start: standard}
columns: [goodput_mbps, exit_cwnd, rtt_p50_ms]
