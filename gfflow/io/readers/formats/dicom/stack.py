"""Placing a stack of slices in patient space, though its steps may be uneven or it is tilted."""

from dataclasses import replace

import numpy as np

from gfflow.errors import InputError
from gfflow.io.readers.formats.dicom.header import Frame
from gfflow.io.readers.formats.dicom.resampled import Resampled
from gfflow.io.readers.geometry import EVEN, oriented
from gfflow.io.readers.interface import ReadOptions, StoredImage

UPRIGHT = 0.05
"""A stack is not tilted if it drifts sideways by less than this part of a pixel."""


def stacked(
    location: str, found: StoredImage, first: Frame, points: np.ndarray, options: ReadOptions
) -> StoredImage:
    """`found` in patient space, where its slices begin at `points` and are parallel to `first`."""
    grid, (in_plane, normal) = replace(found.grid, unit="mm"), first.axes()
    found = replace(found, grid=oriented(grid, in_plane, points[0]))
    if len(points) == 1:
        return found
    stride = (points[-1] - points[0]) / (len(points) - 1)
    depth = float(f"{stride @ normal:.6g}")
    if np.linalg.norm(np.cross(stride, normal)) * len(points) < UPRIGHT * min(grid.spacing[1:]):
        stride = depth * normal
    problems = " and ".join(_irregularities(points, stride, normal, min(grid.spacing[1:])))
    if problems and options.uneven == "refuse":
        raise InputError(
            f"{location}: {problems}. Interpolate them onto an even, upright grid "
            "with --uneven resample, or take them as they are with --uneven accept."
        )
    if problems and options.uneven == "resample":
        return _resampled(found, first, points, problems)
    found = replace(found, grid=oriented(grid, [*in_plane, stride], points[0]))
    return found.noted(_accepted(problems, points, stride)) if problems else found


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
        missing = int(counts.round().sum()) - len(steps)
        if np.abs(counts - counts.round()).max() < 2 * EVEN and missing > 0:
            problems[0] += f", as if {missing} {'is' if missing == 1 else 'are'} missing"
    elif np.linalg.norm(np.cross(strays, normal), axis=1).max() > pixel / 4:
        problems.append("the slices are shifted unevenly within their planes")
    if (sine := np.linalg.norm(np.cross(stride, normal)) / np.linalg.norm(stride)) > 1e-9:
        problems.append(f"the stack has a gantry tilt of {np.degrees(np.arcsin(sine)):.3g}°")
    return problems


def _accepted(said: str, points: np.ndarray, stride: np.ndarray) -> str:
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
    return " ".join([f"{said[0].upper()}{said[1:]}.", *effects, remedy])


def _resampled(found: StoredImage, first: Frame, points: np.ndarray, said: str) -> StoredImage:
    """On a grid with the median step, wide enough for every slice."""
    in_plane, normal = first.axes()
    basis = np.array([normal, in_plane[1], in_plane[0]])
    places = np.linalg.solve(basis.T, (points - points[0]).T).T  # mm along z; pixels along y, x
    places[:, 1:] = np.where(np.abs(places - places.round()) < 0.01, places.round(), places)[:, 1:]
    corner = np.floor(places[:, 1:].min(axis=0))
    step = float(f"{np.sort(np.diff(places[:, 0]))[(len(points) - 2) // 2]:.6g}")
    axis = str(found.axes).index("z")
    depths, shifts = places[:, 0] / step, places[:, 1:] - corner
    voxels = Resampled(found.voxels, axis, depths, shifts, is_linear=True)
    grid = oriented(found.grid, [*in_plane, step * normal], points[0] + corner @ basis[1:])
    note = (
        f"{said[0].upper()}{said[1:]}. The {len(points)} slices are resampled to "
        f"{voxels.shape[axis]}, upright and {step:.4g} mm apart."
    )
    nearest = Resampled(found.voxels, axis, depths, shifts, is_linear=False)
    labels = None if "s" in str(found.axes) else nearest
    voxels = nearest if found.port_type else voxels
    return replace(found, voxels=voxels, grid=grid, notes=(*found.notes, note), as_labels=labels)
