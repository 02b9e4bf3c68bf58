# SEARCH's authors report that it leaves slow start after the path is full and before a loss. This is
# the preset that was fitted to their own logs, with hosts whose buffers never limit, as theirs were.
name: start-up-search-viasat
description: A long download over a measured satellite link, between tuned hosts.
topology: ../../../topologies/viasat.yaml
duration: 900s
sample_interval: 50ms
repetitions: 20
spread: 1%
flows:
  - {name: main, from: server, to: client, size: 60MB, cc: cubic}
variants:
  standard: {slow_start: standard}
  hystart: {slow_start: hystart}
  search-3: {slow_start: {search: {version: 3}}}
  search-4: {slow_start: search}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
