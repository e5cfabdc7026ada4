"""Scalars, tables and meshes as plain arrays, over all their time points and channels."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.index_map import unit_of_lengths
from gfflow.io.source import Values
from gfflow.node.ports import Mesh

Small = tuple[str, np.ndarray, tuple[str, ...], dict[str, Any]]
"""The name, values, dimensions and attributes of a variable."""

UNIT = "unit"
_LENGTHS = re.compile(
    r"^[xyz]$|(^|_)(size|area|volume|surface|perimeter|length|width|height|depth|thickness|radius"
    r"|diameter|feret|axis|distance|position|centroid|centre|center)\d*(_|$)"
)
"""The names of columns that hold a position, a length, an area or a volume."""
_OWN_UNIT = re.compile(r"_(px|pixels?|voxels?|index|count|ratio|fraction|percent|[cmunµ][ml])\d?$")
"""The endings by which such a name says that it is not in the unit of the image."""


def _is_length(column: str) -> bool:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", column).lower().strip("_")
    return bool(_LENGTHS.search(name)) and not _OWN_UNIT.search(name)


def length_unit(values: Values) -> str | None:
    """The unit of a table's lengths. None if it has none, or was not measured in an image."""
    grid = values.spec.grid
    if values.spec.port_type != "table" or grid.with_batch({}).shape == (1,):
        return None
    if not any(_is_length(key) for item in values.items for key in item):
        return None
    return unit_of_lengths(grid) or "unknown"


def with_unit_column(columns: dict[str, np.ndarray], unit: str) -> dict[str, np.ndarray]:
    """`columns`, and last the unit of their lengths, unless they have such a column."""
    if UNIT in columns or not columns:
        return columns
    return columns | {UNIT: np.full(len(next(iter(columns.values()))), unit)}


def columns_of(
    values: Values, name: str = "value", with_unit: bool = True
) -> dict[str, np.ndarray]:
    """The rows of all items, after the indices of their time point and channel.

    A scalar is the column `name`. A table that holds lengths ends with their unit.
    """
    columns, unit = _columns(values, name), with_unit and length_unit(values)
    return with_unit_column(columns, unit) if unit else columns


def _columns(values: Values, name: str) -> dict[str, np.ndarray]:
    grid, items = values.spec.grid, values.items
    if values.spec.port_type == "scalar":
        items = [{name: np.ravel(item)} for item in items]
    if not grid.batch:
        return {key: np.asarray(column) for key, column in items[0].items()}
    keys = list(dict.fromkeys(key for item in items for key in item))
    lengths = [len(next(iter(item.values()), ())) for item in items]
    columns = {}
    for dim in grid.batch:
        indices = [index[dim] for index in grid.batch_indices()]
        columns[f"{dim}_index" if dim in keys else dim] = np.repeat(indices, lengths)
    for key in keys:
        parts = [item.get(key, np.full(n, np.nan)) for item, n in zip(items, lengths, strict=True)]
        columns[key] = np.concatenate([part for part in parts if len(part)] or parts)
    return columns


def scalars_of(values: Values) -> np.ndarray:
    """A scalar over its time points and channels. One of each component has a further axis."""
    array = np.array(values.items)
    return array.reshape((*values.spec.grid.batch.values(), *array.shape[1:]))


def joined(values: Values) -> tuple[Mesh, dict[str, np.ndarray]]:
    """All items as one mesh, and the time point and channel of each of its vertices."""
    meshes: list[Mesh] = values.items
    if not values.spec.grid.batch:
        return meshes[0], {}
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    faces = np.concatenate([m.faces + start for m, start in zip(meshes, starts, strict=False)])
    columns = columns_of(
        Values(replace(values.spec, port_type="table"), [{"xyz": mesh.vertices} for mesh in meshes])
    )
    return Mesh(columns.pop("xyz"), faces), columns


def parts_of(values: Values) -> dict[str, np.ndarray]:
    """The columns of a table, or the vertices and faces of a mesh, as numbers or text."""
    if values.spec.port_type == "mesh":
        mesh, batch = joined(values)
        return {"vertices": mesh.vertices, "faces": mesh.faces, **batch}
    columns = columns_of(values).items()
    return {name: c if c.dtype.kind in "biufc" else c.astype(str) for name, c in columns}


def variables_of(
    name: str, values: Values, dims: tuple[str, ...], taken: set[str]
) -> Iterator[Small]:
    """A table or mesh is a variable for each part, and one that counts its rows or faces."""
    port_type = values.spec.port_type
    if port_type == "scalar":
        array = scalars_of(values)
        further = (f"{name}_axis{k}" for k in range(array.ndim - len(dims)))
        yield name, array, (*dims, *further), {"kind": port_type}
        return
    names, parts = {}, parts_of(values)
    for part, array in parts.items():
        variable = f"{name}_" + "".join("_" if letter in "/\\" else letter for letter in part)
        while variable in taken or variable == f"{name}_row":
            variable += "_"
        taken.add(variable)
        names[part] = variable
        rows = "row" if port_type == "table" else "face" if part == "faces" else "vertex"
        further = (f"{variable}_axis{k}" for k in range(1, array.ndim))
        yield variable, array, (f"{name}_{rows}", *further), {"kind": port_type}
    count = len(parts["faces"] if port_type == "mesh" else next(iter(parts.values()), ()))
    yield name, np.array(count), (), {"kind": port_type, "parts": json.dumps(names)}
