"""`compare` and `run`, the two commands that make results."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence

from ._arguments import Document, as_file, flags, plain, word
from ._errors import Error, FailedError, InputError
from ._process import call
from ._result import Result, read

# The binary names each result folder in a line with this beginning, followed by its page.
PAGE_LINE = "plots and details: "


def compare(
    *senders: Document, path: Document | Sequence[Document] | None = None, **options: object
) -> Result:
    """Compares senders as `testbed compare` does. The first is the baseline.

    A sender is a name, a file, or a dict with the settings of a variant. `path` is what `--path`
    takes, and a topology may also be a dict.
    """
    _refuse_lists(senders, "compare(*senders)")
    with contextlib.ExitStack() as stack:
        if path is not None:
            given = plain(path)
            topologies = given if isinstance(given, list) else [given]
            _check_reach(topologies, options)
            options["path"] = [
                stack.enter_context(as_file(topology, f"topology-{number}"))
                for number, topology in enumerate(topologies, start=1)
            ]
        return _carry_out("compare", [word(sender) for sender in senders], options)


def run(*experiments: Document, **options: object) -> Result:
    """Runs experiments as `testbed run` does. Each is a file or a dict."""
    _refuse_lists(experiments, "run(*experiments)")
    _check_reach(experiments, options)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(as_file(one, "experiment")) for one in experiments]
        return _carry_out("run", files, options)


def _refuse_lists(arguments: Sequence[object], remedy: str) -> None:
    """Refuses a list in the place of a single sender or experiment."""
    for argument in arguments:
        if isinstance(argument, (list, tuple)):
            raise InputError(
                f"{argument!r} is a list\n  help: pass its items one by one, as in {remedy}"
            )


def _check_reach(documents: Sequence[Document], options: Mapping[str, object]) -> None:
    """Refuses dicts for Slurm, whose tasks read their files after this call may have ended."""
    uses_slurm = options.get("slurm") not in (None, False)
    if uses_slurm and any(isinstance(document, Mapping) for document in documents):
        raise InputError(
            "Slurm's tasks cannot read a dict\n  help: save it with json.dump, and pass that file"
        )


def _carry_out(command: str, operands: list[str], options: Mapping[str, object]) -> Result:
    """Runs the command and reads its folders. Its error, if any, carries what was stored."""
    finished = call([command, *flags(command, options), "--", *operands])
    folders = [
        os.path.dirname(line.removeprefix(PAGE_LINE))
        for line in finished.messages.progress
        if line.startswith(PAGE_LINE)
    ]
    # The report must judge the expectations as the command did.
    judging = {name: value for name, value in options.items() if name == "allow_invalid"}
    try:
        finished.check()
    except Error as error:
        if folders:
            # The reason for stopping matters more than a folder that cannot be read.
            with contextlib.suppress(Error):
                error.result, _ = read(folders, judging)
        raise
    if not folders:
        raise FailedError(f"`testbed {command}` did no run, so there is no result")
    result, _ = read(folders, judging)
    return result
