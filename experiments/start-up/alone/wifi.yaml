name: start-up-wifi-alone
description: A short and a long download over a model of home Wi-Fi.
topology: ../../../topologies/wifi.yaml
duration: 60s
repetitions: 20   # HyStart leaves early in some runs and not in others
spread: 1%
variants: ../contenders.yml
flows:
  - {name: main, from: server, to: client}
sweep:
  profile: [stock, tuned]
  main.size: [300kB, 10MB]
  main.slow_start.saved_cwnd: [156]   # Careful Resume remembers the path's BDP
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
