"""From the frames of a DICOM series, in any order, to a volume in patient space."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.errors import InputError
from gfflow.io.readers.formats.dicom import volumes
from gfflow.io.readers.formats.dicom.header import Frame, Header
from gfflow.io.readers.formats.dicom.pixels import Planes
from gfflow.io.readers.formats.dicom.stack import stacked
from gfflow.io.readers.geometry import EVEN
from gfflow.io.readers.interface import ReadOptions, StoredImage

PARALLEL = 1e-3
"""Slices are parallel if their direction cosines differ by less."""
SAME_PLACE_MM = 5e-4
_PROJECTIONS = ("CR", "DX", "MG", "IO", "PX", "US", "XA", "RF", "ES", "XC", "OP")


def is_parallel(one: Frame, other: Frame) -> bool:
    pairs = zip(one.orientation or (), other.orientation or (), strict=False)
    is_alike = (one.orientation is None) == (other.orientation is None)
    return is_alike and all(abs(a - b) < PARALLEL for a, b in pairs)


def assembled(
    location: str, frames: Sequence[Frame], header: Header, options: ReadOptions, is_volume: bool
) -> StoredImage:
    """With `is_volume` even a single frame gets a z axis."""
    frames = sorted(frames, key=lambda frame: frame.acquisition["instance"])
    first, grid = frames[0], frames[0].grid()
    if not all(is_parallel(first, frame) for frame in frames):
        note = (
            f"The {len(frames)} images differ in orientation, so they are no volume. Each is an "
            "image of its own along t, and their places in the patient are not kept."
        )
        return _found(frames, {"t": len(frames)}, grid, [note])
    if first.position is None:
        places, notes = _unplaced(frames, header, options)
    else:
        places, notes = _equally_many(location, by_place(location, frames))
        if first.spacing is None and options.spacing is None:
            notes.append("The images have no pixel spacing: 1 mm is used. See --spacing.")
    # The places lie along z, and what repeats at each along t.
    stacks = volumes.into_volumes(location, places)
    times = len(stacks)
    lead = {"t": times, "z": len(places)}
    lead = {dim: n for dim, n in lead.items() if n > 1 or (dim == "z" and is_volume and times == 1)}
    if times > 1:
        step, remark = volumes.along_t(stacks, header.time_step)
        grid = replace(grid, time_step=step, time_unit="ms") if step else grid
        if places[0][0].position or len(places) > 1:
            remark = f"Each position has {times} images, which lie along t as acquired. {remark}"
        notes += [remark.strip()] if remark else []
    found = _found([frame for volume in stacks for frame in volume], lead, grid, notes)
    found = replace(found, details=volumes.values_by_volume(stacks))
    if first.position is None:
        return found
    points = np.array([there[0].position for there in places])
    return stacked(location, found, first, points, options)


def _found(
    frames: Sequence[Frame], lead: dict[str, int], grid: Grid, notes: list[str]
) -> StoredImage:
    voxels = Planes([frame.plane for frame in frames], tuple(lead.values()))
    axes = "".join(lead) + "yxs"[: len(voxels.shape) - len(lead)]
    return StoredImage("DICOM", voxels, axes, grid, notes=tuple(notes))


def _unplaced(
    frames: Sequence[Frame], header: Header, options: ReadOptions
) -> tuple[volumes.FrameGroups, list[str]]:
    """The places of frames that have no position, and a note on that."""
    if len(frames) == 1 or header.is_cine or header.modality in _PROJECTIONS:
        return [frames], []
    places, grid = _by_number(frames), frames[0].grid()
    note = (
        f"The {len(frames)} frames have no positions. They are stacked along z by their numbers, "
        f"{grid.spacing[0]:g}{' mm' * bool(grid.unit)} apart. See --spacing and --axes."
    )
    return places, [] if options.axes or options.spacing or len(places) == 1 else [note]


def _by_number(frames: Sequence[Frame]) -> volumes.FrameGroups:
    """Frames with no position, by their number in the stack, or else in their volume."""
    frames = sorted(frames, key=lambda frame: frame.acquisition.get("dimension indices", ()))
    places: dict[Any, list[Frame]] = {}
    seen: Counter[Any] = Counter()
    for frame in frames:
        volume = tuple(map(frame.acquisition.get, ("temporal position", "echo number", "b-value")))
        seen[volume] += 1
        number = frame.acquisition.get("stack position", (seen[volume],))
        places.setdefault(number, []).append(frame)
    if len({len(there) for there in places.values()}) > 1:
        return [[frame] for frame in frames]
    return [places[number] for number in sorted(places)]


def _by_depth(frames: Sequence[Frame], normal: np.ndarray) -> list[np.ndarray]:
    """The numbers of the frames at each position along the normal."""
    depths = np.array([frame.position for frame in frames]) @ normal
    rising = np.argsort(depths, kind="stable")
    gaps = np.diff(depths[rising])
    # Positions are rounded, and not always in the same way for each time point.
    same = 0.01 * (frames[0].thickness or 0)
    same = max(SAME_PLACE_MM, min(same, 0.01 * gaps.max()) if gaps.sum() > same else same)
    return np.split(rising, np.flatnonzero(gaps > same) + 1)


def by_place(location: str, frames: Sequence[Frame]) -> list[list[Frame]]:
    """The frames at each position along the normal, which keep their order."""
    in_plane, normal = frames[0].axes()
    points, groups = np.array([frame.position for frame in frames]), _by_depth(frames, normal)
    pixel = np.linalg.norm(in_plane, axis=1).min()
    if any(np.ptp(points[group], axis=0).max() > pixel / 2 for group in groups):
        raise InputError(
            f"{location}: has images that lie side by side in one plane, which are not joined. "
            "Pick the files of one stack with a glob."
        )
    return [[frames[k] for k in sorted(group)] for group in groups]


def _run(frame: Frame) -> Any:
    return frame.acquisition.get("acquisition number", ())


def _equally_many(
    location: str, places: list[list[Frame]]
) -> tuple[volumes.FrameGroups, list[str]]:
    """`places`, with one frame where two parts of one scan meet; and a note on that."""
    counts = sorted({len(frames) for frames in places})
    if len(counts) == 1:
        return places, []
    repeated = [frames for frames in places if len(frames) > 1]
    if counts[0] > 1 or 2 * len(repeated) > len(places) or volumes.differing(repeated):
        raise InputError(
            f"{location}: some positions have {counts[0]} images and others {counts[-1]}, so the "
            "series is incomplete or mixes scans. Copy it again, or pick the files with a glob."
        )
    sizes = Counter(_run(frame) for frames in places for frame in frames)
    note = (
        f"Positions that were scanned more than once: {len(repeated)}. Each has the image of the "
        "longest acquisition, or else the first. The others are left out."
    )
    return [[max(frames, key=lambda frame: sizes[_run(frame)])] for frames in places], [note]


def separate_scans(frames: Sequence[Frame]) -> list[Sequence[Frame]]:
    """The frames by acquisition, if those pass over the same anatomy on different slices.

    So do the contrast phases of a CT. Otherwise all frames stay together.
    """
    runs: dict[Any, list[Frame]] = {}
    for frame in frames:
        runs.setdefault(_run(frame), []).append(frame)
    if frames[0].position is None or len(runs) == 1 or min(map(len, runs.values())) < 2:
        return [frames]
    normal = frames[0].axes()[1]
    groups = _by_depth(frames, normal)
    steps = np.diff([np.dot(frames[group[0]].position or (), normal) for group in groups])
    are_alike = len({len(group) for group in groups}) == 1
    if are_alike and (len(groups[0]) > 1 or np.ptp(steps) <= 2 * EVEN * steps.max()):
        return [frames]
    depths = [np.array([frame.position for frame in run]) @ normal for run in runs.values()]
    ends = sorted((each.min(), each.max()) for each in depths)
    shared = (min(a[1], b[1]) - b[0] > min(np.ptp(a), np.ptp(b)) / 2 for a, b in pairwise(ends))
    return [runs[number] for number in sorted(runs)] if any(shared) else [frames]
