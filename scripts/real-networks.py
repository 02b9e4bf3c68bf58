#!/usr/bin/python3
"""Sets the runs of experiments/real/ beside the measurements, for docs/results/real-networks.md.

    scripts/real-networks.py RESULTS FIGURE.svg
"""

import csv
import json
import statistics
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import pyplot, ticker

Json = dict[str, Any]

MEASURED: Json = json.loads(
    (Path(__file__).parent.parent / "experiments/real/measured.json").read_text()
)
SIZES: list[float] = MEASURED["bytes"]


@dataclass
class Run:
    folder: Path
    summary: Json

    def flows(self, name: str) -> list[Json]:
        return [it for it in self.summary["flows"] if it["flow"].split("-")[0] == name]

    def samples(self) -> list[dict[str, str]]:
        with (self.folder / "main.sender.csv").open() as file:
            return [row for row in csv.DictReader(file) if int(row["bytes_acked"]) > 1]

    def curve(self) -> list[float]:
        """The seconds from the first ACK of data to that of each size, as far as the run got."""
        samples = self.samples()
        seconds: list[float] = []
        for row in samples:
            while len(seconds) < len(SIZES) and int(row["bytes_acked"]) >= SIZES[len(seconds)]:
                seconds.append((float(row["t_ms"]) - float(samples[0]["t_ms"])) / 1000)
        return seconds

    def rtt_before_loss(self) -> float | None:
        longest = 0.0
        for row in self.samples():
            if int(row["total_retrans"]) > 0:
                return longest
            longest = max(longest, float(row["rtt_ms"]) / 1000)
        return None


def read_runs(folder: Path) -> list[Run]:
    files = sorted(folder.glob("runs/*/summary.json"))
    runs = [Run(file.parent, json.loads(file.read_text())) for file in files]
    if not runs or not all(run.summary["valid"] for run in runs):
        sys.exit(f"error: {folder} has no runs, or some that are not valid")
    return runs


def at_point(runs: list[Run], *values: str) -> list[Run]:
    return [run for run in runs if tuple(run.summary["point"].values()) == values]


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in [header, ["---", *["--:"] * (len(header) - 1)], *rows]:
        print("|", " | ".join(row), "|")
    print()


def span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    low, high = f"{ordered[0]:.3g}", f"{ordered[-1]:.3g}"
    return low if low == high else f"{low} to {high}"


def router(results: Path) -> None:
    rows = []
    for kind, rate, size, real, real_resent in MEASURED["router"]["rows"]:
        runs = at_point(read_runs(results / f"router-{kind}"), rate, size)
        flows = [run.flows("main")[0] for run in runs]
        # The real time leaves out the handshake, and ends with the last ACK.
        ours = statistics.mean(it["fct_ms"] - it["base_rtt_ms"] / 2 for it in flows) / 1000
        resent = statistics.mean(it["retransmits"] for it in flows)
        times = [f"{real:.2f}", f"{ours:.2f}", f"{100 * (ours / real - 1):+.1f}%"]
        rows.append([f"{kind.capitalize()}, {rate}, {size}", *times, f"{real_resent}; {resent:.0f}"])
    print_table(["Setting", "Real, s", "testbed, s", "Error", "Retransmits"], rows)


def lab(results: Path) -> None:
    real = MEASURED["lab"]
    queues = list(real["ping_ms_beside_cubic"])
    rows = []
    for variant in ["cubic", "bbr"]:
        runs = [it for it in read_runs(results / "lab-ping") if it.summary["variant"] == variant]
        row = [f"Ping beside {variant.upper()}, ms"]
        for queue, measured in real[f"ping_ms_beside_{variant}"].items():
            ours = at_point(runs, queue)[0].flows("ping")[0]["rtt_p50_ms"]
            row.append(f"{measured:.0f}; {ours:.0f}")
        rows.append(row)
    shares = dict.fromkeys(queues, "")
    for queue, measured in real["share_of_bbr"].items():
        run = at_point(read_runs(results / "lab-share"), queue)[0]
        bbr, cubic = (sum(it["goodput_mbps"] for it in run.flows(cc)) for cc in ["bbr", "cubic"])
        shares[queue] = f"{measured:.0%}; {bbr / (bbr + cubic):.0%}"
    print_table(["Queue", *queues], [*rows, ["Share of the BBR uploads", *shares.values()]])


def judged(name: str, real: list[tuple[bool, float]], ours: list[float], runs: int) -> list[str]:
    """A row for one quantity. A run that has no value counts as outside the real range."""
    low, high = min(value for _, value in real), max(value for _, value in real)
    inside = sum(low <= value <= high for value in ours)
    unseen = [value for fitted, value in real if not fitted]
    covered = sum(min(ours) <= value <= max(ours) for value in unseen)
    return [
        name,
        span(value for fitted, value in real if fitted),
        span(unseen),
        f"{span(ours)}, median {statistics.median(ours):.3g}",
        f"{inside} of {runs}",
        f"{covered} of {len(unseen)}",
    ]


def time_rows(preset: str, runs: list[Run], sizes: list[float]) -> list[list[str]]:
    curves = [run.curve() for run in runs]
    rows = []
    for size in sizes:
        place = SIZES.index(size)
        real = [(log["fitted"], log["seconds"][place]) for log in MEASURED[preset]]
        ours = [curve[place] for curve in curves if len(curve) > place]
        rows.append(judged(f"`{preset}`: seconds to {size / 1e6:g} MB", real, ours, len(runs)))
    return rows


def presets(viasat: list[Run], mobile: list[Run]) -> None:
    def real(key: str) -> list[tuple[bool, float]]:
        return [(log["fitted"], log[key]) for log in MEASURED["viasat"] if key in log]

    standard = [run for run in viasat if run.summary["variant"] == "standard"]
    rtts = [rtt for run in standard if (rtt := run.rtt_before_loss()) is not None]
    hystart = [run.flows("main")[0] for run in viasat if run.summary["variant"] == "hystart"]
    exits = [flow["exit_cwnd"] for flow in hystart if flow.get("exit_cwnd")]
    rows = [
        *time_rows("viasat", viasat, [3e5, 1e7]),
        judged("`viasat`: RTT before a loss, s", real("rtt_before_loss"), rtts, len(standard)),
        judged("`viasat`: HyStart's exit window", real("exit_cwnd"), exits, len(hystart)),
        *time_rows("4g", mobile, [3e5, 1e6, 5e6]),
    ]
    header = ["Fitted logs", "Unseen logs", "testbed", "Runs in the real range", "Unseen in ours"]
    print_table(["", *header], rows)


def draw(figure_path: Path, emulated: dict[str, list[Run]]) -> None:
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "testbed"})
    figure, panels = pyplot.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    for panel, (preset, runs) in zip(panels, emulated.items(), strict=True):
        logs = MEASURED[preset]
        kinds: list[tuple[str, list[list[float]], Json]] = [
            ("testbed", [run.curve() for run in runs], {"color": "#56b4e9", "linewidth": 0.8}),
            ("Real, fitted", [it["seconds"] for it in logs if it["fitted"]], {"color": "black"}),
            (
                "Real, unseen by the fit",
                [it["seconds"] for it in logs if not it["fitted"]],
                {"color": "#d55e00", "linestyle": "--"},
            ),
        ]
        for label, curves, style in kinds:
            for number, seconds in enumerate(curves):
                megabytes = [size / 1e6 for size in SIZES[: len(seconds)]]
                panel.loglog(seconds, megabytes, label=None if number else label, **style)
        panel.set(title=preset, xlabel="Seconds since the first ACK")
        for axis in [panel.xaxis, panel.yaxis]:
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    panels[0].set_ylabel("MB acknowledged")
    panels[0].legend(loc="lower right", frameon=False)
    figure.savefig(figure_path, metadata={"Date": None})


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    results = Path(sys.argv[1])
    emulated = {preset: read_runs(results / preset) for preset in ["viasat", "4g"]}
    router(results)
    lab(results)
    presets(emulated["viasat"], emulated["4g"])
    draw(Path(sys.argv[2]), emulated)


if __name__ == "__main__":
    main()
