"""Joining tables, choosing their rows, and computing new columns."""

from typing import Annotated, Any, Literal

import numpy as np

from gfflow import InputError, Pages, Table, formula, param
from gfflow_nodes._shared.kernels.runs import find
from gfflow_nodes._shared.ranges import High, Low, check_range, within
from gfflow_nodes.tables.columns import FRAME_COLUMNS, Column, as_columns, column_of, numbers


@formula(check=check_range, examples=[{"column": "size", "low": 3, "high": 20}])
def filter_table(
    table: Pages[Table], *, column: Column, low: Low = None, high: High = None
) -> Pages[Table]:
    """Keep the rows of a table that have low ≤ value ≤ high in a column.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.measure(np.array([[1, 0, 2, 2, 0, 3]] * 2))
    >>> ops.filter_table(table, column="size", low=3)["label"].tolist()
    [2]
    """

    def kept(page: Table) -> Table:
        rows = within(numbers(page, column, "filter_table"), low, high)
        return {name: values[rows] for name, values in page.items()}

    return Pages(map(kept, table))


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
    other_on="label", each spot gets the columns of its cell. Rows match only within one time point
    and channel.

    Examples
    --------
    >>> from gfflow import ops
    >>> nuclei, cells = {"label": [1, 2], "size": [4, 5]}, {"label": [2, 1], "size": [50, 40]}
    >>> ops.join_tables(nuclei, cells, suffixes=["_nucleus", "_cell"])
    {'label': array([1, 2]), 'size_nucleus': array([4, 5]), 'size_cell': array([40, 50])}
    """
    key = on if other_on is None else other_on
    left, right = as_columns(table), as_columns(other)
    # In a direct call, a table holds the rows of all time points and channels.
    frames = [dim for dim in FRAME_COLUMNS if dim in left and dim in right and dim not in (on, key)]
    found, rows = _matches(
        [column_of(left, name, "join_tables") for name in (on, *frames)],
        [column_of(right, name, "join_tables") for name in (key, *frames)],
    )
    right = {name: values[rows] for name, values in right.items() if name not in (key, *frames)}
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


def _matches(own: list[np.ndarray], others: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Which rows of the columns `own` are among those of `others`, and where each of them is."""
    wanted, keys = np.zeros(len(own[0]), np.int64), np.zeros(len(others[0]), np.int64)
    for a, b in zip(own, others, strict=True):
        if (a.dtype.kind in "biuf") != (b.dtype.kind in "biuf") and len(a) and len(b):
            raise InputError('"join_tables" cannot match numbers with text. Name other columns.')
        # Each row becomes one number, with a digit for each column. The digit 0 matches nothing.
        values, digits = np.unique(b, return_inverse=True)
        found, at = find(values, a)
        wanted, keys = wanted * (len(values) + 1), keys * (len(values) + 1) + digits + 1
        wanted[found] += at + 1
    keys, rows, repeats = np.unique(keys, return_index=True, return_counts=True)
    if (repeats > 1).any():
        repeated = others[0][rows[repeats.argmax()]]
        raise InputError(
            f'"join_tables" finds {repeats.max()} rows for {repeated} in "other", '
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
    table: Pages[Table],
    *,
    name: Annotated[str, param("The name of the new column.")],
    left: Annotated[str | float, param("A column's name, or a number.", port=True)],
    operation: Annotated[
        Literal["add", "subtract", "multiply", "divide"], param("What is done with the two.")
    ],
    right: Annotated[str | float, param("A column's name, or a number.", port=True)],
) -> Pages[Table]:
    """Add a column that is the sum, difference, product or ratio of two columns or numbers.

    A division by 0 gives NaN. A column of the same name is replaced.

    Examples
    --------
    >>> from gfflow import ops
    >>> table = {"inner": [30, 8], "ring": [10, 16]}
    >>> ops.compute_column(table, name="ratio", left="inner", operation="divide", right="ring")
    {'inner': array([30,  8]), 'ring': array([10, 16]), 'ratio': array([3. , 0.5])}
    """

    def operand(page: Table, given: Any) -> np.ndarray:
        values = numbers(page, given, "compute_column") if isinstance(given, str) else given
        return np.full(len(next(iter(page.values()), ())), values, np.float64)

    def extended(page: Table) -> Table:
        a, b = operand(page, left), operand(page, right)
        if operation == "divide":
            b[b == 0] = np.nan
        return page | {name: getattr(np, operation)(a, b)}

    return Pages(map(extended, table))
