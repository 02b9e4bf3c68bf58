# The network of Lu et al., "A Sender-Side TCP Enhancement for Startup Performance in High-Speed
# Long-Delay Networks": a dumbbell whose BDP is 500 packets of 1000 bytes.
name: enhanced-start
hosts: [src, dst]
routers: [a, b]
links:
  # With its Ethernet header, a packet of 986 bytes takes 1000 on the link.
  - {between: [src, a], rate: 500mbit, delay: 0.1ms, mtu: 986}
  - {name: bottleneck, between: [a, b], rate: 40mbit, delay: 50ms, mtu: 986, queue: 0.5bdp}
  - {between: [b, dst], rate: 500mbit, delay: 0.1ms, mtu: 986}
