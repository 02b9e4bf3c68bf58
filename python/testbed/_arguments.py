"""Turning Python's values into the binary's arguments and files.

Nothing here knows an option by its name. Where the spelling depends on the option, the binary is
asked, and an option that it does not know is left for it to refuse.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Union

from ._binary import binary
from ._errors import InputError

File = Union[str, "os.PathLike[str]"]
# An experiment, a topology or a variant: its file, or what that file would hold.
Document = Union[File, Mapping[str, Any]]

# Text that YAML reads as text without quotes, such as `hystart++` or `10mbit`.
SIMPLE_WORD = re.compile(r"(?!(true|false|null)$)(\d+[a-z]+|[a-z][\w+.-]*)", re.IGNORECASE)


def plain(value: object) -> Any:
    """Returns the value in the types of JSON. Paths, ranges and NumPy's types are converted."""
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    # A set has no order, and bytes would become a list of numbers.
    if isinstance(value, Iterable) and not isinstance(value, (set, frozenset, bytes)):
        return [plain(item) for item in value]
    raise InputError(f"testbed takes text, numbers, paths, lists and dicts, and not {value!r}")


def word(value: object) -> str:
    """Returns the value as one argument. Whatever is not text becomes YAML."""
    value = plain(value)
    return value if isinstance(value, str) else _yaml(value)


def _yaml(value: object) -> str:
    """Returns one line of YAML. Simple words get no quotes, since a table may show them."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_yaml(item) for item in value) + "]"
    if isinstance(value, str) and SIMPLE_WORD.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)


def flags(command: str, options: Mapping[str, object]) -> list[str]:
    """Returns the arguments that give keyword arguments to a command."""
    arguments = []
    for name, value in options.items():
        arguments += _spell(command, _flag(name), plain(value))
    return arguments


def has_option(command: str, name: str) -> bool:
    """Returns whether a command has the option for this keyword argument."""
    return _flag(name) in _listed_flags(command)


def _flag(name: str) -> str:
    """Returns the flag for a keyword argument: `--until-clear`, or `--from` for `from_`."""
    return "--" + name.removesuffix("_").replace("_", "-")


def _spell(command: str, flag: str, value: object) -> list[str]:
    """Returns the arguments for one option."""
    if value is True:
        return [flag]
    # A mistyped name, or `False` for an option that needs a value, must still reach the binary.
    if value is False and _help(command, [flag]).returncode == 0:
        return []
    if value is None and flag in _listed_flags(command):
        return []
    if not isinstance(value, list):
        return [f"{flag}={word(value)}"]
    if not value:
        raise InputError(f"the list for {flag} is empty\n  help: pass None for the default")
    repeated = [f"{flag}={word(item)}" for item in value]
    if _help(command, repeated).returncode == 0:
        return repeated
    # A comma would make several options for another program, such as sbatch, into one.
    if any(isinstance(item, str) and item.startswith("--") for item in value):
        raise InputError(f"{flag} takes no list of options\n  help: write them in one string")
    return [f"{flag}={','.join(word(item) for item in value)}"]


def _help(command: str, arguments: list[str]) -> subprocess.CompletedProcess[str]:
    """Asks for a command's help, which succeeds only if the arguments before it can be parsed."""
    return subprocess.run(
        [binary(), command, *arguments, "--help"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
    )


def _listed_flags(command: str) -> list[str]:
    """Returns the flags that a command's help lists."""
    return re.findall(r"^ +(?:-\w, )?(--[\w-]+)", _help(command, []).stdout, re.MULTILINE)


@contextlib.contextmanager
def as_file(document: Document, default_name: str) -> Iterator[str]:
    """Yields the path of a document. A dict gets a file for that time.

    The binary counts relative paths from the file that holds them, so that file is in the working
    folder. If that is read-only, it is in an empty folder, where a relative path is an error.
    """
    if not isinstance(document, Mapping):
        yield os.fspath(document)
        return
    content = plain(document)
    # Result folders and rows are named after the file's stem, so only its ending is random.
    stem = re.sub(r"[^\w+.-]", "_", str(content.get("name", default_name)))[:48]
    with contextlib.ExitStack() as stack:
        if os.access(".", os.W_OK):
            folder = "."
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
        handle, path = tempfile.mkstemp(prefix=f"{stem}.dict-", dir=folder)
        stack.callback(os.remove, path)
        with open(handle, "w", encoding="utf-8") as file:
            json.dump(content, file, ensure_ascii=False, indent=2)
        yield os.path.basename(path) if folder == "." else path
