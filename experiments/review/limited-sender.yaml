# A sender that its application limits may never fill its window, and so may never see a reason to
# leave slow start. Here a stream at a fifth, or four fifths, of the link's rate meets a long flow.
name: review-limited-sender
description: A stream that its application limits, joined by a long CUBIC flow after 3 s.
topology: ../../topologies/review.yaml
duration: 10s
repetitions: 5
spread: 1%
variants: variants.yml
flows:
  - {name: stream, from: h1, to: h3, rate: 4mbit}
  - {name: long, from: h2, to: h4, start: 3s, variant: false}
sweep:
  stream.rate: [4mbit, 16mbit]
columns: [goodput_mbps, retransmits, latency_under_load_ms, exit_reason]
