"""Results, as `testbed report` and `testbed export` give them."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _frames
from ._arguments import File, flags, has_option
from ._errors import Error, FailedError, InputError, warn
from ._process import Finished, call

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The runs in some result folders or other inputs, as they were when they were read."""

    paths: list[Path]
    """The folders or files that were read."""
    report: dict[str, Any]
    """What `testbed report --format json` gives."""
    records: list[dict[str, Any]]
    """What `testbed export --format json` gives: a record for each flow of each run."""
    markdown: str
    """The whole report for a review."""
    _table: str
    _export: list[str]

    def flows(self) -> pandas.DataFrame:
        """Returns a row for each flow of each run, with a column for each metric."""
        return _frames.from_records(self.records)

    def estimates(self) -> pandas.DataFrame:
        """Returns a row for each cell of the tables, with its mean, interval and verdict."""
        sections = self.report["experiments"]
        return _frames.from_records([row for section in sections for row in section["estimates"]])

    def series(self, *names: str) -> pandas.DataFrame:
        """Returns a row for each sample of the named time series, or of all."""
        _frames.import_pandas()
        with tempfile.TemporaryDirectory() as folder:
            file = os.path.join(folder, "series.csv")
            series = "--series=" + ",".join(names) if names else "--series"
            call(["export", series, f"--out={file}", *self._export]).check()
            # Series are too large to keep, so they are read now, and must be of the same runs.
            if _records(self._export) != self.records:
                raise FailedError(
                    f"the runs in {', '.join(map(str, self.paths))} have changed since they were "
                    "read\n  help: load them again, or give each experiment its own `out`"
                )
            return _frames.from_series(file, self.records)

    def __repr__(self) -> str:
        return self._table.rstrip()

    def _repr_markdown_(self) -> str:
        """Returns what a notebook shows: the tables with their findings and notes."""
        return _without_details(self.markdown)


def load(*paths: File, **options: object) -> Result:
    """Reads result folders, or anything else that `testbed report` reads, with its options."""
    result, report = read(paths, options)
    try:
        report.check()
    except Error as error:
        error.result = result
        raise
    return result


def read(paths: Sequence[File], options: Mapping[str, object]) -> tuple[Result, Finished]:
    """Returns the result, and the report's command, which has failed if an expectation has."""
    if "format" in options:
        raise InputError("`format` does not apply, since a result holds the report as data")
    absolute = [Path(path).absolute() for path in paths]
    operands = ["--", *map(str, absolute)]
    report = _report("json", [*flags("report", options), *operands])

    # Only the first command writes files. Options that choose what is read also go to the export.
    reading = {name: value for name, value in options.items() if name != "out"}
    shared = {name: value for name, value in reading.items() if has_option("export", name)}
    rendering = [*flags("report", reading), *operands]
    export = [*flags("export", shared), *operands]
    result = Result(
        paths=absolute,
        report=json.loads(report.output),
        records=_records(export),
        markdown=_report("markdown", rendering).output,
        _table=_report("table", rendering).output,
        _export=export,
    )
    _warn_of_doubts(result)
    return result, report


def _report(format_name: str, arguments: list[str]) -> Finished:
    """Runs `testbed report`, and raises its error only if it printed no report."""
    finished = call(["report", f"--format={format_name}", *arguments])
    if not finished.output or finished.exit_code != FailedError.exit_code:
        finished.check()
    return finished


def _records(arguments: list[str]) -> list[dict[str, Any]]:
    """Runs `testbed export`, and returns its records."""
    records: list[dict[str, Any]] = json.loads(call(["export", *arguments]).check())
    return records


def _warn_of_doubts(result: Result) -> None:
    """Warns of what the table says in its notes, since a script may only look at the numbers."""
    for section in result.report["experiments"]:
        if section["missing"]:
            warn(f"{section['name']}: runs are missing, {len(section['missing'])} in all")
    invalid = [record for record in result.records if not record["valid"]]
    doubtful = [record for record in result.records if record["valid"] and record["warnings"]]
    for records, what in [(invalid, "are not valid"), (doubtful, "have warnings")]:
        if records:
            warn(
                f"{len(records)} of {len(result.records)} records are from runs that {what}; "
                f"the first: {'; '.join(records[0]['warnings'])}"
            )


def _without_details(markdown: str) -> str:
    """Cuts each experiment's section at its first subheading, where the environment begins."""
    kept = []
    is_in_details = False
    fence = ""
    for line in markdown.splitlines(keepends=True):
        if fence:
            if line.rstrip() == fence:
                fence = ""
        elif opening := re.match("`{3,}", line):
            fence = opening[0]
        elif line.startswith(("## ", "### ")):
            is_in_details = line.startswith("### ")
        if not is_in_details:
            kept.append(line)
    return "".join(kept)
