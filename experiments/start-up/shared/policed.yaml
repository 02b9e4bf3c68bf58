name: start-up-policed-shared
description: A download joins a standard flow on a model of a policed mobile plan.
topology: ../../../topologies/policed.yaml
duration: 60s
repetitions: 6   # the fewest that can give a verdict among so many comparisons
spread: 1%
variants: ../contenders.yml
flows:
  - {name: main, from: server, to: client, start: 3s}
  - {name: rival, from: server, to: client, background: true, variant: standard}
sweep:
  profile: [stock]
  main.size: [300kB, 10MB]
  main.slow_start.saved_cwnd: [50]   # Careful Resume remembers the path's BDP
columns: [fct_ms, retransmits, exit_reason, exit_cwnd, rtt_p95_ms]
