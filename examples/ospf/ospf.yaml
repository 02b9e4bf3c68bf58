# How long does OSPF take to route around a link that fails? BIRD runs in three routers. If the link
# is unplugged, its ends notice at once. If it only goes silent, they wait for their timers.
#
#   sudo apt install bird2
#   testbed run examples/ospf/ospf.yaml --clock ideal
name: ospf
description: A ping every 10 ms, across a link that fails after 12 s.
topology:
  routing: manual
  hosts:
    client: {routes: [{to: default, via: r1}]}
    server: {routes: [{to: default, via: r2}]}
  routers: [r1, r2, r3]
  links:
    - {between: [client, r1], delay: 1ms}
    - {name: primary, between: [r1, r2], rate: 10mbit, delay: 5ms}
    - {between: [r1, r3], rate: 10mbit, delay: 10ms}
    - {between: [r3, r2], rate: 10mbit, delay: 10ms}
    - {between: [r2, server], delay: 1ms}
files: [bird.conf]
duration: 20s
repetitions: 3
flows:
  - &bird
    name: bird1
    kind: command
    from: r1
    background: true
    run: PATH=$PATH:/usr/sbin exec bird -f -c bird.conf -s "$TESTBED_SCRATCH/$(hostname).ctl"
  - {<<: *bird, name: bird2, from: r2}
  - {<<: *bird, name: bird3, from: r3}
  - {name: ping, kind: ping, from: client, to: server, interval: 10ms, start: 10s}
events:
  - {at: 12s, link: primary, set: {state: unplugged}}
columns: [sent, lost, rtt_min_ms, rtt_max_ms]
