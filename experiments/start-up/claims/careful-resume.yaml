# The draft reports that Careful Resume takes 5.3 MB over a geostationary link from 9 s to 4 s, and
# saves 62% on 1 MB. It gives no rate or queue, so this uses the preset.
name: start-up-careful-resume
description: A QUIC download over a geostationary link, after an earlier one.
topology: ../../../topologies/geo.yaml
duration: 60s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: server, to: client, start: 20s}
  - {name: earlier, from: server, to: client, size: 15MB}
variants:
  standard: {stack: quic, pacing: true, slow_start: standard}
  resumed: {stack: quic, pacing: true, slow_start: careful-resume}
  # It remembers ten times the window that this path has room for.
  stale: {stack: quic, pacing: true, slow_start: {careful-resume: {saved_cwnd: 24770}}}
sweep:
  main.size: [1MB, 5.3MB]
columns: [fct_ms, retransmits, exit_reason]
expect:
  - {flow: main, metric: fct_ms, variant: resumed, below: 0.5 x baseline}
