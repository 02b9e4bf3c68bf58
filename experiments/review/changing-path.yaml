# The path changes under a flow that is still starting, and again later.
name: review-changing-path
description: The delay doubles in slow start; then the rate falls, the link blinks, and both return.
topology: ../../topologies/review.yaml
duration: 10s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: main, from: h1, to: h3}
events:
  - {at: 150ms, link: bottleneck, set: {delay: 50ms}}
  - {at: 3s, link: bottleneck, set: {rate: 5mbit}}
  - {at: 5s, link: bottleneck, set: {state: down}}
  - {at: 5.5s, link: bottleneck, set: {state: up, rate: 20mbit, delay: 25ms}}
columns: [goodput_mbps, retransmits, rto_count, latency_under_load_ms, exit_reason]
