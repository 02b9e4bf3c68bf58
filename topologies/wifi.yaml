# A model of home Wi-Fi, on which frames wait for the air and then leave together, both ways.
# The base RTT is 20 ms. The rate, slots and queue are the example that netem's authors gave with
# its slots (iproute2 commit b6268fbd). Full slots carry about 90 Mbit/s.
# The two directions do not compete for the air, and nothing is lost or sent again.
name: wifi
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 10ms}
  - name: access
    between: [gateway, client]
    rate: 200mbit
    queue: 512p
    slots: {min: 0.8ms, max: 10ms, packets: 42, bytes: 64kB}
