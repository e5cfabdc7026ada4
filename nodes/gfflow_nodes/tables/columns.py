"""Reading the columns of a table that a user names."""

from difflib import get_close_matches
from typing import Annotated, Any

import numpy as np

from gfflow import InputError, param

Column = Annotated[str, param("The name of a column of the table.")]
FRAME_COLUMNS = ("t", "c")
"""The columns that say from which time point and channel a row comes."""


def as_columns(table: Any) -> dict[str, np.ndarray]:
    """A table as arrays by name. In a direct call it may be a DataFrame, or hold lists."""
    return {name: np.asarray(table[name]) for name in table}


def by_frame(function: Any, table: Any, dims: tuple[str, ...], op: str) -> tuple[list[Any], ...]:
    """The axes among `dims` that are columns, their indices, and `function` of the rows of each.

    In a graph an op gets the table of one time point and channel. In a direct call it gets all.
    """
    columns = as_columns(table)
    for dim in FRAME_COLUMNS:
        if dim in columns and dim not in dims and len(np.unique(columns[dim])) > 1:
            raise InputError(
                f'"{op}" finds several values in the column "{dim}" of its table, but the labels '
                'have no such axis. Choose one of them with "filter_table".'
            )
    if not (names := [dim for dim in dims if dim in columns]):
        return names, [()], [function(columns)]
    indices = np.stack([numbers(columns, dim, op) for dim in names], axis=1)
    parts = {}
    for index in np.unique(indices, axis=0):
        rows = np.flatnonzero((indices == index).all(axis=1))
        parts[tuple(index.tolist())] = {name: column[rows] for name, column in columns.items()}
    return names, list(parts), [function(rows) for rows in parts.values()]


def column_of(table: Any, name: str, op: str) -> np.ndarray:
    """The column `name`, or an error that lists the columns."""
    if name not in table:
        # A `per_object` op that met no object cannot know which columns it would have given.
        if list(table) == ["label"] and not len(table["label"]):
            return np.empty(0)
        names = [str(other) for other in table]
        close = get_close_matches(name, names, 1) or ["size"] * (name in ("area", "volume"))
        hint = f' Did you mean "{close[0]}"?' if close and close[0] in names else ""
        raise InputError(
            f'"{op}" finds no column "{name}" in its table.{hint} The columns are: '
            f"{', '.join(names) or 'none'}."
        )
    return np.asarray(table[name])


def numbers(table: Any, name: str, op: str) -> np.ndarray:
    """The column `name`, which must hold one number in each row."""
    column = column_of(table, name, op)
    if column.dtype.kind not in "biuf" or column.ndim != 1:
        raise InputError(f'"{op}" needs numbers, but the column "{name}" has none. Name another.')
    return column.astype(np.uint8) if column.dtype == bool else column


def labels_of(table: Any, op: str) -> np.ndarray:
    """The column `label`, as integers."""
    labels = numbers(table, "label", op)
    if labels.dtype.kind != "f":
        return labels
    if (wrong := ~np.isfinite(labels) | (labels != np.rint(labels))).any():
        raise InputError(
            f'"{op}" needs whole numbers in the column "label", but finds {labels[wrong][0]}. '
            "Remove that row."
        )
    return labels.astype(np.int64)


def by_label(table: Any, name: str, op: str) -> tuple[np.ndarray, np.ndarray]:
    """The labels in order, each of which must have one row, and their numbers in a column."""
    labels, values = labels_of(table, op), numbers(table, name, op)
    labels, rows, repeats = np.unique(labels, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise InputError(
            f'"{op}" needs one row for each label, but the table has {repeats.max()} for '
            f'the label {labels[repeats.argmax()]}. Choose among them with "filter_table".'
        )
    return labels, values[rows]
