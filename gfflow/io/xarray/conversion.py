"""Between a Spec and xarray's dimensions, coordinates and attributes.

The coordinates say where an image lies, so it keeps its place when it is sliced, strided, flipped
or transposed.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gfflow.core.grid import ORDER, SPACE, Grid
from gfflow.core.slices import sliced
from gfflow.core.spec import RANKS, Spec
from gfflow.errors import InputError
from gfflow.io.axis_names import letter_of
from gfflow.io.source import Values
from gfflow.io.tabular import UNIT, columns_of, length_unit
from gfflow.io.xarray.coordinates import (
    COMPONENTS,
    Coordinate,
    DatasetLayout,
    origin_and_step,
    slack_of,
)
from gfflow.io.xarray.tables import dataset_of, table_of
from gfflow.node.ports import Mesh

_DIMS = {"s": "c", "v": COMPONENTS[0], "w": COMPONENTS[1], "?": None}
"""The letters that are not themselves the name of a dimension."""


def to_dataset(results: Mapping[str, tuple[Spec, Any]], inputs: Any = None) -> xr.Dataset:
    """A variable for each result, lined up with any DataArrays among the run's `inputs`.

    The data of an array is NumPy or Dask, of `spec.shape`. That of a scalar, table or mesh is a
    `Values`, or a Dask Delayed that gives one.
    """
    layout = DatasetLayout({name: spec for name, (spec, _) in results.items()}, ["table"])
    variables = {
        name: xr.Variable(
            layout.dims[name],
            data if spec.is_array else _value_array(spec, data),
            {"kind": spec.port_type}
            | ({"staggered": int(spec.staggered)} if spec.components else {}),
        )
        for name, (spec, data) in results.items()
    }
    coordinates = {
        name: ((name,)[: each.values.ndim], _as_given(name, each, inputs), each.attrs)
        for name, each in layout.coordinates.items()
    }
    return dataset_of(variables, coordinates)


def _as_given(name: str, coordinate: Coordinate, inputs: Any) -> np.ndarray:
    """The values of a coordinate, but an input's own where the two differ only by rounding.

    xarray lines arrays up by exact equality, and `result - image` would drop the other voxels.
    """
    values, step = coordinate.values, coordinate.attrs.get("spacing")
    for given in inputs.values() if isinstance(inputs, Mapping) else [inputs]:
        if not (step and values.ndim and isinstance(given, xr.DataArray)):
            continue
        for dim in given.dims:
            if _axis(dim) == _axis(name) and (theirs := _numbers(given, str(dim))) is not None:
                theirs, slack = np.sort(theirs), slack_of(theirs, step)
                near = theirs.take(np.searchsorted(theirs, values - slack), mode="clip")
                if np.abs(near - values).max() <= slack:
                    return near
    return values


def _value_array(spec: Spec, data: Any) -> Any:
    if isinstance(data, Values):
        return _gathered(data)
    import dask
    import dask.array as da

    shape = () if spec.port_type == "table" else tuple(spec.grid.batch.values())
    dtype = np.dtype(float if spec.port_type == "scalar" else object)
    return da.from_delayed(dask.delayed(_gathered)(data, dtype), shape, dtype)


def _gathered(values: Values, dtype: np.dtype | None = None) -> np.ndarray:
    port_type, items = values.spec.port_type, values.items
    shape = tuple(values.spec.grid.batch.values())
    if port_type == "scalar" and all(np.isscalar(item) for item in items):
        return np.array(items, dtype).reshape(shape)
    if port_type == "table":
        items, shape = [pd.DataFrame(columns_of(values, with_unit=False))], ()
        if unit := length_unit(values):
            items[0].attrs[UNIT] = unit
    boxed = np.empty(len(items), object)
    for number, item in enumerate(items):
        boxed[number] = item
    return boxed.reshape(shape)


def in_order(
    array: xr.DataArray, port_type: str | None = None, axes: str | None = None
) -> xr.DataArray:
    """`array` with the dimensions component, component2, t, c, z, y, x, and rising coordinates.

    `port_type` is what is wanted of it. `axes` names its dimensions, but for components.
    """
    array = _renamed(array, _names(array, port_type, axes))
    array = array.transpose(*(dim for dim in (*COMPONENTS, *ORDER) if dim in array.dims))
    if 0 in array.shape:
        raise InputError(f"The array is empty: its sizes are {dict(array.sizes)}.")
    for dim in ("t", *SPACE):
        if dim in array.dims and (values := _numbers(array, dim)) is not None:
            array = array.isel({dim: slice(None, None, -1)}) if values[0] > values[-1] else array
    return _with_own_components(array)


def _axis(dim: Hashable) -> str | None:
    letter = letter_of(dim)
    return _DIMS.get(letter, letter)


def _names(array: xr.DataArray, port_type: str | None, axes: str | None) -> dict[Hashable, str]:
    """The axis that each dimension stands for."""
    names: dict[Hashable, Any] = {dim: _axis(dim) for dim in array.dims}
    components = COMPONENTS[: RANKS.get(port_type or "", 0)]
    for dim, component in zip(array.dims, components, strict=False):
        if component not in names.values():
            names[dim] = names[dim] or component
    others = [dim for dim in names if names[dim] not in COMPONENTS]
    if axes and len(axes) == len(others):
        names.update(zip(others, axes.lower(), strict=True))
    elif len(others) <= len(SPACE) and all(str(dim).startswith("dim_") for dim in others):
        names.update(zip(reversed(others), reversed(SPACE), strict=False))
    found = set(names.values())
    is_known = len(found) == len(names) and found <= {*COMPONENTS, *ORDER}
    if not is_known or not found & set(SPACE) or (axes and len(axes) != len(others)):
        raise InputError(
            f"The array's dimensions {array.dims} are not those of an image. Name them t, c, z, y "
            f"and x with .rename(), or give axes= one of those letters for each of {len(others)}."
        )
    return names


def _renamed(array: xr.DataArray, names: Mapping[Hashable, str]) -> xr.DataArray:
    """`array` under plain names, with no coordinates but its own.

    A variable of a Dataset also has the scalar coordinates of all the others.
    """
    spatial = next(str(dim) for dim, axis in names.items() if axis in SPACE)
    suffix = "".join(spatial.partition("_")[1:])
    coordinates: dict[str, Any] = {}
    for axis in SPACE:
        for name in (axis.upper(), axis + suffix):
            if name in array.coords and not (found := array.coords[name].variable).ndim:
                coordinates[axis] = found
    for dim, axis in names.items():
        coordinates.pop(axis, None)
        if dim in array.coords:
            found = array.coords[dim].variable
            coordinates[axis] = axis, found.values, found.attrs
    variable = array.variable.copy(deep=False)
    variable.dims = tuple(names.values())
    return xr.DataArray(variable, coordinates, name=array.name)


def _with_own_components(array: xr.DataArray) -> xr.DataArray:
    """A slice of a field keeps the components that lie in it."""
    dims = tuple(str(dim) for dim in array.dims if dim in SPACE)
    axes = list(Grid(dims, tuple(array.sizes[dim] for dim in dims)).axes)
    for dim in COMPONENTS:
        if dim not in array.dims:
            continue
        labels = array[dim].values.tolist()
        if labels != axes and set(axes) <= set(labels):
            array = array.isel({dim: [labels.index(axis) for axis in axes]})
        elif len(labels) != len(axes):
            raise InputError(
                f"A field over {', '.join(axes)} needs {len(axes)} components, but the array has "
                f"{len(labels)}. Keep all, or pick one as an image with .isel({dim}=0)."
            )
    if "component2" in array.dims and "component" not in array.dims:
        array = array.rename(component2="component")
    return array


def _numbers(array: xr.DataArray, dim: str) -> np.ndarray | None:
    """The coordinates of an axis, if they are numbers or times. Times are in seconds, not dates."""
    if dim not in array.coords:
        return None
    values = array.coords[dim].values
    if values.dtype.kind in "mM":
        return (values - values.min() if values.dtype.kind == "M" else values) / pd.Timedelta("1s")
    return values if values.dtype.kind in "iuf" else None


def _line(array: xr.DataArray, dim: str) -> tuple[float, float, str | None]:
    """The origin, step and unit of an axis."""
    values = _numbers(array, dim)
    if values is None:
        return 0.0, 1.0, None
    coordinate = array.coords[dim]
    hint = coordinate.attrs.get("spacing")
    found = origin_and_step(values, float(hint) if isinstance(hint, float) and hint > 0 else None)
    if found is None:
        raise InputError(
            f'The array\'s coordinates along "{dim}" are not evenly spaced. Put it on an even grid '
            f'with .interp({dim}=…), or take the steps to be 1 with .drop_vars("{dim}").'
        )
    unit = coordinate.attrs.get("units", coordinate.attrs.get("unit"))
    return *found, "s" if coordinate.dtype.kind in "mM" else str(unit) if unit else None


def _direction(array: xr.DataArray) -> Any:
    vectors = [array[d].attrs.get("direction") if d in array.coords else None for d in SPACE]
    missing = [k for k, vector in enumerate(vectors) if vector is None]
    if len(missing) > 1:
        return None
    for k in missing:  # as after a projection along that axis
        normal = np.cross(vectors[k - 1], vectors[k - 2])  # type: ignore[arg-type]
        vectors[k] = normal / np.linalg.norm(normal) + 0.0
    return tuple(map(tuple, np.array(vectors, float).tolist()))


def _grid(array: xr.DataArray) -> Grid:
    dims = tuple(str(dim) for dim in array.dims if dim in ORDER)
    origin: Any
    spacing: Any
    origin, spacing, units = zip(*(_line(array, dim) for dim in SPACE), strict=True)
    if len(stated := set(filter(None, units))) > 1:
        raise InputError(
            f"The array's coordinates are in different units: {', '.join(sorted(stated))}. "
            "Convert them to one."
        )
    time_origin, time_step, time_unit = _line(array, "t")
    names: Any = array["c"].values.tolist() if "c" in array.coords else [None]
    spaces = (array[dim].attrs.get("nifti_space") for dim in SPACE if dim in array.coords)
    return Grid(
        dims,
        tuple(array.sizes[dim] for dim in dims),
        spacing,
        origin,
        next(iter(stated), None),
        _direction(array),
        time_step,
        time_origin,
        time_unit,
        tuple(names) if all(isinstance(name, str) for name in names) else None,
        next((tuple(map(float, space)) for space in spaces if space is not None), None),
    )


def spec_of(array: xr.DataArray, port_type: str | None = None) -> Spec:
    """The spec of `in_order(array, kind)`.

    Its type is `port_type` unless the array's components contradict that.
    """
    array = in_order(array, port_type)
    dtype = array.dtype.newbyteorder("=")
    if rank := sum(dim in array.dims for dim in COMPONENTS):
        attrs = array["component"].attrs | array.attrs
        staggered = rank == 1 and bool(attrs.get("staggered"))
        return Spec(tuple(RANKS)[rank - 1], _grid(array), dtype, staggered)
    if port_type not in ("image", "mask", "labels"):
        # Arithmetic keeps the attribute, though it may leave no labels.
        is_labels = array.attrs.get("kind") == "labels" and dtype.kind in "iu"
        port_type = "mask" if dtype.kind == "b" else "labels" if is_labels else "image"
    return Spec(port_type, _grid(array), dtype)


def values_of(array: xr.DataArray) -> Values | None:
    """The scalars, table or meshes that a variable holds, or None if it is an image."""
    others = [_axis(dim) for dim in array.dims if _axis(dim) not in ("t", "c")]
    if len(others) == 1 and others[0] in SPACE and array.attrs.get("kind") in ("scalar", "mesh"):
        array = in_order(array.compute())  # one for each slice
        spec = Spec(array.attrs["kind"], sliced(_grid(array), str(others[0])))
        return Values(spec, array.values.ravel().tolist())
    if others:
        return None
    array = in_order(array.compute().expand_dims(x_of_values=1))
    items = array.values.ravel().tolist()
    if isinstance(items[0], pd.DataFrame):
        return Values(Spec("table", _grid(array)), [table_of(item) for item in items])
    return Values(Spec("mesh" if isinstance(items[0], Mesh) else "scalar", _grid(array)), items)
