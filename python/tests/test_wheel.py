"""The wheel, built from the binary under test and installed with no network."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

from support import REPOSITORY, command_line

COMPARISON = ["compare", "cubic", "hystart++", "--size=500kB"]


def output_of(*command: str | Path, **environment: str) -> str:
    """Returns what a command prints, when it has only this environment."""
    return subprocess.check_output(command, env=environment, encoding="utf-8")


def test_the_wheel_gives_a_table_with_no_compiler_and_an_empty_cache() -> None:
    script = REPOSITORY / "scripts/package-wheel.sh"
    variables = {**os.environ, "PYTHON": sys.executable}
    wheel = output_of(script, os.environ["TESTBED_BIN"], "wheels", **variables).strip()
    assert os.path.getsize(wheel) < 40e6
    output_of(sys.executable, "-m", "venv", "--without-pip", "venv")
    python = os.path.abspath("venv/bin/python")
    output_of(sys.executable, "-m", "pip", "--python", python, "install", "--no-index", wheel)

    bare = {"HOME": os.getcwd(), "PATH": "/nowhere"}
    table = output_of("venv/bin/testbed", *COMPARISON, **bare)
    assert table == command_line(*COMPARISON, "--kernel=debian:6.12", "--out=from-the-cache")
    count = "import testbed; print(len(testbed.compare('cubic', 'bbr', size='50kB').records))"
    assert output_of(python, "-c", count, **bare) == "10\n"
    assert "GNU GENERAL PUBLIC LICENSE" in Path("venv/lib/testbed/COPYING").read_text()
