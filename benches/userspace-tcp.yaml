# Can the userspace TCP fill a long, fast path? The link carries 478.2 Mbit/s of payload.
name: userspace-tcp
topology:
  hosts: [h1, h2]
  links:
    - {between: [h1, h2], rate: 500mbit, delay: 50ms}
duration: 10s
repetitions: 1
flows:
  - {name: main, from: h1, to: h2, stack: userspace, cc: cubic, slow_start: hystart++}
