# Jitter looks like a queue. HyStart then leaves slow start far too early, and RFC 9406 is meant to
# notice the mistake and resume.
name: hystart-jitter
description: A 10 MB transfer at 100 Mbit/s and 100 ms, with jitter that keeps the order of packets.
topology:
  hosts: [sender, receiver]
  links:
    - name: bottleneck
      between: [sender, receiver]
      rate: 100mbit
      delay: 50ms
      jitter: 10ms
      queue: 1bdp
repetitions: 5               # each has its own seed, and so its own jitter
spread: 1%
flows:
  - {name: main, from: sender, to: receiver, size: 10MB}
variants: variants.yml
baseline: hystart
sweep:
  bottleneck.jitter: [10ms, 25ms]
columns: [fct_ms, retransmitted_bytes, exit_reason, exit_cwnd]
expect:
  - {metric: fct_ms, variant: rfc9406, point: {bottleneck.jitter: 25ms}, below: 0.8 x baseline}
