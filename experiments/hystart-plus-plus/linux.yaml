# The set-up of github.com/SUSSdeveloper/HyStartPP, a HyStart++ for Linux. Its preliminary figures
# are 1105 packets lost with standard slow start, 40 with HyStart and 704 with HyStart++.
name: hystart-linux
description: A 20 MB transfer at 50 Mbit/s and 100 ms, with a queue of 413 packets.
topology:
  hosts: [sender, receiver]
  links:
    - {name: bottleneck, between: [sender, receiver], rate: 50mbit, delay: 50ms, queue: 413p}
repetitions: 5
spread: 1%
flows:
  - {name: main, from: sender, to: receiver, size: 20MB}
variants: variants.yml
baseline: standard
columns: [queue_drops, fct_ms, exit_reason, exit_cwnd]
expect:                      # the published losses, within 15%
  - {metric: queue_drops, variant: standard, above: 939, below: 1271}
  - {metric: queue_drops, variant: hystart, above: 34, below: 46}
  - {metric: queue_drops, variant: rfc9406, above: 598, below: 810}
