"""Zarr: all results as one dataset, laid out as xarray does it."""

import json
from collections.abc import Mapping
from typing import Any

from gfflow.core.grid import SPACE
from gfflow.io import spec_text
from gfflow.io.coordinates import Layout
from gfflow.io.source import Source, Values
from gfflow.io.tabular import Small, variables_of
from gfflow.io.writers.job import Job
from gfflow.io.writers.zarr_shards import Node, needs_copy, write_array


def needs_scratch(job: Job) -> bool:
    arrays = [result for result in job.results.values() if isinstance(result, Source)]
    return any(needs_copy(source, job.context.task_bytes) for source in arrays)


def root_attrs(job: Job) -> dict[str, Any]:
    record = {"gfflow": json.dumps(job.context.record)} if job.context.record else {}
    return {"gfflow_format": spec_text.VERSION, **record}


def write(job: Job) -> None:
    write_dataset(job, Node(job.path), job.results)


def write_dataset(job: Job, group: Node, results: Mapping[str, Source | Values]) -> None:
    layout = Layout({name: result.spec for name, result in results.items()}, ["table", "mesh"])
    small: list[Small] = [
        (name, values, (name,)[: values.ndim], attrs)
        for name, (values, attrs) in layout.coordinates.items()
    ]
    members = {}
    for name, result in results.items():
        dims = layout.dims[name]
        if isinstance(result, Values):
            small += variables_of(name, result, dims, {*results, *(entry[0] for entry in small)})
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
