"""Finding the binary that belongs to this package."""

from __future__ import annotations

import functools
import importlib.metadata
import os
import re
import shutil
import subprocess
from pathlib import Path

from ._errors import MachineError

PACKAGE = Path(__file__).resolve().parent


def _own_distribution() -> importlib.metadata.Distribution | None:
    """Returns the record of the install that holds this very package. A checkout has none."""
    for distribution in importlib.metadata.distributions(name="testbed"):
        if Path(str(distribution.locate_file("testbed"))).resolve() == PACKAGE:
            return distribution
    return None


def _version() -> str:
    """Returns the version of the install, or in a checkout that of the crate."""
    distribution = _own_distribution()
    if distribution is not None:
        return distribution.version
    manifest = PACKAGE.parent.parent / "Cargo.toml"
    if manifest.is_file():
        match = re.search(r'^version = "(.+)"', manifest.read_text("utf-8"), re.MULTILINE)
        if match:
            return match[1]
    raise ImportError(f"{PACKAGE} is neither installed nor in a checkout; install the wheel")


VERSION = _version()


@functools.cache
def _installed() -> str | None:
    """Returns the binary that was installed with this package, if there is one."""
    distribution = _own_distribution()
    if distribution is None:
        return None
    for file in distribution.files or []:
        path = Path(file.locate()).resolve()
        if file.parts[-2:] == ("bin", "testbed") and path.is_file():
            return str(path)
    return None


@functools.cache
def _check_version(program: str) -> None:
    """Raises `MachineError` unless the program starts and has this package's version."""
    try:
        answer = subprocess.run(
            [program, "--version"], stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
        )
    except OSError as cause:
        raise MachineError(f"cannot start {program}: {cause.strerror}") from None
    if answer.returncode != 0:
        raise MachineError(f"cannot start {program}: {answer.stderr.strip()}")
    if answer.stdout.split() != ["testbed", VERSION]:
        raise MachineError(
            f"this package is testbed {VERSION}, but {program} is `{answer.stdout.strip()}`\n"
            "  help: install the same version of both, or set TESTBED_BIN to the right binary"
        )


def binary() -> str:
    """Returns the path of `$TESTBED_BIN`, else of the installed binary, else of the PATH's."""
    name = os.environ.get("TESTBED_BIN") or _installed() or "testbed"
    found = shutil.which(name)
    if found is None:
        raise MachineError(
            f"there is no program `{name}`\n"
            "  help: install the wheel that carries testbed, or set TESTBED_BIN to the binary"
        )
    program = os.path.abspath(found)
    _check_version(program)
    return program
