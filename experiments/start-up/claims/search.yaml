# SEARCH's authors report that it shortens QUIC downloads over a commercial geostationary link by up
# to 14%. They give no rate, queue or size with that figure, so these are our choice.
name: start-up-search
description: A long QUIC download over a geostationary link with a deep queue.
topology:
  hosts: [server, client]
  links:
    - {name: satellite, between: [server, client], delay: 300ms, forward: {rate: 150mbit, queue: 36MB}}
duration: 60s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: server, to: client, size: 150MB, stack: quic, pacing: true}
variants:
  standard: {slow_start: standard}
  search-3: {slow_start: {search: {version: 3}}}
  search-4: {slow_start: search}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
expect:
  - {metric: retransmits, below: 0.8 x baseline}
