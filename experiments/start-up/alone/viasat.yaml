name: start-up-viasat-alone
description: A short and a long download over a measured satellite link.
topology: ../../../topologies/viasat.yaml
duration: 400s
sample_interval: 20ms
repetitions: 20   # each draws another link from the measured range
spread: 1%
variants: ../contenders.yml
flows:
  - {name: main, from: server, to: client}
sweep:
  profile: [stock, tuned]
  main.size: [300kB, 10MB]
  main.slow_start.saved_cwnd: [850]   # Careful Resume remembers the first path's BDP at its mean rate
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
