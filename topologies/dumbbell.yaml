# Two senders and two receivers around one bottleneck. The base RTT is 100.4 ms.
name: dumbbell
hosts: [h1, h2, h3, h4]
routers: [r1, r2]            # also: switches
links:
  - {between: [h1, r1], rate: 500mbit, delay: 0.1ms}
  - {between: [h2, r1], rate: 500mbit, delay: 0.1ms}
  - name: bottleneck
    between: [r1, r2]
    rate: 40mbit
    delay: 50ms              # one way
    queue: 0.5bdp            # or 250p, 250kB, 50ms; default 1bdp, at least 20 packets
  - {between: [r2, h3], rate: 500mbit, delay: 0.1ms}
  - {between: [r2, h4], rate: 500mbit, delay: 0.1ms}
