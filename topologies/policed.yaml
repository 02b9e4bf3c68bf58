# A model of a mobile plan whose speed a policer enforces, so that loss comes with little delay
# before it (Flach et al., "An Internet-Wide Analysis of Traffic Policing", SIGCOMM 2016).
# The base RTT is 60 ms. The radio's rates and queue are those of lte.yaml, and the policer's rate
# and burst are our choice.
name: policed
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 30ms}
  - name: access
    between: [gateway, client]
    queue: 120ms
    forward: {rate: 30mbit, policer: {rate: 10mbit, burst: 1MB}}
    reverse: {rate: 10mbit}
