#!/usr/bin/env python3
"""Draws how the depth of a queue changes what two senders get, from a sweep on the ideal clock.

Usage: sweep.py [FIGURE]. It needs testbed's Python package, pandas and matplotlib.
"""

import sys

from matplotlib.figure import Figure

import testbed

QUEUES_BDP = [0.25, 0.5, 1, 2, 4]
PANELS = {"fct_ms": "Completion time (ms)", "retransmits": "Retransmitted segments"}

result = testbed.compare(
    "cubic",
    "hystart++",
    rate="20mbit",
    rtt="40ms",
    queue=[f"{depth}bdp" for depth in QUEUES_BDP],
    size="1MB",
    repetitions=6,
    clock="ideal",
)
print(result)

estimates = result.estimates()
figure = Figure(figsize=(9, 3.6), layout="constrained")
figure.suptitle("1 MB at 20 Mbit/s and 40 ms: means with their 95% intervals")
for axes, (metric, label) in zip(figure.subplots(1, len(PANELS)), PANELS.items()):
    for variant, rows in estimates[estimates["metric"] == metric].groupby("variant"):
        depths = rows["bottleneck.queue_bdp"]
        axes.plot(depths, rows["mean"], marker="o", label=variant)
        axes.fill_between(depths, rows["low"], rows["high"], alpha=0.2)
    axes.set_xscale("log", base=2)
    axes.set_xticks(QUEUES_BDP, [str(depth) for depth in QUEUES_BDP])
    axes.set_xlabel("Queue (bandwidth-delay products)")
    axes.set_ylabel(label)
    axes.legend()

path = sys.argv[1] if len(sys.argv) > 1 else "sweep.png"
figure.savefig(path)
print(f"wrote {path}")
