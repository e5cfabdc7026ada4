"""Tables and scalars as CSV."""

import csv
from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np

from gfflow.io.paging import table_pages
from gfflow.io.tabular import Parts
from gfflow.io.writers.job import WriteJob

_ROWS = 2**12
"""So many rows at a time become Python objects, which are large."""


def write_rows(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    """Write rows, the header among them, to a file that was opened with `newline=""`.

    Text that a spreadsheet would take for a formula gets an apostrophe before it. None and NaN are
    left empty.
    """
    csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
        return f"'{value}" if is_formula else value
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float | np.floating) and value != value else value


def _cells(column: np.ndarray) -> list[Any]:
    """What `_cell` gives for each value, but faster."""
    if column.ndim == 1 and column.dtype.kind in "biuf":
        # As a Python float, a float32 would show digits that it does not have.
        is_narrow = column.dtype.kind == "f" and column.dtype != np.float64
        cells = (column.astype(str) if is_narrow else column).tolist()
        for row in np.flatnonzero(column != column).tolist():
            cells[row] = None
        return list(cells)
    if column.ndim == 1 and column.dtype.kind == "U" and (column == column[:1]).all():
        return [*map(_cell, column[:1].tolist())] * len(column)
    return [*map(_cell, column)]


def write(job: WriteJob) -> None:
    [name] = job.results
    parts = Parts(job.values, name)
    with open(job.path, "w", encoding="utf-8", newline="") as file:
        write_rows(file, [parts.forms])
        for page in parts:
            for rows in table_pages([page], _ROWS):
                csv.writer(file).writerows(zip(*map(_cells, rows.values()), strict=True))
