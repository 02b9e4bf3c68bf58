# Linux's commit aa251c84636c lets the receive buffer grow as fast as a sender in slow start. The patch
# undoes it on Linux 7.3. At 50 ms the commit reports the full size after 0.46 s with it, and 0.96
# without. The receiver has Linux's own first size and a high limit. The rate is our choice.
#
#   testbed run experiments/linux/receive-buffer.yaml --kernel debian:7.3 \
#       --patch experiments/linux/receive-buffer.patch
name: receive-buffer
description: The growth of the receive buffer. The patched kernel is without Linux's commit aa251c84636c.
topology:
  hosts:
    - sender
    - {name: receiver, sysctls: {net.ipv4.tcp_rmem: 4096 131072 1000000000}}
  links:
    - {name: bottleneck, between: [sender, receiver], rate: 1gbit, delay: 25ms, queue: 4bdp}
duration: 2s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: sender, to: receiver, cc: cubic, size: 100MB}
columns: [fct_ms, time_to_90_ms]
