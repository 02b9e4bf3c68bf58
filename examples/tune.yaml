# At which rise of the RTT should queue_limit.c leave slow start, and with which first window? The
# answer must hold on paths that the search has not seen.
#
#   testbed tune examples/tune.yaml
name: tune
topology:
  hosts: [sender, receiver]
  links:
    - {name: bottleneck, between: [sender, receiver], rate: 50mbit, delay: 20ms, queue: 1bdp}
flows:
  - {name: main, from: sender, to: receiver, size: 2MB}
variants:
  cubic: {cc: cubic}
  mine: {cc: {source: queue_limit.c}}
explore: {paths: 40, bottleneck.rate: 10mbit..100mbit, bottleneck.delay: 5ms..50ms}
tune:
  variant: mine
  best: fct_ms
  parameters.rise_us: 1ms..50ms
  main.initial_window: 4..40
