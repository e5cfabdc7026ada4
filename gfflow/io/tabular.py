"""Scalars, tables and meshes as plain arrays, over all their time points and channels."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gfflow.core.index_map import unit_of_lengths
from gfflow.io.paging import (
    Columns,
    as_stored,
    first_page,
    joined_tables,
    length_of,
    pages_of,
    table_pages,
)
from gfflow.io.source import Values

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
    if not any(_is_length(key) for item in values.stored for key in first_page(item)):
        return None
    return unit_of_lengths(grid) or "unknown"


def with_unit_column(columns: dict[str, np.ndarray], unit: str) -> dict[str, np.ndarray]:
    """`columns`, and last the unit of their lengths, unless they have such a column."""
    if UNIT in columns or not columns:
        return columns
    return columns | {UNIT: _all(length_of(columns), unit)}


class Form(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


def _forms(pages: Iterable[Columns]) -> dict[str, Form]:
    """Those of the joined columns. An empty page has no say in them, unless all are empty."""
    forms: dict[str, Form] = {}
    for page in pages:
        for name, column in page.items():
            shape, dtype = column.shape, column.dtype
            if (known := forms.get(name)) and not len(column):
                continue
            if known and known.shape[0]:
                shape = (known.shape[0] + len(column), *shape[1:])
                dtype = np.result_type(known.dtype, dtype)
            forms[name] = Form(shape, dtype)
    return forms


class Parts:
    """The columns of a table, or the vertices and faces of a mesh, for all items together.

    A loop gives the next rows of each, so that no more is in memory at a time. A table's rows start
    with the indices of their time point and channel, and end with the unit of any lengths. A scalar
    is a table with the column `name`. A mesh has those indices for each vertex.
    """

    def __init__(self, values: Values, name: str = "value", with_unit: bool = True) -> None:
        self._grid, self._items = values.spec.grid, values.stored
        self._unit = length_unit(values) if with_unit else None
        self._is_mesh = values.spec.port_type == "mesh"
        if values.spec.port_type == "scalar":
            self._items = [{name: np.ravel(item)} for item in values.items]

    @cached_property
    def forms(self) -> dict[str, Form]:
        """The shape and dtype of each whole part."""
        return _forms(self._meshes(as_stored) if self._is_mesh else self._tables(as_stored))

    def __iter__(self) -> Iterator[Columns]:
        pages = self._meshes(pages_of) if self._is_mesh else table_pages(self._tables(pages_of))
        for page in pages:
            yield {name: c.astype(self.forms[name].dtype, copy=False) for name, c in page.items()}

    def whole(self) -> Columns:
        pages = list(self._meshes(as_stored) if self._is_mesh else self._tables(as_stored))
        return pages[0] if len(pages) == 1 else joined_tables(pages)

    def _tables(self, cut: Callable[[Any], Iterable[Any]]) -> Iterator[Columns]:
        keys = list(dict.fromkeys(key for item in self._items for key in first_page(item)))
        for index, item in zip(self._grid.batch_indices(), self._items, strict=True):
            for page in cut(item):
                n = length_of(page)
                columns = {f"{d}_index" if d in keys else d: _all(n, i) for d, i in index.items()}
                columns |= {k: np.asarray(page[k]) if k in page else _all(n, np.nan) for k in keys}
                yield with_unit_column(columns, self._unit) if self._unit else columns

    def _meshes(self, cut: Callable[[Any], Iterable[Any]]) -> Iterator[Columns]:
        count = 0
        for index, item in zip(self._grid.batch_indices(), self._items, strict=True):
            first = np.int64(count)
            for page in cut(item):
                vertices, faces = np.asarray(page.vertices), np.asarray(page.faces)
                batch = {dim: _all(len(vertices), at) for dim, at in index.items()}
                yield {"vertices": vertices, "faces": faces + first if index else faces, **batch}
                count += len(vertices)


def _all(length: int, value: Any) -> np.ndarray:
    """A column of one value, which takes no memory."""
    return np.broadcast_to(value, length)


def columns_of(values: Values, name: str = "value", with_unit: bool = True) -> Columns:
    """All `Parts` at once."""
    whole = Parts(values, name, with_unit).whole()
    return {key: np.require(column, requirements="W") for key, column in whole.items()}


def plain(column: np.ndarray) -> np.ndarray:
    """A column as numbers or text."""
    return column if column.dtype.kind in "biufc" else column.astype(str)


def scalars_of(values: Values) -> np.ndarray:
    """A scalar over its time points and channels. One of each component has a further axis."""
    array = np.array(values.items)
    return array.reshape((*values.spec.grid.batch.values(), *array.shape[1:]))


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
    parts = columns_of(values)
    variables, counter = variables_for(name, port_type, _forms([parts]), taken)
    for part, (variable, own_dims) in variables.items():
        yield variable, plain(parts[part]), own_dims, {"kind": port_type}
    yield counter


def variables_for(
    name: str, port_type: str, forms: Mapping[str, Form], taken: set[str]
) -> tuple[dict[str, tuple[str, tuple[str, ...]]], Small]:
    """The name and the dimensions of each part's variable, and the variable that counts."""
    variables = {}
    for part, form in forms.items():
        variable = f"{name}_" + "".join("_" if letter in "/\\" else letter for letter in part)
        while variable in taken or variable == f"{name}_row":
            variable += "_"
        taken.add(variable)
        rows = "row" if port_type == "table" else "face" if part == "faces" else "vertex"
        further = (f"{variable}_axis{k}" for k in range(1, len(form.shape)))
        variables[part] = variable, (f"{name}_{rows}", *further)
    counted = forms["faces"] if port_type == "mesh" else next(iter(forms.values()), None)
    names = json.dumps({part: variable for part, (variable, _) in variables.items()})
    count = np.array(counted.shape[0] if counted else 0)
    return variables, (name, count, (), {"kind": port_type, "parts": names})
