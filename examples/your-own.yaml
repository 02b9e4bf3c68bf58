# Three ways to change the sender, beside stock Linux. Modules and their parameters need a guest:
#
#   testbed run examples/your-own.yaml --clock ideal
description: A module parameter, a start-up algorithm in C and a kernel module, on one download.
topology: ../topologies/dumbbell.yaml
repetitions: 5
flows:
  - {name: main, from: h1, to: h3, size: 5MB}
variants:
  linux: {cc: cubic}
  no-hystart: {cc: cubic, module_params: {tcp_cubic.hystart: 0}}
  queue-limit: {cc: {source: queue_limit.c, parameters: {rise_us: 20ms}}}
  capped: {cc: capped, modules: [tcp_capped.c], module_params: {tcp_capped.most: 400}}
