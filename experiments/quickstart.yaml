# How do these ways of ending slow start compare on one 10 MB download?
#
#   testbed run experiments/quickstart.yaml        # as root, for the eBPF variants
#   testbed run experiments/quickstart.yaml --vm   # as anyone
#
# This queue of half a BDP overflows before HyStart++ can see it fill. For paths on which it does,
# see hystart-plus-plus/.
name: quickstart
description: Stock CUBIC, standard slow start and HyStart++ on a 40 Mbit/s, 100 ms path.
topology: ../topologies/dumbbell.yaml
duration: 20s                # a run ends sooner, once its flow has finished
repetitions: 3
flows:
  - {name: main, from: h1, to: h3, size: 10MB}
variants:
  linux: {cc: cubic}                           # the kernel's own, with its HyStart
  standard: {cc: cubic, slow_start: standard}  # doubles until a loss
  hystart++: {cc: cubic, slow_start: hystart++}
  user-hystart++: {stack: userspace, cc: cubic, slow_start: hystart++}   # testbed's own TCP
baseline: linux
