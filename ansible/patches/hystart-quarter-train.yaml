# Shows what hystart-quarter-train.patch does:
#
#   testbed run ansible/patches/hystart-quarter-train.yaml \
#       --patch ansible/patches/hystart-quarter-train.patch
name: quarter-train
description: The kernel's own CUBIC and HyStart, on one 10 MB download.
topology: ../../topologies/dumbbell.yaml
duration: 20s
repetitions: 5
flows:
  - {name: main, from: h1, to: h3, size: 10MB}
variants:
  linux: {cc: cubic}
