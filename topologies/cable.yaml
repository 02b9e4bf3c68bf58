# A model of a cable modem, which must ask before it sends, and thins the ACKs that wait.
# The base RTT is 20 ms. DOCSIS takes 3 to 5 ms from a request to its grant (CED magazine,
# December 2006), and leaves the way of thinning to vendors (G. White, IETF aqm list, 2015-10-06).
# The rates, the RTT and the queues are our choice.
name: cable
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 10ms}
  - name: access
    between: [gateway, client]
    queue: 50ms
    forward: {rate: 100mbit}
    reverse: {rate: 10mbit, slots: {min: 3ms, max: 5ms}, ack_thinning: true}
