# RFC 3742: above max_ssthresh the window grows by about half of max_ssthresh a round, which keeps
# the queue during slow start near max_ssthresh, where doubling would overflow it.
#
# The RFC's path of 83,000 segments is beyond any emulator. For the rounds that it takes:
#   testbed model --reach 83000 --window 1 --max-ssthresh 100,200,400
name: limited-slow-start
description: A 40 MB transfer on a path that holds 3,300 packets, with a queue of a quarter of that.
topology:
  hosts: [sender, receiver]
  links:
    - {name: bottleneck, between: [sender, receiver], rate: 200mbit, delay: 100ms, queue: 0.25bdp}
repetitions: 5
spread: 1%
flows:
  # The RFC counts one ACK for each segment.
  - {name: main, from: sender, to: receiver, size: 40MB, cc: reno, delayed_ack: false}
variants:
  standard: {slow_start: standard}
  limited-100: {slow_start: {limited: {max_ssthresh: 100}}}
  limited-400: {slow_start: {limited: {max_ssthresh: 400}}}
  limited-1600: {slow_start: {limited: {max_ssthresh: 1600}}}
columns: [peak_queue_packets, queue_drops, fct_ms, exit_reason]
expect:
  - {metric: peak_queue_packets, variant: limited-100, below: 100}
  - {metric: peak_queue_packets, variant: limited-400, below: 400}
  - {metric: queue_drops, variant: limited-100, below: 1}
  - {metric: queue_drops, variant: standard, above: 1000}
