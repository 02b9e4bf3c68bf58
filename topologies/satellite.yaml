# A geostationary satellite: a long, asymmetric path with a base RTT of 600 ms.
name: satellite
hosts: [server, client]
routers: [gateway, terminal]
links:
  - {between: [server, gateway], rate: 200mbit, delay: 19.9ms}
  - name: satellite
    between: [gateway, terminal]
    delay: 280ms
    queue: 1bdp              # of each direction's own rate
    forward: {rate: 20mbit}
    reverse: {rate: 3mbit}
  - {between: [terminal, client], rate: 100mbit, delay: 0.1ms}
