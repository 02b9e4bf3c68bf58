# The evaluation that RFC 9743 asks of a new algorithm. This file has a flow alone on drop-tail
# paths, review/ has the other scenarios, and paths/ has the access networks. Name the two senders
# once, for all of them:
#
#   testbed run experiments/review.yaml experiments/{review,paths}/*.yaml --clock ideal --out results/review \
#       --candidate '{cc: cubic, slow_start: hystart++}' --against '{cc: cubic}'
#   testbed report results/review --format markdown
name: review-alone
description: One 5 MB transfer, across rates, delays and drop-tail queues.
topology: ../topologies/review.yaml
repetitions: 6               # the fewest that can give verdicts in 36 comparisons
spread: 1%
flows:
  - {name: main, from: h1, to: h3, size: 5MB}
variants: review/variants.yml
sweep:
  bottleneck.rate: [10mbit, 50mbit]
  bottleneck.delay: [10ms, 75ms]
  bottleneck.queue: [0.25bdp, 1bdp, 4bdp]
columns: [fct_ms, retransmits, latency_under_load_ms, exit_reason]
