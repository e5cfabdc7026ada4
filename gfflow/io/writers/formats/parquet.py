"""Tables and scalars as Parquet, through the extra "parquet"."""

import json
from importlib.util import find_spec
from typing import Any

import numpy as np

from gfflow.core.spec import Spec
from gfflow.io.tabular import UNIT, Parts, length_unit
from gfflow.io.writers.job import WriteJob

FORMAT = 1


def refusal(spec: Spec) -> str | None:
    if find_spec("pyarrow") is None:
        return 'Parquet needs pyarrow. Install it with pip install "gfflow[parquet]", or use .csv.'
    return None


def _arrow(column: np.ndarray) -> Any:
    """A column with further axes becomes one of lists."""
    import pyarrow as pa

    flat = column.reshape(-1)
    if flat.dtype.kind in "biufMm":
        array = pa.array(flat)
    else:
        array = pa.array([*map(_text, flat.tolist())], pa.string())
    for length in reversed(column.shape[1:]):
        array = pa.FixedSizeListArray.from_arrays(array, length)
    return array


def _text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if value is None or (isinstance(value, float) and value != value) else str(value)


def write(job: WriteJob) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    [name] = job.results
    parts, metadata = Parts(job.values, name), {"gfflow_values": str(FORMAT)}
    if unit := length_unit(job.values):
        metadata["PANDAS_ATTRS"] = json.dumps({UNIT: unit})  # which `read_parquet` puts in `attrs`
    empty = {key: _arrow(np.empty((0, *f.shape[1:]), f.dtype)) for key, f in parts.forms.items()}
    schema = pa.table(empty, metadata=metadata).schema
    with open(job.path, "wb") as file, pq.ParquetWriter(file, schema) as writer:
        for page in parts:
            writer.write_table(pa.table([*map(_arrow, page.values())], schema=schema))
