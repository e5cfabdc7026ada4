"""Joining tables, choosing their rows, and computing new columns."""

from typing import Annotated, Any, Literal

import numpy as np

from gfflow import InputError, Table, formula, param
from gfflow_nodes._shared.ranges import High, Low, check_range, within
from gfflow_nodes._shared.runs import find
from gfflow_nodes.tables.columns import Column, as_columns, column_of, numbers


@formula(check=check_range, examples=[{"column": "size", "low": 3, "high": 20}])
def filter_table(table: Table, *, column: Column, low: Low = None, high: High = None) -> Table:
    """Keep the rows of a table that have low ≤ value ≤ high in a column.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.measure(np.array([[1, 0, 2, 2, 0, 3]] * 2))
    >>> ops.filter_table(table, column="size", low=3)["label"].tolist()
    [2]
    """
    rows = within(numbers(table, column, "filter_table"), low, high)
    return {name: values[rows] for name, values in as_columns(table).items()}


@formula(examples=[{}, {"how": "inner", "suffixes": ["_a", "_b"]}])
def join_tables(
    table: Table,
    other: Table,
    *,
    on: Annotated[str, param("The column by which rows are matched.")] = "label",
    other_on: Annotated[str | None, param("That column's name in `other`, if it differs.")] = None,
    how: Annotated[
        Literal["left", "inner"],
        param('A row with no match: "left" keeps it, with NaN; "inner" drops it.'),
    ] = "left",
    suffixes: Annotated[
        tuple[str, str], param("What is added to a name that both tables have, in each of them.")
    ] = ("", "_other"),
) -> Table:
    """Put two tables side by side: each row of `table` gets the matching row of `other`.

    Several rows of `table` may match the same row of `other`: with on="parent" and
    other_on="label", each spot gets the columns of its cell.

    Examples
    --------
    >>> from gfflow import ops
    >>> nuclei, cells = {"label": [1, 2], "size": [4, 5]}, {"label": [2, 1], "size": [50, 40]}
    >>> ops.join_tables(nuclei, cells, suffixes=["_nucleus", "_cell"])
    {'label': array([1, 2]), 'size_nucleus': array([4, 5]), 'size_cell': array([40, 50])}
    """
    key = on if other_on is None else other_on
    found, rows = _matches(
        column_of(table, on, "join_tables"), column_of(other, key, "join_tables")
    )
    left = as_columns(table)
    right = {name: values[rows] for name, values in as_columns(other).items() if name != key}
    if how == "inner":
        left = {name: values[found] for name, values in left.items()}
    elif not found.all():
        right = {name: _with_gaps(values, found) for name, values in right.items()}
    joined = {name + suffixes[0] * (name in right and name != on): c for name, c in left.items()}
    joined |= {name + suffixes[1] * (name in left): c for name, c in right.items()}
    if len(joined) < len(left) + len(right):
        raise InputError(
            f'With the suffixes {list(suffixes)}, "join_tables" would give two columns the same '
            "name. Give other suffixes."
        )
    return joined


def _matches(wanted: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of `wanted` are among `keys`, and the row of each that is."""
    if (wanted.dtype.kind in "biuf") != (keys.dtype.kind in "biuf") and len(wanted) and len(keys):
        raise InputError('"join_tables" cannot match numbers with text. Name other columns.')
    keys, rows, repeats = np.unique(keys, return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise InputError(
            f'"join_tables" finds {repeats.max()} rows for {keys[repeats.argmax()]} in "other", '
            'but needs at most one. Swap the two tables, or choose rows with "filter_table".'
        )
    found, at = find(keys, wanted)
    return found, rows[at]


def _with_gaps(values: np.ndarray, found: np.ndarray) -> np.ndarray:
    is_text = values.dtype.kind not in "biuf"
    gap, dtype = ("", values.dtype) if is_text else (np.nan, np.dtype(np.float64))
    out = np.full((len(found), *values.shape[1:]), gap, dtype)
    out[found] = values
    return out


@formula(examples=[{"name": "half", "left": "size", "operation": "divide", "right": 2}])
def compute_column(
    table: Table,
    *,
    name: Annotated[str, param("The name of the new column.")],
    left: Annotated[str | float, param("A column's name, or a number.", port=True)],
    operation: Annotated[
        Literal["add", "subtract", "multiply", "divide"], param("What is done with the two.")
    ],
    right: Annotated[str | float, param("A column's name, or a number.", port=True)],
) -> Table:
    """Add a column that is the sum, difference, product or ratio of two columns or numbers.

    A division by 0 gives NaN. A column of the same name is replaced.

    Examples
    --------
    >>> from gfflow import ops
    >>> table = {"inner": [30, 8], "ring": [10, 16]}
    >>> ops.compute_column(table, name="ratio", left="inner", operation="divide", right="ring")
    {'inner': array([30,  8]), 'ring': array([10, 16]), 'ratio': array([3. , 0.5])}
    """
    columns = as_columns(table)

    def operand(given: Any) -> np.ndarray:
        values = numbers(columns, given, "compute_column") if isinstance(given, str) else given
        return np.full(len(next(iter(columns.values()), ())), values, np.float64)

    a, b = operand(left), operand(right)
    if operation == "divide":
        b[b == 0] = np.nan
    return columns | {name: getattr(np, operation)(a, b)}
