# A model of a geostationary satellite with no proxy. The base RTT is 600 ms. That, the rate down
# and the queue are the GEO path of quicly's simulator (t/simulator-plot.rb). The rate up is our
# choice.
name: geo
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 20ms}
  - name: access
    between: [gateway, client]
    delay: 280ms
    queue: 600ms
    forward: {rate: 50mbit}
    reverse: {rate: 5mbit}
