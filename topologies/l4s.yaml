# A model of an L4S bottleneck (RFC 9332), with the defaults of Linux's dualpi2. The base RTT is
# 20 ms. That, the rate and the queue are our choice.
# Only packets marked ECT(1) enter the L4S queue, and Linux 6.12's TCP sends none. To let its DCTCP
# in, write `aqm: {dualpi2: {any_ect: true}}`, and keep the classic flows out with
# `stack: userspace` and `ecn: false`. The kernel's flows from one host all share its ECN setting.
name: l4s
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 10ms}
  - name: access
    between: [gateway, client]
    rate: 40mbit
    queue: 250ms
    aqm: dualpi2
