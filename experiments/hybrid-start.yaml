# Narayan Pai's slides on Hybrid Start report 69.6 Mbit/s and 27 retransmits with HyStart, against
# 37.8 Mbit/s and 105 without. Their data files show that the run "without" used Reno, so this
# separates the two changes, and HyStart's two signals as well. The slides had the kernel's fq_codel:
#
#   testbed run experiments/hybrid-start.yaml --clock ideal --engine kernel
name: hybrid-start
description: One upload and a ping for 10 s through fq_codel at 100 Mbit/s and 100 ms.
topology:
  hosts:
    # The slides left the socket buffers at Linux 5.8's defaults.
    - name: sender
      sysctls: &buffers
        net.ipv4.tcp_rmem: 4096 131072 6291456
        net.ipv4.tcp_wmem: 4096 16384 4194304
    - {name: receiver, sysctls: *buffers}
  routers: [r1, r2]
  links:
    - {between: [sender, r1], rate: 1000mbit, delay: 12.5ms}
    - name: bottleneck
      between: [r1, r2]
      rate: 100mbit
      delay: 25ms
      aqm: fq_codel
      queue: 10240p          # fq_codel's default limit
    - {between: [r2, receiver], rate: 1000mbit, delay: 12.5ms}
duration: 10s
repetitions: 10              # now and then a run is spared one reduction, and is much faster
spread: 1%
flows:
  - {name: upload, from: sender, to: receiver}
  - {name: ping, kind: ping, from: sender, to: receiver, interval: 200ms}
variants:
  cubic-hystart: {cc: cubic}
  cubic-without: {cc: cubic, slow_start: standard}
  reno: {cc: reno}
  train-only: {cc: cubic, slow_start: {hystart: {detect: train}}}
  delay-only: {cc: cubic, slow_start: {hystart: {detect: delay}}}
columns: [goodput_mbps, retransmits, rtt_p50_ms, exit_reason, exit_cwnd]
expect:
  # The published goodputs, within 15%.
  - {flow: upload, metric: goodput_mbps, variant: cubic-hystart, above: 59.2, below: 80}
  - {flow: upload, metric: goodput_mbps, variant: reno, above: 32.1, below: 43.5}
  # HyStart saves retransmits and not time, and does so by the ACK train.
  - {flow: upload, metric: goodput_mbps, variant: cubic-without, above: 0.9 x baseline}
  - {flow: upload, metric: retransmits, variant: cubic-without, above: 2 x baseline}
  - {flow: upload, metric: exit_reason, variant: train-only, is: ack-train}
  - {flow: upload, metric: exit_reason, variant: delay-only, is: loss}
