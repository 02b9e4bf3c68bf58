"""Gives each test an empty working folder, and the binary that `$TESTBED_BIN` names."""

import os
from pathlib import Path

import pytest


def pytest_configure() -> None:
    if "TESTBED_BIN" not in os.environ:
        raise pytest.UsageError("set TESTBED_BIN to the binary to test, as `make test` does")
    os.environ["TESTBED_BIN"] = os.path.abspath(os.environ["TESTBED_BIN"])


@pytest.fixture(autouse=True)
def _working_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("TESTBED_ALLOW_INVALID", raising=False)
