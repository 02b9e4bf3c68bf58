# The worst path that `testbed hunt standard hystart` finds. A packet that overtakes the rest gives
# HyStart a least RTT that no other packet can match, so it takes the usual RTT for a queue.
#
#   testbed run experiments/hystart-reordering.yaml --clock ideal
name: hystart-reordering
description: HyStart on a path where 2% of the data overtakes the rest.
topology:
  hosts: [sender, receiver]
  links: [{name: bottleneck, between: [sender, receiver], rate: 200mbit, delay: 50ms, queue: 2bdp}]
events:
  - {at: 0ms, link: bottleneck, set: {forward: {reorder: 2%}}}
duration: 30s
repetitions: 9
spread: 1%
seed: 2
sample_interval: 10ms
flows:
  - {name: main, from: sender, to: receiver, size: 5MB}
variants:
  standard: {cc: cubic, slow_start: standard}
  linux: {cc: cubic}
  train-only: {cc: cubic, module_params: {tcp_cubic.hystart_detect: 1}}
  delay-only: {cc: cubic, module_params: {tcp_cubic.hystart_detect: 2}}
columns: [goodput_mbps, rtt_min_ms, peak_cwnd]
