# An upload from a laptop behind a home router, which gives its packets the router's own address.
# The server's output, in each run's folder, shows the address that it saw.
#
#   sudo apt install nftables iperf3
#   testbed run examples/nat.yaml --clock ideal
name: nat
description: An upload of 5 s through a NAT.
topology:
  hosts: [laptop, server]
  routers: [home]
  links:
    - {between: [laptop, home], delay: 1ms, addresses: {laptop: 192.168.1.2/24, home: 192.168.1.1/24}}
    - {name: uplink, between: [home, server], rate: 10mbit, delay: 15ms}
repetitions: 5
spread: 1%
flows:
  - name: nat
    kind: command
    from: home
    setup: |
      PATH=$PATH:/usr/sbin nft -f - <<END
      table ip nat {
        chain leaving {
          type nat hook postrouting priority srcnat
          oifname eth1 masquerade random
        }
      }
      END
  - {name: server, kind: command, from: server, background: true, run: iperf3 -4 --server --forceflush}
  - {name: upload, kind: command, from: laptop, to: server, wait_for: 5201, run: iperf3 -4 --client server --time 5}
variants:
  cubic: {cc: cubic}
  bbr: {cc: bbr}
columns: [goodput_mbps, retransmits, rtt_p95_ms]
