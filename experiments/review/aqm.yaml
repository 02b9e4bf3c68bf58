# Queues that drop early. The ping shows what the transfer adds to other traffic's delay.
name: review-aqm
description: One 5 MB transfer through each common AQM.
topology: ../../topologies/review.yaml
duration: 15s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: h1, to: h3, size: 5MB}
  - {name: probe, kind: ping, from: h2, to: h4, interval: 20ms, count: 100}
sweep:
  bottleneck.aqm: [codel, fq_codel, pie]
columns: [fct_ms, retransmits, rtt_p95_ms, exit_reason]
