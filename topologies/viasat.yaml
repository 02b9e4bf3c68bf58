# A geostationary link of Viasat's with no proxy, fitted to logs of every ACK that the authors of
# SEARCH took (github.com/maryam-ataei/test_framework). docs/results/real-networks.md has the method,
# and compares this model with the logs that the fit did not use.
#
# A transfer begins with one packet in 40 ms, and gets more only a round trip after it asks. The
# capacity climbs for a minute to a floor that differs from run to run, with surges of a few seconds.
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
      trace:
        pareto: {min: 5.5mbit, shape: 1.5, max: 100mbit, every: 2s, climb: {from: 500kbit, over: 70s}}
      queue: 21MB
    reverse:
      slots: {max: 40ms}
    draw:
      delay: 309ms..320ms
      forward.grant.rate: 275kbit..1mbit
      forward.trace.pareto.min: 1mbit..30mbit
      forward.trace.pareto.shape: 0.85..2.8
