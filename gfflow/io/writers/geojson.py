"""Contours as GeoJSON: a LineString for each line."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.source import Values
from gfflow.io.writers.job import Job

_NO_SURFACES = "GeoJSON holds the lines of a 2D image, not a surface. Write a .ply or an .stl."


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
    is_flat = not any(mesh.vertices[:, 2].any() for mesh in values.items)
    for index, mesh in zip(values.spec.grid.batch_indices(), values.items, strict=True):
        points = mesh.vertices[:, : 2 if is_flat else 3]
        for line in chains(mesh.faces.astype(np.intp)):
            yield {
                "type": "Feature",
                "geometry": {"type": "LineString", "coordinates": points[line].tolist()},
                "properties": {**index, "closed": line[0] == line[-1]},
            }


def write(job: Job) -> None:
    if any(mesh.faces.shape[1] != 2 for mesh in job.values.items):
        raise InputError(f"{job.shown}: {_NO_SURFACES}")
    with open(job.path, "w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, feature in enumerate(_features(job.values)):
            file.write(f"{',' * bool(number)}\n{json.dumps(feature)}")
        file.write("\n]}\n")
