# Linux's commit 25c1a9ca53db makes HyStart count its rounds from the start of the connection. The
# patch undoes it. On this path the commit reports an exit at 632 segments with it, and 516 without.
#
#   testbed run experiments/linux/hystart-round.yaml --patch experiments/linux/hystart-round.patch
name: hystart-round
description: When HyStart's round begins. The patched kernel is without Linux's commit 25c1a9ca53db.
topology:
  hosts: [sender, receiver]
  links:
    - {name: bottleneck, between: [sender, receiver], rate: 50mbit, delay: 75ms, queue: 619p}
duration: 1.5s
repetitions: 5
spread: 1%
flows:
  - {name: main, from: sender, to: receiver, cc: cubic}
columns: [exit_cwnd, exit_ms, exit_reason, goodput_mbps]
