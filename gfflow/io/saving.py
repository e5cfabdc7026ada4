"""Whatever a caller wants saved, as named results."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.opening import ReadOptions, open_source
from gfflow.io.readers.sliced import is_instance
from gfflow.io.source import Source, Values
from gfflow.node.ports import Mesh

_NOWHERE = Grid(("x",), (1,))


def results_of(data: Any, options: ReadOptions) -> dict[str, Source | Values]:
    """The variables of a Dataset, or one result under its own name or that of its type."""
    if is_instance(data, "xarray", "Dataset"):
        if not data.data_vars:
            raise InputError("The Dataset has no variables, so there is nothing to save.")
        return {str(name): _result(array, options) for name, array in data.data_vars.items()}
    result = _result(data, options)
    name = data.name if is_instance(data, "xarray", "DataArray") else None
    # xarray names an unnamed array after the Dask array in it.
    if not isinstance(name, str) or name == getattr(data.data, "name", None):
        name = "image" if result.spec.is_array else result.spec.port_type
    return {name: result}


def record_of(data: Any) -> Mapping[str, Any] | None:
    """The record of the run that gave a Dataset."""
    try:
        record = json.loads(data.attrs["gfflow"])
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return record if isinstance(record, dict) and "gfflow_record" in record else None


def _result(data: Any, options: ReadOptions) -> Source | Values:
    if isinstance(data, Mesh):
        return Values(Spec("mesh", _NOWHERE), [data])
    if isinstance(data, Real):
        return Values(Spec("scalar", _NOWHERE), [data])
    if isinstance(data, dict) or is_instance(data, "pandas", "DataFrame"):
        return Values(Spec("table", _NOWHERE), [_table(data)])
    if is_instance(data, "xarray", "DataArray"):
        from gfflow.io.xarray.conversion import values_of

        if not options.axes and (values := values_of(data)):
            return values
    return open_source(data, options)


def _table(data: Any) -> dict[str, Any]:
    import pandas as pd

    from gfflow.io.xarray.tables import table_of

    try:
        return table_of(data if isinstance(data, pd.DataFrame) else pd.DataFrame(data))
    except ValueError as error:
        raise InputError(
            f"A dict is saved as a table, but this is none: {error}. Give columns of one length, "
            "or images in an xarray.Dataset."
        ) from None
