# A 4G link, fitted to logs of every ACK that the authors of SEARCH took
# (github.com/maryam-ataei/test_framework). docs/results/real-networks.md has the method, and
# compares this model with the logs that the fit did not use.
#
# ACKs wait for their turn and come in bunches. About one packet in 500 is lost with no sign of a
# queue, and that, not the rate, holds CUBIC to 7 to 11 Mbit/s. The queue never overflowed in the
# logs, so its size is only a lower bound.
name: 4g
hosts: [server, client]
links:
  - name: access
    between: [server, client]
    mtu: 1428
    delay: 10ms
    forward: {rate: 30mbit, queue: 500kB, loss: 0.2%, slots: {min: 1ms, max: 10ms}}
    reverse:
      slots: {min: 1ms, max: 35ms}
    draw:
      forward.rate: 18mbit..45mbit
      forward.loss: 0.17%..0.24%
