# The lab of lab-ping.yaml, with Flent's test `cubic_bbr`.
name: lab-share
description: Two BBR uploads beside two CUBIC uploads and four downloads.
topology:
  profile: stock
  hosts: [client, server]
  links:
    - {name: bottleneck, between: [client, server], rate: 20mbit, delay: 24ms}
duration: 60s
flows:
  - {name: bbr, from: client, to: server, count: 2, cc: bbr}
  - {name: cubic, from: client, to: server, count: 2, cc: cubic, pacing: true}
  - {name: download, from: server, to: client, count: 4, cc: cubic, pacing: true}
sweep:
  bottleneck.queue: [64kB, 100p, 1000p]
columns: [goodput_mbps]
