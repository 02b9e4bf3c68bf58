name: start-up-4g-alone
description: A short and a long download over a measured 4G link.
topology: ../../../topologies/4g.yaml
duration: 120s
sample_interval: 20ms
repetitions: 20   # each draws another link from the measured range
spread: 1%
variants: ../contenders.yml
flows:
  - {name: main, from: server, to: client}
sweep:
  profile: [stock, tuned]
  main.size: [300kB, 10MB]
  main.slow_start.saved_cwnd: [55]   # Careful Resume remembers the path's BDP
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
