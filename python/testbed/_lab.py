"""A running network that belongs to this process."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping
from typing import Any

from ._arguments import Document, as_file, flags, word
from ._binary import binary
from ._errors import FailedError, InputError, error_for
from ._process import Messages, call

# `testbed up` leaves its lab running, so a shell keeps it. The shell prints the exit code of `up`,
# waits for its input to close, and ends the lab. Linux closes that input however Python ends.
KEEPER = """
trap : HUP INT PIPE TERM
"$0" up "$@" </dev/null >/dev/null
echo $?
exec >/dev/null 2>&1
read -r _
"$0" down --all
ended=$?
rm -rf "$TESTBED_STATE_DIR"
exit $ended
"""

# How long a program gets to end by itself after a time-out or Ctrl-C.
GRACE_SECONDS = 1

_labs: weakref.WeakSet[Lab] = weakref.WeakSet()


class Lab:
    """A network that is built as by `testbed up`, with that command's options.

    No other process finds the lab. It ends with the `with` block, at `close`, or when this process
    dies, and all its programs end with it.
    """

    def __init__(self, topology: Document, **options: object) -> None:
        with as_file(topology, "topology") as file:
            arguments = [binary(), *flags("up", options), "--", file]
            self._state = tempfile.mkdtemp(prefix="testbed-lab-")
            self._keeper = subprocess.Popen(
                ["/bin/sh", "-c", KEEPER, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                env={**os.environ, "TESTBED_STATE_DIR": self._state},
                # Ctrl-C in a notebook or at a prompt must not take the lab down.
                start_new_session=True,
            )
            self._end = weakref.finalize(self, _dismiss, self._keeper)
            _labs.add(self)
            try:
                self._wait_until_up()
            except BaseException:
                self._end()
                raise

    def _wait_until_up(self) -> None:
        """Raises the error of `testbed up`, and issues its warnings and the lab's notes."""
        assert self._keeper.stdout is not None
        assert self._keeper.stderr is not None
        with self._keeper.stdout as output, self._keeper.stderr as said:
            messages = Messages()
            # The hint on how to enter the lab is for a shell.
            messages.read(line for line in said if not line.startswith("enter it with"))
            messages.warn()
            messages.check(int(output.read() or self._keeper.wait()))
        for note in self.status()["notes"]:
            print(f"note: {note}", file=sys.stderr)

    def exec(
        self,
        node: str,
        *command: object,
        check: bool = True,
        input: str | None = None,
        timeout: float | None = None,
        **options: Any,
    ) -> subprocess.CompletedProcess[str]:
        """Runs a program in a node to its end, and returns its exit code and its output as text.

        The options are those of `subprocess.run`. Unless `check` is false, a program that fails
        raises `FailedError`.
        """
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        if input is not None:
            pipes["stdin"] = subprocess.PIPE
        with self.start(node, *command, **{**pipes, **options}) as process:
            try:
                output, errors = process.communicate(input, timeout)
            except BaseException:
                _stop(process)
                raise
        code = process.returncode
        said = errors if isinstance(errors, str) else ""
        if code != 0 and said.startswith(f"error: cannot run `{word(command[0])}` in "):
            raise error_for(code, said.removeprefix("error: ").rstrip())
        if code != 0 and check:
            line = shlex.join(map(word, command))
            raise FailedError(f"`{line}` in {node} exited with {code}\n{said}".rstrip())
        return subprocess.CompletedProcess(process.args, code, output, errors)

    def start(self, node: str, *command: object, **options: Any) -> subprocess.Popen[str]:
        """Starts a program in a node, such as a server, with the options of `subprocess.Popen`."""
        if not command or options.get("shell"):
            raise InputError('name a program and its arguments, such as "sh", "-c", "ip a | wc"')
        # The binary's exit code for a wrong node could not be told from the program's own.
        self._call(["exec", node, "--", "/bin/sh", "-c", ":"])
        options["env"] = self._environment(options.get("env"))
        options.setdefault("stdin", subprocess.DEVNULL)
        if options.get("text", True):
            options.setdefault("errors", "replace")
        return subprocess.Popen([binary(), "exec", node, "--", *map(word, command)], **options)

    def link(self, name: str, /, **settings: object) -> None:
        """Changes a link as `testbed link` does. `None` removes a setting.

        A dict holds nested settings, as in `forward={"loss": "1%"}`.
        """
        assignments = [f"{key}={word(_with_none(value))}" for key, value in settings.items()]
        self._call(["link", "--", name, *assignments])

    def status(self) -> dict[str, Any]:
        """Returns the lab's entry of `testbed status --json`: its nodes, links and counters."""
        labs: list[dict[str, Any]] = json.loads(self._call(["status", "--json"]))
        if not labs:
            raise FailedError("the lab's process has ended")
        return labs[0]

    def close(self) -> None:
        """Ends the lab and its programs, and waits until they are gone."""
        if self._end():
            raise FailedError(f"the lab did not end cleanly; its state was in {self._state}")

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _environment(self, base: Mapping[str, str] | None = None) -> dict[str, str]:
        """Returns the environment in which the binary finds this lab and no other."""
        if not self._end.alive:
            raise InputError("the lab is closed, or belongs to the process that made it")
        return {**(os.environ if base is None else base), "TESTBED_STATE_DIR": self._state}

    def _call(self, arguments: list[str]) -> str:
        """Runs a command of the binary on this lab, and returns its output."""
        return call(arguments, environment=self._environment()).check()


def _stop(process: subprocess.Popen[str]) -> None:
    """Ends a program. The binary passes SIGTERM on to it, and can then still collect its exit."""
    process.terminate()
    try:
        process.wait(GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()


def _with_none(setting: object) -> object:
    """Replaces `None` in a setting with the word that removes one."""
    if isinstance(setting, Mapping):
        return {key: _with_none(value) for key, value in setting.items()}
    return "none" if setting is None else setting


def _dismiss(keeper: subprocess.Popen[str]) -> int:
    """Tells a keeper to end its lab, and returns the exit code of `testbed down`."""
    assert keeper.stdin is not None
    keeper.stdin.close()
    return keeper.wait()


def _disown_labs() -> None:
    """Lets go of the labs in a forked child, which would otherwise keep them up."""
    for lab in _labs:
        assert lab._keeper.stdin is not None
        lab._end.detach()
        lab._keeper.stdin.close()


os.register_at_fork(after_in_child=_disown_labs)
