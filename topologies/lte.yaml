# A model of LTE with a steady signal; cellular.yaml has one that varies. The base RTT is 60 ms.
# That, the rate down and the queue are the LTE path of quicly's simulator (t/simulator-plot.rb).
# The rest is our choice: subframes of 1 ms down, and 5 to 20 ms of waiting for a grant to send up.
name: lte
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 30ms}
  - name: access
    between: [gateway, client]
    queue: 120ms
    forward: {rate: 30mbit, slots: {max: 1ms}}
    reverse: {rate: 10mbit, slots: {min: 5ms, max: 20ms}}
