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
repetitions: 3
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
