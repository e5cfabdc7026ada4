"""From the frames of a DICOM series, in any order, to a volume in patient space."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfflow.core.grid import Grid
from gfflow.errors import InputError
from gfflow.io.readers.dicom.header import Frame, Header
from gfflow.io.readers.dicom.pixels import Planes
from gfflow.io.readers.dicom.resampled import Resampled
from gfflow.io.readers.geometry import EVEN, oriented, placed
from gfflow.io.readers.interface import ReadOptions, StoredImage

PARALLEL = 1e-3
"""Slices are parallel if their direction cosines differ by less."""
UPRIGHT = 0.05
"""A stack is not tilted if it drifts sideways by less than this part of a pixel."""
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
    frames = sorted(frames, key=lambda frame: frame.order)
    first = frames[0]
    steps = dict(zip("yx", first.spacing or (), strict=False))
    if first.thickness and first.spacing:
        steps["z"] = first.thickness
    grid = placed(steps, unit="mm" if first.spacing else None)
    if not all(is_parallel(first, frame) for frame in frames):
        note = (
            f"The {len(frames)} images differ in orientation, so they are no volume. Each is an "
            "image of its own along t, and their places in the patient are not kept."
        )
        return _found(frames, {"t": len(frames)}, grid, [note])
    if first.position is None:
        return _unplaced(frames, header, grid, options, is_volume)
    return _in_patient(location, frames, replace(grid, unit="mm"), options, is_volume)


def _found(
    frames: Sequence[Frame], lead: dict[str, int], grid: Grid, notes: list[str]
) -> StoredImage:
    voxels = Planes([frame.plane for frame in frames], tuple(lead.values()))
    axes = "".join(lead) + "yxs"[: len(voxels.shape) - len(lead)]
    return StoredImage("DICOM", voxels, axes, grid, notes=tuple(notes))


def _unplaced(
    frames: Sequence[Frame], header: Header, grid: Grid, options: ReadOptions, is_volume: bool
) -> StoredImage:
    if len(frames) == 1:
        return _found(frames, {"z": 1} if is_volume else {}, grid, [])
    if header.is_cine or header.modality in _PROJECTIONS:
        if header.frame_time and header.frame_time > 0:
            grid = replace(grid, time_step=header.frame_time, time_unit="ms")
        return _found(frames, {"t": len(frames)}, grid, [])
    note = (
        f"The {len(frames)} frames have no positions. They are stacked along z by their numbers, "
        f"{grid.spacing[0]:g}{' mm' * bool(grid.unit)} apart. See --spacing and --axes."
    )
    return _found(
        frames, {"z": len(frames)}, grid, [] if options.axes or options.spacing else [note]
    )


def _in_patient(
    location: str, frames: Sequence[Frame], grid: Grid, options: ReadOptions, is_volume: bool
) -> StoredImage:
    across, down = (v / np.linalg.norm(v) for v in np.reshape(frames[0].orientation or (), (2, 3)))
    normal = np.cross(across, down) / np.linalg.norm(np.cross(across, down))
    in_plane = np.array([across * grid.spacing[2], down * grid.spacing[1]])
    places = _by_place(location, frames, normal, in_plane)
    times = len(places[0])
    ordered = [frames_there[time] for time in range(times) for frames_there in places]
    lead = {"t": times, "z": len(places)}
    lead = {dim: n for dim, n in lead.items() if n > 1 or (dim == "z" and is_volume and times == 1)}
    notes = []
    if frames[0].spacing is None and options.spacing is None:
        notes.append("The images have no pixel spacing: 1 mm is used. See --spacing.")
    if times > 1:
        notes.append(
            f"Each position has {times} images, such as time points or echoes. They lie along t, "
            "in the order of their numbers."
        )
    points = np.array([frames_there[0].position for frames_there in places])
    found = _found(ordered, lead, oriented(grid, in_plane, points[0]), notes)
    if len(points) == 1:
        return found
    stride = (points[-1] - points[0]) / (len(points) - 1)
    depth = float(f"{stride @ normal:.6g}")
    if np.linalg.norm(np.cross(stride, normal)) * len(points) < UPRIGHT * min(grid.spacing[1:]):
        stride = depth * normal
    problems = _irregularities(points, stride, normal, min(grid.spacing[1:]))
    if problems and options.uneven == "refuse":
        raise InputError(
            f"{location}: {' and '.join(problems)}. Interpolate them onto an even, upright grid "
            "with --uneven resample, or take them as they are with --uneven accept."
        )
    if problems and options.uneven == "resample":
        return _resampled(found, points, in_plane, normal, problems)
    found = replace(found, grid=oriented(grid, [*in_plane, stride], points[0]))
    return replace(found, notes=found.notes + _accepted(problems, points, stride))


def _by_place(
    location: str, frames: Sequence[Frame], normal: np.ndarray, in_plane: np.ndarray
) -> list[list[Frame]]:
    """The frames at each position along the normal, which keep their order."""
    points = np.array([frame.position for frame in frames])
    depths = points @ normal
    rising = np.argsort(depths, kind="stable")
    groups = np.split(rising, np.flatnonzero(np.diff(depths[rising]) > SAME_PLACE_MM) + 1)
    counts = sorted({len(group) for group in groups})
    if len(counts) > 1:
        raise InputError(
            f"{location}: some positions have {counts[0]} images and others {counts[-1]}, so the "
            "series is incomplete or mixes scans. Copy it again, or pick the files with a glob."
        )
    pixel = np.linalg.norm(in_plane, axis=1).min()
    if any(np.ptp(points[group], axis=0).max() > pixel / 2 for group in groups):
        raise InputError(
            f"{location}: has images that lie side by side in one plane, which are not joined. "
            "Pick the files of one stack with a glob."
        )
    return [[frames[k] for k in sorted(group)] for group in groups]


def _strays(points: np.ndarray, stride: np.ndarray) -> np.ndarray:
    """How each slice lies from its place in an even stack."""
    return points - points[0] - np.arange(len(points))[:, None] * stride


def _irregularities(
    points: np.ndarray, stride: np.ndarray, normal: np.ndarray, pixel: float
) -> list[str]:
    problems, strays, steps = [], _strays(points, stride), np.diff(points @ normal)
    if np.abs(strays @ normal).max() > EVEN * (stride @ normal):
        counts = steps / steps.min()
        problems.append(
            f"the steps between slices are uneven ({steps.min():.4g} to {steps.max():.4g} mm)"
        )
        if np.abs(counts - counts.round()).max() < 2 * EVEN:
            missing = int(counts.round().sum()) - len(steps)
            problems[0] += f", as if {missing} {'is' if missing == 1 else 'are'} missing" * (
                missing > 0
            )
    elif np.linalg.norm(np.cross(strays, normal), axis=1).max() > pixel / 4:
        problems.append("the slices are shifted unevenly within their planes")
    if (sine := np.linalg.norm(np.cross(stride, normal)) / np.linalg.norm(stride)) > 1e-9:
        problems.append(f"the stack has a gantry tilt of {np.degrees(np.arcsin(sine)):.3g}°")
    return problems


def _accepted(problems: list[str], points: np.ndarray, stride: np.ndarray) -> tuple[str, ...]:
    if not problems:
        return ()
    said = " and ".join(problems)
    effects = []
    if "uneven" in said:
        error = np.linalg.norm(_strays(points, stride), axis=1).max()
        effects.append(
            f"The slices are accepted as they are, {np.linalg.norm(stride):.4g} mm apart, which "
            f"puts some up to {error:.3g} mm from their true place."
        )
    if "tilt" in said:
        effects.append(
            "The tilt is kept as a sheared z direction, which ops and some viewers ignore."
        )
    remedy = "Use --uneven resample for an even, upright grid."
    return (" ".join([f"{said[0].upper()}{said[1:]}.", *effects, remedy]),)


def _resampled(
    found: StoredImage,
    points: np.ndarray,
    in_plane: np.ndarray,
    normal: np.ndarray,
    problems: list[str],
) -> StoredImage:
    """On a grid with the median step, wide enough for every slice."""
    basis = np.array([normal, in_plane[1], in_plane[0]])
    places = np.linalg.solve(basis.T, (points - points[0]).T).T  # mm along z; pixels along y, x
    places[:, 1:] = np.where(np.abs(places - places.round()) < 0.01, places.round(), places)[:, 1:]
    corner = np.floor(places[:, 1:].min(axis=0))
    step = float(f"{np.sort(np.diff(places[:, 0]))[(len(points) - 2) // 2]:.6g}")
    axis = str(found.axes).index("z")
    stored = found.voxels
    voxels = Resampled(stored, axis, places[:, 0] / step, places[:, 1:] - corner)
    grid = oriented(found.grid, [*in_plane, step * normal], points[0] + corner @ basis[1:])
    said = " and ".join(problems)
    note = (
        f"{said[0].upper()}{said[1:]}. The {len(points)} slices are resampled to "
        f"{voxels.shape[axis]}, upright and {step:.4g} mm apart."
    )
    nearest = Resampled(stored, axis, places[:, 0] / step, places[:, 1:] - corner, is_linear=False)
    labels = None if "s" in str(found.axes) else nearest
    return replace(found, voxels=voxels, grid=grid, notes=(*found.notes, note), as_labels=labels)
