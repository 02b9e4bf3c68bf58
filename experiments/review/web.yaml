# Most answers on the web are small, and most of its bytes are in the large ones. A start-up that
# helps the large ones can cost the small ones, which wait in the same queue.
name: review-web
description: Requests of many sizes that arrive at random, and fill about half of the link.
topology: ../../topologies/review.yaml
duration: 15s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - name: web
    kind: request
    from: h3
    to: h1
    arrivals: 15/s
    size: {lognormal: {median: 30kB, sigma: 1.5, max: 5MB}}
columns: [small_p95_ms, medium_p95_ms, large_p50_ms, large_p95_ms, retransmits]
