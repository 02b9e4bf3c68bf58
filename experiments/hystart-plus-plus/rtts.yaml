# RFC 9406, section 5: at 100 Mbit/s with a queue of one BDP, HyStart++ retransmits 50% fewer bytes
# than standard slow start and has 36% fewer time-outs. That was on Windows, and the RFC names
# neither its RTTs nor its transfer sizes.
name: hystart-rtts
description: A 20 MB transfer at 100 Mbit/s with a queue of one BDP, across round-trip times.
topology:
  hosts: [sender, receiver]
  links:
    - {name: bottleneck, between: [sender, receiver], rate: 100mbit, delay: 5ms, queue: 1bdp}
repetitions: 5
spread: 1%
flows:
  - {name: main, from: sender, to: receiver, size: 20MB}
variants: variants.yml
baseline: standard
sweep:
  bottleneck.delay: [5ms, 25ms, 50ms, 100ms]   # one way; the queue follows the BDP
columns: [retransmitted_bytes, rto_count, fct_ms, exit_reason, exit_cwnd]
expect:                      # fewer bytes, though not half; at 10 ms the queue is too short to notice
  - {metric: retransmitted_bytes, variant: rfc9406, point: {bottleneck.delay: 25ms}, below: 0.75 x baseline}
  - {metric: retransmitted_bytes, variant: rfc9406, point: {bottleneck.delay: 50ms}, below: 0.75 x baseline}
  - {metric: retransmitted_bytes, variant: rfc9406, point: {bottleneck.delay: 100ms}, below: 0.75 x baseline}
