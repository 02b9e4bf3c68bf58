# Why the policers of router-policer.yaml with the smallest bucket are so far off.
name: router-bucket
description: A download of 2 MB through a bucket of five packets, with and without delayed ACKs.
topology:
  profile: stock
  hosts: [server, client]
  routers: [router]
  links:
    - {between: [server, router], rate: 1gbit, delay: 0.1ms}
    - {name: limit, between: [router, client], delay: 50.7ms, forward: {policer: {rate: 10mbit, burst: 8kB}}}
duration: 60s
sample_interval: 20ms
repetitions: 5
spread: 1%
flows:
  - {name: main, from: server, to: client, size: 2MB}
variants:
  delayed: {}
  every-ack: {delayed_ack: false}
sweep:
  limit.forward.policer.rate: [1.5mbit, 10mbit]
columns: [fct_ms, retransmits]
