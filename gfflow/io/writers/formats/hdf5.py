"""HDF5: a dataset for each array or scalar, and a group for each table or mesh."""

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import h5py
import numpy as np

from gfflow.core.units import nearest_of
from gfflow.errors import InputError
from gfflow.io import spec_text
from gfflow.io.files.folder import Folder
from gfflow.io.files.hdf5_files import open_hdf5
from gfflow.io.remote.faults import is_passing
from gfflow.io.source import Source, Values
from gfflow.io.tabular import Parts, plain, scalars_of
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import sizes_of
from gfflow.io.writers.voxel_stream import VoxelStream


def taken(place: Folder, members: Iterable[str], shown: str) -> list[str]:
    """Those of `members` that a file has already. Refuses any that would replace other data."""

    def look(where: Any) -> list[str]:
        try:
            file = open_hdf5(where)
        except OSError as error:
            if is_passing(error) and not place.is_local:
                raise
            raise InputError(
                f"{shown}: cannot be added to, as it is no HDF5 file or is being written. "
                "Give another path."
            ) from None
        with file:
            return [member for member in members if _is_taken(file, member, shown)]

    return look(place.url) if place.is_local else place.remote.looking_at(look)


def _is_taken(group: Any, member: str, shown: str) -> bool:
    *parents, name = filter(None, member.split("/"))
    for parent in parents:
        if (link := group.get(parent, getlink=True)) is None:
            return False
        if not isinstance(link, h5py.HardLink) or not isinstance(group[parent], h5py.Group):
            raise InputError(f'{shown}::{member}: "{parent}" is not a group. Give another name.')
        group = group[parent]
    found = group.get(name)
    if isinstance(found, h5py.Group) and found.attrs.get("kind") not in ("table", "mesh"):
        raise InputError(
            f"{shown}::{member}: is a group, which is never replaced. Name a dataset in it."
        )
    return group.get(name, getlink=True) is not None


def write(job: WriteJob) -> None:
    members = {
        name: VoxelStream.of(job, result, list(sizes_of(result.spec)), result.spec.dtype)
        if isinstance(result, Source)
        else result
        for name, result in job.results.items()
    }
    job.once(partial(_write, job.path, job.base, members, job.context.record))


def _write(
    path: str,
    base: str | None,
    members: Mapping[str, VoxelStream | Values],
    record: Mapping[str, Any] | None,
) -> None:
    # Writing into the user's file would spoil all of it if the run were killed.
    if base and os.path.exists(base):
        shutil.copy(base, path)
    elif base:
        Folder(base).remote.download(path)
    with h5py.File(path, "r+" if base else "w", locking=False) as file:
        for name, member in members.items():
            if file.get(name, getlink=True) is not None:
                del file[name]
            node = (_array if isinstance(member, VoxelStream) else _values)(file, name, member)
            if record:
                node.attrs["gfflow"] = json.dumps(record)


def _array(file: Any, name: str, stream: Any) -> Any:
    spec = stream.source.spec
    dataset = file.create_dataset(name, spec.shape, spec.dtype)
    dataset.attrs.update(spec_text.to_attrs(spec))
    for dim, label in zip(dataset.dims, stream.sizes, strict=True):
        dim.label = label
    unit, factor = nearest_of(spec.grid.unit, ["um"])
    if unit:  # as Fiji's HDF5 plugin has it
        dataset.attrs["element_size_um"] = np.multiply(spec.grid.spacing, factor)
    for region in stream.regions():
        dataset[region] = stream.read(region)
    return dataset


def _storable(array: np.ndarray) -> np.ndarray:
    return array.astype(h5py.string_dtype()) if array.dtype.kind in "UO" else array


def _values(file: Any, name: str, values: Any) -> Any:
    if values.spec.port_type == "scalar":
        node = file.create_dataset(name, data=_storable(scalars_of(values)))
    else:
        node = file.create_group(name, track_order=True)
        parts = Parts(values)
        datasets = {
            part: node.create_dataset(part, shape, _storable(plain(np.empty(0, dtype))).dtype)
            for part, (shape, dtype) in parts.forms.items()
        }
        done = dict.fromkeys(datasets, 0)
        for page in parts:
            for part, rows in page.items():
                if len(rows):
                    datasets[part][done[part] : done[part] + len(rows)] = _storable(plain(rows))
                    done[part] += len(rows)
    node.attrs.update(kind=values.spec.port_type, gfflow_format=spec_text.VERSION)
    return node
