# The bottleneck of topologies/enhanced-start.yaml alone. The side links add 0.4 ms to the RTT and
# never hold a queue, and the long experiments run a third faster in the VM without them.
name: bottleneck
hosts: [src, dst]
links:
  - {name: bottleneck, between: [src, dst], rate: 40mbit, delay: 50ms, mtu: 986, queue: 0.5bdp}
