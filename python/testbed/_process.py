"""Running a command of the binary, and sorting its errors, warnings and progress."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ._binary import binary
from ._errors import error_for, warn

PR_SET_PDEATHSIG = 1


@dataclass
class Messages:
    """The standard error of a command, sorted by the word with which each message begins."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    progress: list[str] = field(default_factory=list)
    _is_in_warning: bool = False

    def read(self, lines: Iterable[str]) -> None:
        """Sorts the lines and shows the progress. Errors come last, and may have any lines."""
        for line in lines:
            if self.errors or line.startswith("error: "):
                self.errors.append(line)
            elif line.startswith("warning: "):
                self.warnings.append(line.removeprefix("warning: "))
                self._is_in_warning = True
            elif self._is_in_warning and line.startswith(" "):
                self.warnings[-1] += line
            else:
                self._is_in_warning = False
                self.progress.append(line)
                print(line, end="", file=sys.stderr, flush=True)

    def warn(self) -> None:
        """Issues each warning as a `RunWarning`."""
        for warning in self.warnings:
            warn(warning.rstrip())

    def check(self, exit_code: int) -> None:
        """Raises the error that the command ended with, if any."""
        if exit_code != 0:
            # A crash has no line that begins with `error`.
            lines = self.errors or self.progress[-10:]
            raise error_for(exit_code, "".join(lines).removeprefix("error: ").rstrip())


@dataclass
class Finished:
    """A command that has ended."""

    exit_code: int
    output: str
    messages: Messages

    def check(self) -> str:
        """Returns the standard output, or raises the command's error."""
        self.messages.check(self.exit_code)
        return self.output


def call(arguments: list[str], *, environment: Mapping[str, str] | None = None) -> Finished:
    """Runs the binary to its end. Progress goes to `sys.stderr`, and warnings are issued.

    The binary takes a second SIGINT as an order to stop at once. It therefore has a session of its
    own, where the terminal's Ctrl-C does not reach it, and gets one signal for each interruption.
    """
    messages = Messages()
    prctl = ctypes.CDLL(None).prctl
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="") as output:
        with subprocess.Popen(
            [binary(), *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=environment,
            start_new_session=True,
            # Linux stops the binary if this process dies.
            preexec_fn=lambda: prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGTERM)),
        ) as process:
            assert process.stderr is not None
            try:
                messages.read(process.stderr)
            except BaseException:
                _interrupt(process, messages)
                raise
        messages.warn()
        output.seek(0)
        return Finished(process.returncode, output.read(), messages)


def _interrupt(process: subprocess.Popen[str], messages: Messages) -> None:
    """Stops the binary as Ctrl-C does, and shows its last words. Another Ctrl-C kills it."""
    assert process.stderr is not None
    try:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGINT)
        messages.read(process.stderr)
        process.wait()
    finally:
        process.kill()
        process.wait()
    messages.warn()
    print("".join(messages.errors), end="", file=sys.stderr)
