# The reverse of short-flows.yaml: what the start of a long flow costs short stock ones.
name: review-long-flow
description: A long flow starts while CUBIC answers twenty requests in turn.
topology: ../../topologies/review.yaml
duration: 12s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: long, from: h1, to: h3, start: 1s}
  - {name: short, kind: request, from: h4, to: h2, size: 30kB, count: 20, variant: false}
columns: [fct_ms, goodput_mbps, harm, retransmits]
