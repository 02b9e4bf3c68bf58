"""The binary's JSON and CSV as pandas frames. pandas is imported only when one is needed."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

# The apostrophe with which the binary's CSV keeps a spreadsheet from running text as a formula.
FORMULA_GUARD = r"^'(?=[=+\-@\t\r])"


def import_pandas() -> None:
    """Imports pandas, or says how to do without it."""
    try:
        importlib.import_module("pandas")
    except ModuleNotFoundError as cause:
        raise ModuleNotFoundError(
            "testbed's frames need pandas: install it with `pip install pandas`, "
            "or use the result's `records` and `report`",
            name="pandas",
        ) from cause


def from_records(records: list[dict[str, Any]]) -> pandas.DataFrame:
    """Returns a frame with the columns that the records have in the binary's CSV."""
    import_pandas()
    import pandas

    frame = pandas.DataFrame([_flatten(record) for record in records])
    # A metric that applies to no flow is still a column of numbers.
    return frame.astype({name: float for name in frame.columns if frame[name].isna().all()})


def from_series(file: str, records: list[dict[str, Any]]) -> pandas.DataFrame:
    """Reads the CSV of `testbed export --series`.

    What is text in the records stays text, even for a variant named `10` or `None`, so that the
    two frames can be joined. A value that is no number, such as a phase, goes to a column `word`.
    """
    import pandas

    text = {
        name: str
        for record in records
        for name, value in _flatten(record).items()
        if isinstance(value, str)
    }
    frame = pandas.read_csv(
        file, dtype=text, keep_default_na=False, na_values=[""], low_memory=False
    )
    for name in frame.columns.drop("value"):
        if not pandas.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].str.replace(FORMULA_GUARD, "", regex=True)
    values = frame["value"]
    is_word = pandas.to_numeric(values, errors="coerce").isna()
    frame["word"] = values.astype(object).where(is_word)
    frame["value"] = values.mask(is_word).astype(float)
    return frame


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    """Replaces each object in a record, such as its point of the sweep, with that object's keys."""
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat.update(value)
        else:
            flat[name] = value
    return flat
