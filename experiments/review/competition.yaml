# What a newcomer does to a Reno or CUBIC flow that already fills the link.
name: review-competition
description: A long flow joins a long Reno or CUBIC flow after 3 s.
topology: ../../topologies/review.yaml
duration: 15s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: h1, to: h3, start: 3s}
  - {name: rival, from: h2, to: h4, variant: false}   # Linux's own CUBIC in both variants
sweep:
  rival.cc: [reno, cubic]
columns: [goodput_mbps, harm, jain_index, retransmits, latency_under_load_ms]
