# A model of a low-orbit satellite, with handovers at seconds 12, 27, 42 and 57 of each minute, as
# reported for Starlink. About 50 Mbit/s, 40 ms and the queue are the LEO path of quicly's
# simulator (t/simulator-plot.rb), and the losses are those of LeoCC's replayer (SpaceNetLab/LeoCC).
# The traces are synthetic, and their variation is our choice: scripts/leo-trace.py makes them.
name: leo
hosts: [server, client]
routers: [gateway]
links:
  - {name: core, between: [server, gateway], delay: 5ms}
  - name: access
    between: [gateway, client]
    queue: 80ms
    delay_trace: traces/leo-delay.csv
    forward: {trace: {file: traces/leo-rate.csv, format: rates}, loss: 0.01%}
    reverse: {rate: 10mbit, loss: 0.2%}
