"""The table of a `per_object` op, from the dicts that its function returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gfflow.node.ports import Table


def table_of(labels: np.ndarray, rows: Sequence[Any]) -> Table:
    """One row for each label. A column that a row lacks is NaN there."""
    for label, row in zip(labels, rows, strict=True):
        if type(row) is not dict and not isinstance(row, Mapping):
            raise ValueError(
                f"it returned a {type(row).__name__} for label {label}, not a dict of numbers "
                'such as {"area": 12}'
            )
    table = {"label": labels}
    for name in dict.fromkeys(name for row in rows for name in row):
        if name == "label" or not isinstance(name, str):
            raise ValueError(
                f'it returned the key {name!r}. Name each column with text other than "label", '
                "which gfflow adds itself"
            )
        table[name] = _column(name, [row.get(name, np.nan) for row in rows], labels)
    return table


def _column(name: str, values: list[Any], labels: np.ndarray) -> np.ndarray:
    if (column := _numbers(values)) is not None:
        return column
    wrong = next((k for k, value in enumerate(values) if _numbers([value]) is None), 0)
    raise ValueError(
        f'it returned {repr(values[wrong])[:40]} as "{name}" of label {labels[wrong]}, which is '
        'not one number. Give each number a key of its own, and float("nan") for a missing one'
    )


def _numbers(values: list[Any]) -> np.ndarray | None:
    try:
        column = np.array(values)
    except ValueError:  # arrays of different shapes
        return None
    return column if column.ndim == 1 and column.dtype.kind in "biuf" else None


def stacked(*tables: Table) -> Table:
    """The rows of all tables."""
    filled = [table for table in tables if len(table["label"])] or [tables[0]]
    names = dict.fromkeys(name for table in filled for name in table)
    return {
        name: np.concatenate(
            [t[name] if name in t else np.full(len(t["label"]), np.nan) for t in filled]
        )
        for name in names
    }


def by_label(table: Table) -> Table:
    order = np.argsort(table["label"])
    return {name: table.pop(name)[order] for name in list(table)}
