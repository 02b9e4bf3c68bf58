# Linux's commit d0fa59897e04 stops a sender without SACK from undoing its answer to a real loss. The
# patch undoes it. The report behind the commit has 930 Mbit/s with it and 57 without, from a sender
# at 10 Gbit/s to a receiver at 1 Gbit/s. We know neither the delay nor the switch's queue, so
# the delay is that of a local network and the queue is swept. The second flow counts the undos.
#
#   testbed run experiments/linux/undo-without-sack.yaml --patch experiments/linux/undo-without-sack.patch
name: undo-without-sack
description: A false undo without SACK. The patched kernel is without Linux's commit d0fa59897e04.
topology:
  hosts: [sender, receiver]
  switches: [switch]
  links:
    - {name: uplink, between: [sender, switch], rate: 10gbit, delay: 50us, queue: 1000p}
    - {name: bottleneck, between: [switch, receiver], rate: 1gbit, delay: 50us, queue: 128p}
duration: 2100ms
repetitions: 5
spread: 1%
flows:
  - {name: main, from: sender, to: receiver, cc: cubic, sack: false, stop: 2s}
  - name: count
    kind: command
    from: sender
    start: 2s
    run: nstat -asz TcpExtTCPFullUndo | awk '/Undo/ { print "{\"undos\":" $2 "}" }' > $TESTBED_METRICS
sweep:
  bottleneck.queue: [8p, 32p, 128p]
columns: [goodput_mbps, rto_count, own.undos]
