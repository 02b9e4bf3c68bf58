# TCP cannot reduce its window again until a recovery ends, and QUIC can.
name: start-up-rapid-start-policed
description: Rapid Start behind a policer, on TCP and on QUIC.
topology: ../../../topologies/policed.yaml
repetitions: 5
spread: 1%
flows:
  - {name: main, from: server, to: client, size: 10MB, cc: cubic, slow_start: rapid-start}
variants:
  tcp: {stack: kernel}
  quic: {stack: quic}
columns: [fct_ms, retransmits, exit_reason, exit_cwnd]
