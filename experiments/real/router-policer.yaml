# The policer of the router of router-shaper.yaml, with its own settings.
name: router-policer
description: A download of 2 MB through a policer.
topology:
  profile: stock
  hosts: [server, client]
  routers: [router]
  links:
    - {between: [server, router], rate: 1gbit, delay: 0.1ms}
    - {name: limit, between: [router, client], delay: 50.7ms, forward: {policer: {rate: 10mbit, burst: 8kB}}}
duration: 60s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: server, to: client, size: 2MB}
sweep:
  limit.forward.policer.rate: [1.5mbit, 10mbit]
  limit.forward.policer.burst: [8kB, 100kB, 1MB, 2MB]
columns: [fct_ms, retransmits]
