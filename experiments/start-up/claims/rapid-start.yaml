# Rapid Start's first recovery should end at 0.7 times what the path and its queue hold, however many
# packets were lost. main.acks.csv has the `ssthresh` with which that recovery ends.
name: start-up-rapid-start
description: Rapid Start's first recovery on QUIC, against the size of the queue.
topology:
  hosts: [a, b]
  links: [{name: bottleneck, between: [a, b], rate: 40mbit, delay: 50ms}]
duration: 2s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: a, to: b, stack: quic, slow_start: rapid-start}
sweep:
  bottleneck.queue: [0.1bdp, 0.25bdp, 0.5bdp, 1bdp, 2bdp]
columns: [exit_cwnd, retransmits, goodput_mbps]
