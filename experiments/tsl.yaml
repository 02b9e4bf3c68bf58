# Tambuwal and Secchi, "Modeling a New Startup Algorithm for TCP New Reno", Table 1: the round trips
# that a web request takes after its SYN-ACK was lost, not counting the wait to send it again.
#
# For the paper's model of a cell: testbed model --size 50KiB --window 1 --ssthresh 16
name: tsl
description: The response time after a lost SYN-ACK. A name gives the window and ssthresh after it.
topology:
  hosts: [client, server]
  links:
    - name: path
      between: [client, server]
      rate: 1gbit            # so fast that only round trips count
      delay: 50ms
      reverse: {drop: [{packet: syn-ack, count: 1}]}
repetitions: 6               # the fewest that can give verdicts in 45 comparisons
spread: 1%
flows:
  # The paper has segments of 1460 bytes and an ACK for each.
  - {name: web, kind: request, from: client, to: server, size: 8KiB, timestamps: false, delayed_ack: false}
variants:
  # TSL halves the window of 3 and the threshold, but not below its minima.
  newreno-1-2: {<<: &paper {cc: reno, slow_start: standard, initial_window: 3}, syn_loss: rfc5681}
  tsl-1-16: {<<: *paper, ssthresh: 32, syn_loss: {tsl: {min_window: 1}}}
  tsl-1-1000: {<<: *paper, ssthresh: 2000, syn_loss: {tsl: {min_window: 1}}}
  tsl-3-16: {<<: *paper, ssthresh: 32, syn_loss: {tsl: {min_window: 3}}}
  tsl-3-1000: {<<: *paper, ssthresh: 2000, syn_loss: {tsl: {min_window: 3}}}
  linux: {cc: cubic}
sweep:
  web.size: [8KiB, 50KiB, 180KiB]
columns: [response_rtts, handshake_wait_ms, fct_ms]
expect:
  # Table 1, to the round trip. Its first row says 5, 10 and 18, one more than its equations give.
  - {metric: response_rtts, variant: newreno-1-2, point: {web.size: 8KiB}, above: 3.5, below: 4.5}
  - {metric: response_rtts, variant: newreno-1-2, point: {web.size: 50KiB}, above: 8.5, below: 9.5}
  - {metric: response_rtts, variant: newreno-1-2, point: {web.size: 180KiB}, above: 16.5, below: 17.5}
  - {metric: response_rtts, variant: tsl-1-16, point: {web.size: 8KiB}, above: 3.5, below: 4.5}
  - {metric: response_rtts, variant: tsl-1-16, point: {web.size: 50KiB}, above: 6.5, below: 7.5}
  - {metric: response_rtts, variant: tsl-1-16, point: {web.size: 180KiB}, above: 11.5, below: 12.5}
  - {metric: response_rtts, variant: tsl-1-1000, point: {web.size: 8KiB}, above: 3.5, below: 4.5}
  - {metric: response_rtts, variant: tsl-1-1000, point: {web.size: 50KiB}, above: 6.5, below: 7.5}
  - {metric: response_rtts, variant: tsl-1-1000, point: {web.size: 180KiB}, above: 7.5, below: 8.5}
  - {metric: response_rtts, variant: tsl-3-16, point: {web.size: 8KiB}, above: 2.5, below: 3.5}
  - {metric: response_rtts, variant: tsl-3-16, point: {web.size: 50KiB}, above: 4.5, below: 5.5}
  - {metric: response_rtts, variant: tsl-3-16, point: {web.size: 180KiB}, above: 9.5, below: 10.5}
  - {metric: response_rtts, variant: tsl-3-1000, point: {web.size: 8KiB}, above: 2.5, below: 3.5}
  - {metric: response_rtts, variant: tsl-3-1000, point: {web.size: 50KiB}, above: 4.5, below: 5.5}
  - {metric: response_rtts, variant: tsl-3-1000, point: {web.size: 180KiB}, above: 6.5, below: 7.5}
