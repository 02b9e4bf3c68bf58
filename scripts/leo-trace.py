#!/usr/bin/env python3
"""Prints a synthetic minute of a low-orbit satellite link, as a series of rates or of delays.

    scripts/leo-trace.py rate > topologies/traces/leo-rate.csv
    scripts/leo-trace.py delay > topologies/traces/leo-delay.csv

Each satellite has its own rate and delay, around which the link wavers. A handover stops the link
for one step.
"""

import argparse
import random
from collections.abc import Iterator

STEP_MS = 100
MINUTE_MS = 60_000
FIRST_HANDOVER_MS = 12_000
HANDOVER_GAP_MS = 15_000
# The header, the range of the satellites' means, and how far a step strays from its mean.
SERIES = {
    "rate": ("time_s,rate_mbps", 35.0, 65.0, 5.0),
    "delay": ("time_s,delay_ms", 13.0, 19.0, 1.5),
}


def lines(series: str, seed: int) -> Iterator[str]:
    header, least, most, stray = SERIES[series]
    # Only random() is promised to give the same numbers in every version of Python.
    uniform = random.Random(f"{series} {seed}").random
    means = [least + (most - least) * uniform() for _ in range(MINUTE_MS // HANDOVER_GAP_MS)]
    yield header
    for now in range(0, MINUTE_MS, STEP_MS):
        satellite, since_handover = divmod((now - FIRST_HANDOVER_MS) % MINUTE_MS, HANDOVER_GAP_MS)
        value = means[satellite] + stray * (2 * uniform() - 1)
        is_stopped = series == "rate" and since_handover == 0
        yield f"{now / 1000:.1f},{0 if is_stopped else value:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("series", choices=SERIES)
    parser.add_argument("--seed", type=int, default=1)
    for line in lines(**vars(parser.parse_args())):
        print(line)
