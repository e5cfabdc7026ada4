"""The tables of a sweep and a batch: rows whose columns may differ."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

from gfflow.io.writers.formats.table import write_rows
from gfflow.viz.report.values import shown


def to_cells(rows: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """The titles, then the rows. A cell is text or a number."""

    def cell(value: Any) -> Any:
        return json.dumps(value) if isinstance(value, list | dict | bool | None) else value

    titles = list(dict.fromkeys(title for row in rows for title in row))
    return [titles, *([cell(row.get(title, "")) for title in titles] for row in rows)]


def to_text(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The same, rounded for reading."""
    return [[shown(cell) for cell in row] for row in to_cells(rows)]


def to_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    buffer = io.StringIO(newline="")
    write_rows(buffer, to_cells(rows))
    return buffer.getvalue().encode(errors="backslashreplace")
