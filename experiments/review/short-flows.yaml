# Short flows spend their whole life in start-up. Here they meet a long stock flow.
name: review-short-flows
description: Eight requests in turn beside a long CUBIC flow.
topology: ../../topologies/review.yaml
duration: 15s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: short, kind: request, from: h3, to: h1, size: 200kB, count: 8, start: 3s}
  - {name: long, from: h2, to: h4, variant: false}
columns: [fct_ms, goodput_mbps, harm, retransmits]
