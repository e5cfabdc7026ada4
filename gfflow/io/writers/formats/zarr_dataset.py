"""Zarr: all results as one dataset, laid out as xarray does it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gfflow.core.grid import SPACE
from gfflow.io import spec_text
from gfflow.io.source import Source, Values
from gfflow.io.tabular import Parts, Small, plain, variables_for, variables_of
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.zarr_shards import GrowingArray, ZarrNode, needs_copy, write_array
from gfflow.io.xarray.coordinates import DatasetLayout

CHUNK_ROWS = 2**16
"""Of a table or a mesh. One chunk of each of its parts is in memory at a time."""


def needs_scratch(job: WriteJob) -> bool:
    arrays = [result for result in job.results.values() if isinstance(result, Source)]
    return any(needs_copy(source, job.context.task_bytes) for source in arrays)


def root_attrs(job: WriteJob) -> dict[str, Any]:
    record = {"gfflow": json.dumps(job.context.record)} if job.context.record else {}
    return {"gfflow_format": spec_text.VERSION, **record}


def write(job: WriteJob) -> None:
    write_dataset(job, ZarrNode(job.path), job.results)


def write_dataset(job: WriteJob, group: ZarrNode, results: Mapping[str, Source | Values]) -> None:
    layout = DatasetLayout(
        {name: result.spec for name, result in results.items()}, ["table", "mesh"]
    )
    small: list[Small] = [
        (name, values, (name,)[: values.ndim], attrs)
        for name, (values, attrs) in layout.coordinates.items()
    ]
    members: dict[str, Any] = {}
    for name, result in results.items():
        dims = layout.dims[name]
        if isinstance(result, Values):
            taken = {*results, *members, *(entry[0] for entry in small)}
            if result.spec.port_type == "scalar":
                small += variables_of(name, result, dims, taken)
            else:
                members |= _write_parts(group, name, result, taken)
            continue
        attrs: dict[str, Any] = spec_text.to_attrs(result.spec)
        if result.spec.components:
            attrs["staggered"] = int(result.spec.staggered)
        beside = [axis + dims[-1][1:] for axis in SPACE]
        if scalars := [c for c in beside if c in layout.coordinates and c not in dims]:
            attrs["coordinates"] = " ".join(scalars)
        members[name] = write_array(job, group / name, result, dims, attrs)
    for name, array, dims, attrs in small:
        members[name] = (group / name).small_array(array, dims, attrs)
    # Without this copy of the members' metadata, xarray warns.
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    group.group(root_attrs(job), consolidated_metadata=consolidated)


def _write_parts(group: ZarrNode, name: str, values: Values, taken: set[str]) -> dict[str, Any]:
    """Write the variables of a table or a mesh. Gives their metadata."""
    parts, port_type = Parts(values), values.spec.port_type
    variables, counter = variables_for(name, port_type, parts.forms, taken)
    arrays, attrs = {}, {"kind": port_type}
    for part, (variable, dims) in variables.items():
        shape, dtype = parts.forms[part].shape, plain(np.empty(0, parts.forms[part].dtype)).dtype
        arrays[part] = GrowingArray(group / variable, shape, dtype, dims, attrs, CHUNK_ROWS)
    for page in parts:
        for part, rows in page.items():
            arrays[part].append(plain(rows))
    members = {variables[part][0]: array.metadata for part, array in arrays.items()}
    return members | {name: (group / name).small_array(*counter[1:])}
