#!/usr/bin/env python3
"""Prints a synthetic cellular downlink as a Mahimahi trace.

    scripts/cellular-trace.py > topologies/traces/cellular.down

The logarithm of the rate wanders around its mean, and now and then the signal fades.
"""

import argparse
import math
import random
from collections.abc import Iterator

PACKET_BITS = 1500 * 8
STEP_MS = 100  # The rate is constant for this long.
MEMORY = 0.92  # The share of a deviation that is left after a step.
SPREAD = 0.5  # The standard deviation of the rate's logarithm.
FADE_CHANCE = 0.015  # For each step.
FADE_STEPS = 3
FADE_FACTOR = 0.05


def delivery_times(seed: int, seconds: int, median_mbps: float) -> Iterator[int]:
    # Only random() is promised to give the same numbers in every version of Python.
    uniform = random.Random(seed).random
    deviation, fading, credit = 0.0, 0, 0.0
    for start in range(0, seconds * 1000, STEP_MS):
        normal = sum(uniform() for _ in range(12)) - 6
        deviation = MEMORY * deviation + math.sqrt(1 - MEMORY**2) * SPREAD * normal
        fading = FADE_STEPS if uniform() < FADE_CHANCE else max(fading - 1, 0)
        mbps = median_mbps * math.exp(deviation) * (FADE_FACTOR if fading else 1)
        for now in range(start + 1, start + STEP_MS + 1):
            credit += mbps * 1000 / PACKET_BITS
            while credit >= 1:
                credit -= 1
                yield now


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--median-mbps", type=float, default=10)
    for time in delivery_times(**vars(parser.parse_args())):
        print(time)
