# A geostationary link of Viasat's with no proxy, fitted to logs of every ACK that the authors of
# SEARCH took (github.com/maryam-ataei/test_framework). docs/results/real-networks.md has the method,
# and compares this model with the logs that the fit did not use.
#
# A transfer begins with one packet in 40 ms, and gets more only a round trip after it asks. The
# capacity is then mostly near a floor that differs from run to run, with surges of a few seconds.
# The logs are the sender's, so they cannot show in which direction the packets wait.
name: viasat
hosts: [server, client]
links:
  - name: access
    between: [server, client]
    mtu: 1360
    delay: 318ms
    forward:
      grant: {rate: 275kbit, delay: 640ms}
      trace: {pareto: {min: 1.1mbit, shape: 1.45, max: 40mbit, every: 2s}}
      queue: 21MB
    reverse:
      slots: {max: 40ms}
    draw:
      delay: 309ms..320ms
      forward.grant.rate: 275kbit..1mbit
      forward.trace.pareto.min: 500kbit..1.9mbit
      forward.trace.pareto.shape: 0.85..2.8
