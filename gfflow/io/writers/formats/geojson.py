"""Contours as GeoJSON: a LineString for each line."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gfflow.core.pages import whole_bytes
from gfflow.core.sizes import format_bytes
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.paging import as_stored, as_whole, first_page
from gfflow.io.source import Values
from gfflow.io.writers.job import WriteJob

_NO_SURFACES = "GeoJSON holds the lines of a 2D image, not a surface. Write a .ply or an .stl."
_GROWTH = 10
"""How many times its own bytes a mesh takes while its lines are traced."""


def refusal(spec: Spec) -> str | None:
    return _NO_SURFACES if len(spec.grid.axes) == 3 else None


def chains(segments: np.ndarray) -> Iterator[list[int]]:
    """The vertices of each line that directed segments form. A closed line ends on its first."""
    onward = defaultdict(list)
    for start, end in segments[::-1].tolist():
        onward[start].append(end)
    count = segments.max(initial=0) + 1
    surplus = np.subtract(*(np.bincount(ends, minlength=count) for ends in segments.T))
    # Open lines go first, from their starts, so that none is entered halfway.
    starts = np.repeat(np.arange(count), np.maximum(surplus, 0))
    for start in np.concatenate([starts, segments[:, 0]]).tolist():
        line = [start]
        while onward.get(line[-1]):
            line.append(onward[line[-1]].pop())
        if len(line) > 1:
            yield line


def _features(values: Values) -> Iterator[dict[str, Any]]:
    is_flat = not any(p.vertices[:, 2].any() for item in values.stored for p in as_stored(item))
    for index, item in zip(values.spec.grid.batch_indices(), values.stored, strict=True):
        mesh = as_whole(item)
        points = mesh.vertices[:, : 2 if is_flat else 3]
        for line in chains(mesh.faces.astype(np.intp)):
            yield {
                "type": "Feature",
                "geometry": {"type": "LineString", "coordinates": points[line].tolist()},
                "properties": {**index, "closed": line[0] == line[-1]},
            }


def write(job: WriteJob) -> None:
    if any(first_page(item).faces.shape[1] != 2 for item in job.values.stored):
        raise InputError(f"{job.shown}: {_NO_SURFACES}")
    needed = _GROWTH * max(map(whole_bytes, job.values.stored))
    if job.context.room is not None and needed > job.context.room:
        raise InputError(
            f"{job.shown}: joining the segments into lines takes {format_bytes(needed)} of memory, "
            "which the budget lacks. Raise --memory, or write a .ply, which can be of any size."
        )
    with open(job.path, "w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, feature in enumerate(_features(job.values)):
            file.write(f"{',' * bool(number)}\n{json.dumps(feature)}")
        file.write("\n]}\n")
