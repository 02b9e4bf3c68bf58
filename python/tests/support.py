"""What the tests share: small inputs, and ways to watch other processes."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parents[2]

PAIR: dict[str, Any] = {
    "hosts": ["a", "b"],
    "links": [{"name": "wire", "between": ["a", "b"], "rate": "10mbit", "delay": "5ms"}],
}


def experiment(**changes: object) -> dict[str, Any]:
    """Returns an experiment of one short transfer, with some keys changed."""
    flow = {"name": "main", "from": "a", "to": "b", "size": "100kB"}
    return {"topology": PAIR, "flows": [flow], "repetitions": 1, **changes}


def command_line(*arguments: str | Path) -> str:
    """Returns what the binary prints, without the package in between."""
    command = [os.environ["TESTBED_BIN"], *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def python(*arguments: str | Path) -> subprocess.Popen[str]:
    """Starts another Python that can import the package, in a process group of its own."""
    return subprocess.Popen(
        [sys.executable, *arguments],
        env={"PYTHONPATH": str(REPOSITORY / "python"), **os.environ},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
    )


def is_running(pid: int) -> bool:
    """Returns whether the process exists, and is no zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def wait_until(has_happened: Callable[[], object]) -> None:
    """Waits for a condition. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 300
    while not has_happened():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
