# Dave Täht's lab of three machines (2016), with Flent's test `tcp_nup`. Its sender had the qdisc fq,
# which paces.
name: lab-ping
description: A ping beside one upload.
topology:
  profile: stock
  hosts: [client, server]
  links:
    - {name: bottleneck, between: [client, server], rate: 20mbit, delay: 24ms}
duration: 60s
flows:
  - {name: upload, from: client, to: server}
  - {name: ping, kind: ping, from: client, to: server, interval: 200ms}
variants:
  cubic: {cc: cubic, pacing: true}
  bbr: {cc: bbr}
sweep:
  bottleneck.queue: [64kB, 100p, 256kB, 1000p]
columns: [goodput_mbps, rtt_p50_ms]
