# One upload over Wi-Fi alone, and over Wi-Fi and LTE together with Multipath TCP.
#
#   sudo apt install mptcpize iperf3 iproute2
#   testbed run examples/mptcp.yaml --clock ideal
name: mptcp
description: A phone with two links of 5 Mbit/s uploads for 10 s.
topology:
  # With a tuned host's buffers, Linux would queue megabytes on the first subflow, for which the rest wait.
  profile: stock
  hosts: [phone, server]
  routers: [internet]
  links:
    - {name: wifi, between: [phone, internet], rate: 5mbit, delay: 10ms}
    - {name: lte, between: [phone, internet], rate: 5mbit, delay: 20ms}
    - {between: [internet, server], delay: 1ms}
repetitions: 5
spread: 1%
flows:
  - {name: server, kind: command, from: server, background: true, run: exec $WRAPPER iperf3 -4 --server}
  - name: upload
    kind: command
    from: phone
    to: server
    wait_for: 5201
    # The phone may open a subflow from its second address, which leaves by its second link.
    setup: ip mptcp endpoint add "$(getent ahostsv4 eth1.phone | cut -d' ' -f1 | head -1)" dev eth1 subflow
    run: exec $WRAPPER iperf3 -4 --client server --time 10
variants:
  tcp: {env: {WRAPPER: env}}
  mptcp: {env: {WRAPPER: mptcpize run}}
columns: [goodput_mbps, retransmits, rtt_p95_ms]
