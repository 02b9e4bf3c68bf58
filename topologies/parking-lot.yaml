# Three bottlenecks in a row. A flow from h1 to h2 crosses them all, with a base RTT of 64 ms.
# One from a1 to a2, b1 to b2 or c1 to c2 crosses only one, with 24 ms.
name: parking-lot
hosts: [h1, h2, a1, a2, b1, b2, c1, c2]
routers: [r1, r2, r3, r4]
x-bottleneck: &bottleneck {rate: 20mbit, delay: 10ms, queue: 1bdp}
x-access: &access {rate: 200mbit, delay: 1ms}
links:
  - {name: first, between: [r1, r2], <<: *bottleneck}
  - {name: second, between: [r2, r3], <<: *bottleneck}
  - {name: third, between: [r3, r4], <<: *bottleneck}
  - {between: [h1, r1], <<: *access}
  - {between: [a1, r1], <<: *access}
  - {between: [r2, a2], <<: *access}
  - {between: [b1, r2], <<: *access}
  - {between: [r3, b2], <<: *access}
  - {between: [c1, r3], <<: *access}
  - {between: [r4, c2], <<: *access}
  - {between: [r4, h2], <<: *access}
