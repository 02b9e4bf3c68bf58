#!/usr/bin/env python3
"""Prints the tables of docs/results/start-up.md from a report on experiments/start-up/.

    testbed report results/reproductions/start-up --format json | scripts/start-up-table.py
"""

import json
import sys
from typing import Any

Estimate = dict[str, Any]

PATHS = ["viasat", "4g", "wifi", "cable", "lte", "leo", "geo", "policed", "l4s"]
TABLES = [("alone", "stock"), ("alone", "tuned"), ("shared", "stock")]
MARKS = {"better": "**", "worse": "*"}


def percent(value: float) -> str:
    return f"{round(value):+}%" if round(value) else "0%"


def cell(metrics: dict[str, Estimate], is_long: bool) -> str:
    time = metrics["fct_ms"]
    if time["unfinished"] or time["invalid"]:
        sys.exit(f"error: {time['variant']} has unfinished or invalid runs in {time['experiment']}")
    is_baseline = time["variant"] == time["baseline"]
    mark = MARKS.get(time["verdict"], "")
    text = f"{time['mean']:.0f} ms" if is_baseline else mark + percent(time["change_percent"]) + mark
    return f"{text} ({metrics['retransmits']['mean']:.0f})" if is_long else text


def rows_of(path: str, estimates: list[Estimate], profile: str) -> list[dict[str, str]]:
    """The rows of the short download and the long one, as cells by their headings."""
    sizes: dict[str, dict[str, dict[str, Estimate]]] = {}
    for it in estimates:
        if it["flow"] == "main" and it["point"]["profile"] == profile:
            variants = sizes.setdefault(it["point"]["main.size"], {})
            variants.setdefault(it["variant"], {})[it["metric"]] = it
    rows = []
    for place, (size, variants) in enumerate(sizes.items()):
        is_long = place > 0
        cells = {f"`{name}`": cell(metrics, is_long) for name, metrics in variants.items()}
        rows.append({"Path": f"`{path}`", "Size": size, **cells})
    return rows


def main() -> None:
    experiments = {it["name"]: it["estimates"] for it in json.load(sys.stdin)["experiments"]}
    for case, profile in TABLES:
        rows = []
        for path in PATHS:
            if estimates := experiments.get(f"start-up-{path}-{case}"):
                rows += rows_of(path, estimates, profile)
        if not rows:
            continue
        header = list(rows[0])
        print(f"{case}, on {profile} hosts:\n")
        for row in [header, ["---", *["--:"] * (len(header) - 1)], *(it.values() for it in rows)]:
            print("|", " | ".join(row), "|")
        print()


if __name__ == "__main__":
    main()
