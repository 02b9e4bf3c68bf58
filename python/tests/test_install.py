"""Which binary the package uses."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

import pytest
from support import REPOSITORY, python

import testbed


def write_binary(path: str, version: str) -> None:
    """Writes a program that has this version, and otherwise prints its own folder."""
    file = Path(path)
    file.parent.mkdir(parents=True)
    answer = f'case $1 in --version) echo "testbed {version}" ;; *) echo {file.parent} ;; esac'
    file.write_text(f"#!/bin/sh\n{answer}\n")
    file.chmod(0o755)


def test_the_variable_comes_before_the_install_and_that_before_the_path(
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    site = Path("prefix/lib/python3/site-packages")
    shutil.copytree(REPOSITORY / "python/testbed", site / "testbed")
    record = site / "testbed-9.9.9.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: testbed\nVersion: 9.9.9\n")
    (record / "RECORD").write_text("testbed/__init__.py,,\n../../../bin/testbed,,\n")
    for folder in ("named", "prefix/bin", "searched"):
        write_binary(f"{folder}/testbed", "9.9.9")
    monkeypatch.setenv("PYTHONPATH", str(site.absolute()))
    monkeypatch.setenv("PATH", os.path.abspath("searched"))

    def chosen() -> tuple[str, str]:
        return python("-m", "testbed", "doctor").communicate()

    monkeypatch.setenv("TESTBED_BIN", "named/testbed")
    assert chosen() == ("named\n", "")
    monkeypatch.delenv("TESTBED_BIN")
    assert chosen() == ("prefix/bin\n", "")
    os.remove("prefix/bin/testbed")
    assert chosen() == ("searched\n", "")


def test_a_binary_of_another_version_is_refused(monkeypatch: pytest.MonkeyPatch) -> None:
    write_binary("old/testbed", "0.0.1")
    monkeypatch.setenv("TESTBED_BIN", "old/testbed")
    with pytest.raises(testbed.MachineError, match=r"old/testbed is `testbed 0\.0\.1`"):
        testbed.load("results")


def test_a_wrong_variable_does_not_fall_back(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PATH", os.path.dirname(os.environ["TESTBED_BIN"]))
    monkeypatch.setenv("TESTBED_BIN", "/nowhere/testbed")
    with pytest.raises(testbed.MachineError, match="there is no program `/nowhere/testbed`"):
        testbed.load("results")


def test_the_module_runs_the_binary_and_has_its_exit_code() -> None:
    version, _ = python("-m", "testbed", "--version").communicate()
    assert version == f"testbed {testbed.__version__}\n"
    process = python("-m", "testbed", "report", "nothing")
    assert process.communicate()[1].startswith("error: cannot read nothing")
    assert process.returncode == 2


def test_importing_the_package_does_not_import_pandas() -> None:
    script = "import sys, testbed; print('pandas' in sys.modules)"
    assert python("-c", script).communicate() == ("False\n", "")
