# After a pause longer than its time-out, Linux shrinks its window and goes through slow start again.
# A video player that fetches one piece at a time meets that for every piece.
name: review-idle
description: Five requests on one connection, with short or long pauses between them.
topology: ../../topologies/review.yaml
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: pieces, kind: request, from: h3, to: h1, size: 1MB, count: 5, keep_alive: true}
sweep:
  pieces.gap: [50ms, 2s]
columns: [fct_ms, retransmits, rtt_p95_ms, exit_reason]
