# Two racks of four servers under one core switch, with shallow queues that mark early.
# Each rack's uplink is oversubscribed twice. The base RTT is 1 ms in a rack and 2 ms across.
# Rates are a hundredth of a real fabric's and delays a hundred times, which keeps the BDP.
name: datacentre
hosts: [h1, h2, h3, h4, h5, h6, h7, h8]
switches: [core, rack1, rack2]
x-server: &server
  rate: 100mbit
  delay: 0.25ms
  queue: 100p
  aqm: {codel: {target: 1ms, interval: 10ms}}
  ecn: true
links:
  - {name: uplink1, between: [rack1, core], rate: 200mbit, <<: *server}
  - {name: uplink2, between: [rack2, core], rate: 200mbit, <<: *server}
  - {between: [h1, rack1], <<: *server}
  - {between: [h2, rack1], <<: *server}
  - {between: [h3, rack1], <<: *server}
  - {between: [h4, rack1], <<: *server}
  - {between: [h5, rack2], <<: *server}
  - {between: [h6, rack2], <<: *server}
  - {between: [h7, rack2], <<: *server}
  - {between: [h8, rack2], <<: *server}
