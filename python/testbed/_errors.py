"""The exceptions, one for each of the binary's exit codes, and the warning."""

from __future__ import annotations

import inspect
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result


class Error(Exception):
    """An error of testbed, with its message. `result` holds the runs that were stored, if any."""

    exit_code: int
    result: Result | None = None


class FailedError(Error):
    """A run, a check or an expectation failed."""

    exit_code = 1


class InputError(Error):
    """A file or an argument is wrong."""

    exit_code = 2


class MachineError(Error):
    """The machine lacks something."""

    exit_code = 3


class RunWarning(UserWarning):
    """A warning of testbed, such as that a run is not valid."""


def error_for(exit_code: int, message: str) -> Error:
    """Returns the exception for an exit code. A crash or a signal counts as a failure."""
    for kind in (FailedError, InputError, MachineError):
        if kind.exit_code == exit_code:
            return kind(message)
    how = f"by signal {-exit_code}" if exit_code < 0 else f"with exit code {exit_code}"
    return FailedError(f"testbed ended {how}\n{message}".strip())


def warn(message: str) -> None:
    """Issues a `RunWarning` that points at the line which called this package."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("testbed._"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, RunWarning, stacklevel=level)
