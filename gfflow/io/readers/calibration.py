"""Pixel sizes, time steps and channel names as instruments state them: right, or absent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import isclose, isfinite
from typing import Any

import numpy as np

from gfflow.core.units import LENGTHS, factor_between, unit_of
from gfflow.io.readers.geometry import placed, without_z
from gfflow.io.readers.interface import NOWHERE, ReadOptions, StoredImage

JITTER = 0.1
"""Time points are even if none lies further from its even place than this part of a step."""
UNEVEN_TIMES = "The time points are uneven. They are numbered 0, 1, 2, … instead."


def number(value: Any) -> float | None:
    """A finite number, also if it is text with a decimal comma."""
    try:
        found = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return None
    return found if isfinite(found) else None


def step_of(value: Any, unit: Any = "um", target: str = "um") -> float | None:
    """The size of a step in the unit `target`. None if it is 0, no number, or not convertible."""
    size, factor = number(value), factor_between(unit_of(unit), target)
    return float(f"{abs(size) * factor:.12g}") if size and factor else None


def calibrated(
    found: StoredImage, steps: Mapping[str, float | None], options: ReadOptions, unit: str = "um"
) -> StoredImage:
    """`found` with the spacing `steps`. Unless those cover two axes, it has none."""
    known = {dim: step for dim, step in steps.items() if step}
    sizes = dict(zip(found.axes or "", found.voxels.shape, strict=False))
    is_covered = all(dim in known for dim in "yx" if sizes.get(dim, 1) > 1)
    if not (known and is_covered and unit in LENGTHS):
        return found
    found = replace(found, grid=replace(found.grid, spacing=placed(known).spacing, unit=unit))
    return without_z(found, options) if "z" not in known and sizes.get("z", 1) > 1 else found


def spread(count: int, most: int = 32) -> list[int]:
    """Up to `most` indices from the first to the last, for what is slow to look up for all."""
    return sorted({round(at) for at in np.linspace(0, count - 1, min(count, most))})


def timed(
    found: StoredImage, times: Mapping[int, float | None], planned: float | None = None
) -> StoredImage:
    """`found` with its time step, from the seconds at which some time points were recorded.

    A microscope that cannot keep up runs slower than `planned`, so that counts only if the
    recorded times agree with it, or if there are none.
    """
    if "t" not in (found.axes or ""):
        return found
    recorded = {index: time for index, time in sorted(times.items()) if time is not None}
    step = planned
    if len(set(recorded.values())) > 1:
        indices, seconds = np.array(list(recorded)), np.array(list(recorded.values()))
        if len(indices) > 4:  # the first is often late, while shutters and stages start up
            pace = (seconds[-1] - seconds[1]) / (indices[-1] - indices[1])
            usual = pace * (indices[1] - indices[0])
            if abs(seconds[1] - seconds[0] - usual) < usual / 2:
                indices, seconds = indices[1:], seconds[1:]
        step = float((seconds[-1] - seconds[0]) / (indices[-1] - indices[0]))
        strays = seconds - seconds[0] - step * (indices - indices[0])
        if not np.abs(strays - np.median(strays)).max() < JITTER * step:
            return found.noted(UNEVEN_TIMES)
        is_on_time = planned and isclose(step, planned, rel_tol=0.02)
        step = planned if is_on_time else float(f"{step:.6g}")
    if not step:
        return found
    return replace(found, grid=replace(found.grid, time_step=step, time_unit="s"))


def with_stains(found: StoredImage, names: Iterable[Any]) -> StoredImage:
    """`found` with the names of channels that were recorded one by one.

    Those are no colour picture, even if they are named after the colours in which they are shown.
    """
    channels: Sequence[str] = tuple(str(name or "").strip() for name in names)
    if not (channels and all(channels) and "c" in (found.axes or "")):
        return found
    if replace(NOWHERE, channels=tuple(channels)).is_rgb:
        channels = [f"{name} channel" for name in channels]
    return replace(found, grid=replace(found.grid, channels=tuple(channels)))


def stopped_early(done: int, planned: int, what: str = "time points") -> str:
    return f"The acquisition stopped early: {done} of {planned} {what} are whole, and are read."
