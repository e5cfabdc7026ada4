"""Tables and meshes in xarray: one object each in memory, and plain variables when stored.

xarray stores no Python object. So a result that has one is of a subclass, whose `to_zarr` and
`to_netcdf` first spread it over a variable for each column, just as `gfflow.save` does.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.axis_names import letter_of
from gfflow.io.source import Values
from gfflow.io.tabular import UNIT, variables_of, with_unit_column
from gfflow.node.ports import Mesh


def table_of(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """The columns of a DataFrame, after those of its index if that has names, and their unit."""
    unit = frame.attrs.get(UNIT)
    frame = frame.reset_index() if any(frame.index.names) else frame
    columns = {str(name): column.to_numpy() for name, column in frame.items()}
    return with_unit_column(columns, unit) if isinstance(unit, str) else columns


def _is_boxed(array: xr.DataArray | xr.Variable) -> bool:
    return array.dtype == object and array.attrs.get("kind") in ("table", "mesh")


def _values(name: Hashable, variable: xr.Variable) -> Values:
    variable = variable.transpose(*sorted(variable.dims, key=letter_of, reverse=True))
    dims, items = [letter_of(dim) for dim in variable.dims], list(variable.values.flat)
    port_type = variable.attrs["kind"]
    wanted = Mesh if port_type == "mesh" else pd.DataFrame
    is_known = all(isinstance(item, wanted) for item in items)
    if not (items and is_known and dims in ([], ["t"], ["c"], ["t", "c"])):
        raise InputError(
            f'"{name}" is no longer one {port_type} for each time point and channel. Write each '
            "with gfflow.save."
        )
    items = items if port_type == "mesh" else [*map(table_of, items)]
    return Values(Spec(port_type, Grid((*dims, "x"), (*variable.shape, 1))), items)


def _spread(dataset: xr.Dataset) -> xr.Dataset:
    """A plain Dataset, with no table or mesh as an object."""
    names = [name for name, array in dataset.data_vars.items() if _is_boxed(array)]
    plain = xr.Dataset(dataset.data_vars, dataset.coords, dataset.attrs)
    plain.encoding = dataset.encoding
    boxed = plain[names].compute()  # together, as they may share work
    taken = {str(name) for name in plain.variables}
    for name in names:
        found = variables_of(str(name), _values(name, boxed[name].variable), (), taken)
        for part, array, dims, attrs in found:
            plain[part] = dims, array.astype(object) if array.dtype.kind == "U" else array, attrs
    return plain


class Dataset(xr.Dataset):
    __doc__ = xr.Dataset.__doc__
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        if isinstance(found, xr.DataArray) and _is_boxed(found):
            return DataArray(found.variable, found.coords, name=found.name)
        return found

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:
        """As xarray's. A table or mesh NAME becomes a variable NAME_PART for each of its parts."""
        return _spread(self).to_zarr(*arguments, **options)

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """As xarray's. A table or mesh NAME becomes a variable NAME_PART for each of its parts."""
        return _spread(self).to_netcdf(*arguments, **options)


class DataArray(xr.DataArray):
    __doc__ = xr.DataArray.__doc__
    __slots__ = ()

    def _frame(self) -> pd.DataFrame | None:
        """The DataFrame, if this is one table. A lazy one is computed."""
        is_table = _is_boxed(self) and self.attrs["kind"] == "table" and not self.ndim
        return self.values.item() if is_table else None

    def to_pandas(self) -> Any:
        """As xarray's, but a table gives its DataFrame."""
        return super().to_pandas() if (frame := self._frame()) is None else frame

    def to_dataframe(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """As xarray's, but a table gives its DataFrame."""
        frame = self._frame()
        return super().to_dataframe(*arguments, **options) if frame is None else frame

    def _repr_html_(self) -> str:
        frame: Any = None if self.chunks is not None else self._frame()
        return (None if frame is None else frame._repr_html_()) or super()._repr_html_()

    def _stored(self) -> Any:
        if not _is_boxed(self):
            return xr.DataArray(self)
        return _spread(self.to_dataset(name=self.name or self.attrs["kind"]))

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:
        """As `Dataset.to_zarr`."""
        return self._stored().to_zarr(*arguments, **options)

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """As `Dataset.to_netcdf`."""
        return self._stored().to_netcdf(*arguments, **options)


def dataset_of(variables: dict[str, xr.Variable], coordinates: dict[str, Any]) -> xr.Dataset:
    """It is xarray's own Dataset unless it has a table or a mesh."""
    kind = Dataset if any(map(_is_boxed, variables.values())) else xr.Dataset
    return kind(variables, coordinates)
