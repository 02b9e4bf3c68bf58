# A small dumbbell for the review suite: 20 Mbit/s, a base RTT of 50 ms and a queue of one BDP.
name: review
hosts: [h1, h2, h3, h4]
switches: [left, right]
links:
  - {between: [h1, left]}
  - {between: [h2, left]}
  - {name: bottleneck, between: [left, right], rate: 20mbit, delay: 25ms, queue: 1bdp}
  - {between: [right, h3]}
  - {between: [right, h4]}
