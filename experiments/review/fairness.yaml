# How flows with the same algorithm share a link when they start at different times.
name: review-fairness
description: Three flows of one kind, started 2 s apart.
topology: ../../topologies/review.yaml
duration: 15s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: first, from: h1, to: h3}
  - {name: second, from: h2, to: h4, start: 2s}
  - {name: third, from: h2, to: h4, start: 4s}
columns: [goodput_mbps, jain_index, retransmits, latency_under_load_ms]
