# How much does HyStart++ (RFC 9406) save over standard slow start on one 10 MB download?
#
#   testbed run experiments/quickstart.yaml --clock ideal   # as anyone
#   sudo testbed run experiments/quickstart.yaml            # on this machine's own kernel
#
# The rate, and the queue of one bandwidth-delay product (BDP), are those of the RFC. HyStart++
# sees the RTT rise as it fills, and slows down before it overflows. With half a BDP the loss would
# come first, and HyStart++ would equal standard slow start.
name: quickstart
description: Standard slow start, HyStart++ and Linux's own HyStart on a 100 Mbit/s, 50 ms path.
topology:
  hosts: [client, server]
  links:
    - {name: bottleneck, between: [server, client], rate: 100mbit, delay: 25ms, queue: 1bdp}
duration: 20s                # a run ends sooner, once its flow has finished
repetitions: 5
spread: 1%                   # they cover the paths within 1%, so no verdict rests on one accident
flows:
  - {name: main, from: server, to: client, size: 10MB}
variants:
  standard: {cc: cubic, slow_start: standard}  # doubles until a loss
  hystart++: {cc: cubic, slow_start: hystart++}
  user-hystart++: {stack: userspace, cc: cubic, slow_start: hystart++}   # testbed's own TCP
  linux: {cc: cubic}                           # the kernel's own, with the older HyStart
baseline: standard
expect:
  - {metric: retransmits, variant: hystart++, below: 0.75 x baseline}
  - {metric: retransmits, variant: user-hystart++, below: 0.75 x baseline}
