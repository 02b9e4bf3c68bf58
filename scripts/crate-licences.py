#!/usr/bin/env python3
"""Checks that the licence of every crate that testbed uses lets us pass the binary on.

With a file name as its argument, it also writes the crates' own notices there, for the packages.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from license_expression import ExpressionError, Licensing  # type: ignore[import-untyped]

# These ask for nothing but credit, and go together with testbed's own two.
ALLOWED = {
    "0BSD",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "bzip2-1.0.6",
    "ISC",
    "MIT",
    "Unicode-3.0",
    "Zlib",
}
NOTICE_NAMES = ("copying", "copyright", "licence", "license", "notice")

Crate = dict[str, Any]


def crates() -> list[Crate]:
    """Returns Cargo's record of each crate that a build or a test needs on Linux."""
    command = ["cargo", "metadata", "--locked", "--format-version=1"]
    command.append("--filter-platform=x86_64-unknown-linux-gnu")
    metadata = json.loads(subprocess.check_output(command))
    return [crate for crate in metadata["packages"] if crate["source"] is not None]


def is_allowed(expression: str) -> bool:
    """Returns whether one of the choices in an SPDX expression has only allowed licences."""
    licensing = Licensing()
    try:
        # Old crates write a slash for OR.
        parsed = licensing.parse(expression.replace("/", " OR "))
    except ExpressionError:
        return False
    if parsed is None:
        return False
    symbols = licensing.license_symbols(parsed, decompose=False)
    truths = {it: licensing.TRUE if str(it) in ALLOWED else licensing.FALSE for it in symbols}
    return bool(parsed.subs(truths, simplify=True) == licensing.TRUE)


def notices(all_crates: list[Crate]) -> str:
    """Returns each crate's licence, and then each different notice with the crates that have it."""
    lines = ["testbed is built with these crates.", ""]
    holders: dict[str, list[str]] = {}
    for crate in all_crates:
        name = f"{crate['name']} {crate['version']}"
        lines.append(f"{name}: {crate['license']}")
        folder = Path(crate["manifest_path"]).parent
        # libbpf-sys has the C library that it builds in a folder of that name.
        for file in sorted([*folder.iterdir(), *folder.glob("libbpf/*")]):
            if file.is_file() and file.name.lower().startswith(NOTICE_NAMES):
                holders.setdefault(file.read_text("utf-8", "replace").strip(), []).append(name)
    for text, names in holders.items():
        lines += ["", "=" * 80, ", ".join(dict.fromkeys(names)), "", text]
    return "\n".join(lines) + "\n"


def main() -> None:
    all_crates = crates()
    refused = [crate for crate in all_crates if not is_allowed(crate["license"] or "")]
    for crate in refused:
        print(f"error: {crate['name']} has the licence {crate['license']}", file=sys.stderr)
    if refused:
        sys.exit(f"  help: use another crate, or read the licence and add it to {sys.argv[0]}")
    if len(sys.argv) > 1:
        Path(sys.argv[1]).write_text(notices(all_crates), "utf-8")
    print(f"the licences of {len(all_crates)} crates are allowed")


if __name__ == "__main__":
    main()
