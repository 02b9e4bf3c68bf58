name: start-up-cable-alone
description: A short and a long download over a model of a cable modem.
topology: ../../../topologies/cable.yaml
duration: 60s
repetitions: 6   # the fewest that can give a verdict among so many comparisons
spread: 1%
variants: ../contenders.yml
flows:
  - {name: main, from: server, to: client}
sweep:
  profile: [stock, tuned]
  main.size: [300kB, 10MB]
  main.slow_start.saved_cwnd: [165]   # Careful Resume remembers the path's BDP
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
