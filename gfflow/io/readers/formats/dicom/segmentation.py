"""DICOM segmentations, which store each segment on its own and may leave out empty slices."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.readers.formats.dicom.geometry import axes_of, by_place, grid_of
from gfflow.io.readers.formats.dicom.header import Frame, Header
from gfflow.io.readers.formats.dicom.pixels import Plane, Planes
from gfflow.io.readers.formats.dicom.stack import stacked
from gfflow.io.readers.geometry import EVEN
from gfflow.io.readers.interface import Derived, ReadOptions, StoredImage, Voxels

AS_CHANNELS = "segments"
ONE = "segment-"
"""The parts of a path that ask for a channel for each segment, and for one segment by number."""
MOST_SLICES = 100_000


def segmentation(
    location: str,
    frames: Sequence[Frame],
    header: Header,
    options: ReadOptions,
    is_volume: bool,
    as_channels: bool,
) -> StoredImage | None:
    """An even stack. None if the frames have no positions, or a segment has several at one."""
    if frames[0].position is None:
        return None
    grid = replace(grid_of(frames[0]), unit="mm")
    in_plane, normal = axes_of(frames[0], grid)
    places = by_place(location, frames, normal, in_plane)
    by_segment = [{frame.segment: frame.plane for frame in there} for there in places]
    if sum(map(len, by_segment)) < len(frames):
        return None
    points = np.array([there[0].position for there in places])
    taken, points, notes = _slices(points, normal, [there[0].thickness or 0 for there in places])
    numbers = sorted({frame.segment for frame in frames})
    planes: list[Plane | None] = [
        None if place is None else by_segment[place].get(number)
        for number in numbers
        for place in taken
    ]
    lead = {"z": len(taken)} if len(taken) > 1 or is_volume else {}
    voxels: Voxels
    is_fractional = header.segmentation == "FRACTIONAL"
    if len(numbers) == 1:
        voxels = Planes(planes, tuple(lead.values()))
    elif as_channels or is_fractional or header.segments_overlap:
        lead = {"c": len(numbers), **lead}
        voxels = Planes(planes, tuple(lead.values()))
        grid = replace(grid, channels=tuple(f"segment {number}" for number in numbers))
        notes.append(f"Each segment is a channel. For one of them, open PATH::{ONE}{numbers[0]}.")
    else:
        voxels = _SegmentNumbers(location, Planes(planes, (len(numbers), *lead.values())), numbers)
        notes.append(
            f"The {len(numbers)} segments are labels, each with its number. For one of them, open "
            f"PATH::{ONE}{numbers[0]}."
        )
    port_type = None if is_fractional else "labels"
    names = {number: header.segment_names.get(number, "") for number in numbers if number}
    listed = ", ".join(f"{number} {name}".strip() for number, name in names.items())
    found = StoredImage("DICOM", voxels, "".join(lead) + "yx", grid, port_type, notes=tuple(notes))
    found = replace(found, details={"segments": listed} if listed else {})
    return stacked(location, found, points, in_plane, normal, options)


def _slices(
    points: np.ndarray, normal: np.ndarray, thicknesses: list[float]
) -> tuple[list[int | None], np.ndarray, list[str]]:
    """For each slice, which of `points` it is, or None if it is empty; its position; and notes."""
    gaps = np.diff(points @ normal)
    if not gaps.size:
        return [0], points, []
    least = float(gaps.min())
    stated = min(thicknesses)
    # Slices may overlap, or lie apart. No two of those that are stored need be neighbours.
    guesses = [stated, least, *(least / n for n in (2, 3, 4) if 0 < stated < 2 * least / n)]
    steps = [step for step in guesses if step and gaps.sum() < MOST_SLICES * step]
    # The error of a rounded step grows with the number of slices that are left out.
    even = (
        s for s in steps if (np.abs(gaps / s - (gaps / s).round()) < EVEN + 1e-3 * gaps / s).all()
    )
    step = next((s for s in even if least > s / 2), None)
    if step is None:  # drawn on uneven slices: only a gap that is wider than a slice is empty
        step = max(stated, float(np.median(gaps)) if len(gaps) > 2 else least)
    counts = np.maximum((gaps / step).round(), 1).astype(int)
    counts[gaps <= (1 + EVEN) * np.add(thicknesses[1:], thicknesses[:-1]) / 2] = 1
    indices = np.concatenate([[0], counts.cumsum()])
    taken: list[int | None] = [None] * (indices[-1] + 1)
    for place, index in enumerate(indices):
        taken[index] = place
    filled = np.transpose([np.interp(range(len(taken)), indices, along) for along in points.T])
    note = (
        f"The segmentation leaves out {len(taken) - len(points)} empty slices, {step:.4g} mm "
        "apart. They are filled with background."
    )
    return taken, filled, [note] * (len(taken) > len(points))


class _SegmentNumbers(Derived):
    """Each voxel has the number of its segment. The first axis of `segments` goes through them."""

    def __init__(self, name: str, segments: Planes, numbers: list[int]) -> None:
        super().__init__(segments, numbers)
        self.name, self.segments, self.numbers = name, segments, numbers
        self.shape, self.dtype = segments.shape[1:], np.min_scalar_type(max(numbers))
        self.chunks = segments.chunks and segments.chunks[1:]
        self.cost = segments.cost * len(numbers)
        self.workspace = segments.workspace + 4 * prod(self.shape[-2:])

    def read(self, window: Region) -> np.ndarray:
        out = np.zeros(boxes.shape_of(window), self.dtype)
        for part in boxes.tiles(window, (1,) * (len(window) - 2) + self.shape[-2:]):
            target = out[boxes.within(part, window)]
            for k, number in enumerate(self.numbers):
                if self.segments.is_blank((k, *(span.start for span in part[:-2]))):
                    continue
                inside = self.segments.read((slice(k, k + 1), *part))[0] != 0
                if other := target[inside].max(initial=0):
                    raise InputError(
                        f"{self.name}: its segments {other} and {number} overlap, so they are no "
                        f"label image. Open one as PATH::{ONE}{number}, or all as channels with "
                        f"PATH::{AS_CHANNELS}."
                    )
                target[inside] = number
        return out
