# The shaper of a hardware router, in the lab of Flach et al. (SIGCOMM 2016). The rates and queues are
# the router's own settings, and the RTT is that of the handshakes in their captures.
name: router-shaper
description: A download of 2 MB through a shaper.
topology:
  profile: stock
  hosts: [server, client]
  routers: [router]
  links:
    - {between: [server, router], rate: 1gbit, delay: 0.1ms}
    - {name: limit, between: [router, client], delay: 50.7ms, forward: {rate: 10mbit}}
duration: 60s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: server, to: client, size: 2MB}
sweep:
  limit.forward.rate: [1.5mbit, 10mbit]
  limit.forward.queue: [8kB, 100kB, 1MB, 2MB]
columns: [fct_ms, retransmits]
