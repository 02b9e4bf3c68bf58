# A phone that downloads over a radio link of varying capacity, behind a deep buffer.
# The base RTT is 60 ms. The trace is synthetic: scripts/cellular-trace.py makes it.
name: cellular
hosts: [server, phone]
routers: [tower]
links:
  - {name: core, between: [server, tower], rate: 200mbit, delay: 10ms}
  - name: radio
    between: [tower, phone]
    delay: 20ms
    queue: 300ms             # at the mean rate
    forward: {trace: traces/cellular.down}
    reverse: {rate: 4mbit}
