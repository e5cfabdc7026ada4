"""Keeping and painting objects by their rows in a table."""

from typing import Annotated, Any

import numpy as np

from gfflow import Context, Image, Labels, Scalar, Table, composite, formula, local, param
from gfflow_nodes._shared.kernels.runs import label_dtype, replaced
from gfflow_nodes._shared.ranges import High, Low, check_range, within
from gfflow_nodes.objects.labelling import as_labels
from gfflow_nodes.tables.columns import Column, by_frame, by_label, labels_of, numbers


def _check_choice(column: str | None, low: Any, high: Any) -> None:
    if column is not None:
        check_range(low, high)
    elif low is not None or high is not None:
        raise ValueError('low and high need a "column" to which they apply. Name one.')


@composite(check=_check_choice, examples=[{"column": "size", "low": 3}])
def keep_objects(
    labels: Labels,
    table: Table,
    *,
    column: Annotated[
        str | None, param("The column to go by. Without it, every object with a row stays.")
    ] = None,
    low: Low = None,
    high: High = None,
    ctx: Context,
) -> Labels:
    """Keep the objects whose row in a table has low ≤ value ≤ high in a column.

    The table's column `label` says which object a row is about. Objects with no row are removed,
    and the others keep their numbers. A mask is labelled first, as `measure` does.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels = np.array([[1, 0, 2, 2, 0, 3]] * 2)
    >>> ops.keep_objects(labels, ops.measure(labels), column="size", high=2)[0]
    array([1, 0, 0, 0, 0, 3])
    """
    chosen = _chosen(table, dims=tuple(ctx.grid.batch), column=column, low=low, high=high)
    return _kept(as_labels(labels), chosen)


@formula()
def _chosen(
    table: Table, *, dims: tuple[str, ...], column: str | None, low: Any, high: Any
) -> Scalar:
    def chosen(rows: Table) -> tuple[np.ndarray, np.ndarray]:
        labels = labels_of(rows, "keep_objects")
        if column is not None:
            labels = labels[within(numbers(rows, column, "keep_objects"), low, high)]
        labels = np.sort(labels)
        return labels, labels

    return by_frame(chosen, table, dims, "keep_objects")


def _of_this_frame(frames: Any, ctx: Context) -> tuple[np.ndarray, np.ndarray]:
    """Of what `by_frame` gives, the labels and values for a block."""
    names, indices, results = frames
    index = tuple(ctx.item[dim] for dim in names)
    return results[indices.index(index)] if index in indices else (np.zeros(0, int), np.zeros(0))


@local(cost=2, workspace=48, dtype=label_dtype)
def _kept(labels: Labels, chosen: Scalar, *, ctx: Context) -> Labels:
    keys, values = _of_this_frame(chosen, ctx)
    return replaced(labels, keys, values.astype(labels.dtype, copy=False))


@composite(examples=[{"column": "size"}])
def paint_objects(
    labels: Labels,
    table: Table,
    *,
    column: Column,
    background: Annotated[
        float, param("The value outside the objects, and of those with no row or an empty cell.")
    ] = 0.0,
    ctx: Context,
) -> Image:
    """Fill each object with its value in a column of a table, to see a measurement as a map.

    The table's column `label` says which object a row is about. The result is float64, so that
    counts and label numbers stay exact. A mask is labelled first, as `measure` does.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels = np.array([[1, 0, 2, 2]] * 2)
    >>> ops.paint_objects(labels, ops.measure(labels), column="size")[0]
    array([2., 0., 4., 4.])
    """
    values = _values(table, dims=tuple(ctx.grid.batch), column=column)
    return _painted(as_labels(labels), values, background=background)


@formula()
def _values(table: Table, *, dims: tuple[str, ...], column: str) -> Scalar:
    def painted(rows: Table) -> tuple[np.ndarray, np.ndarray]:
        labels, values = by_label(rows, column, "paint_objects")
        is_painted = (labels != 0) & np.isfinite(values)
        return labels[is_painted], values[is_painted].astype(np.float64)

    return by_frame(painted, table, dims, "paint_objects")


@local(cost=2, workspace=48, dtype="float64")
def _painted(labels: Labels, values: Scalar, *, background: float, ctx: Context) -> Image:
    return replaced(labels, *_of_this_frame(values, ctx), background)
