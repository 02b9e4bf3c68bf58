# The runs of SEARCH's authors over Viasat, whose hosts had very large buffers.
name: viasat
description: A long download over the preset that was fitted to a real satellite link.
topology: ../../topologies/viasat.yaml
duration: 200s
sample_interval: 20ms
repetitions: 21
flows:
  - {name: main, from: server, to: client, size: 70MB}
variants:
  standard: {cc: cubic, slow_start: standard}
  hystart: {cc: cubic, slow_start: hystart}
columns: [exit_reason, exit_cwnd, rtt_max_ms]
