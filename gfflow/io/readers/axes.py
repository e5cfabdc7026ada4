"""From the axes and geometry of a file, and what the user says of them, to a Grid."""

from dataclasses import replace
from math import isfinite
from typing import Any

from gfflow.core.grid import ORDER, SPACE, Grid
from gfflow.core.units import factor_between
from gfflow.errors import InputError
from gfflow.io.choices import spacing_of
from gfflow.io.readers.errors import size_text
from gfflow.io.readers.interface import COLOURS, ReadOptions, StoredImage

DROPPED = "?"
"""Among settled letters: an axis of length 1 that has no name."""


def settle_axes(name: str, found: StoredImage, given: str | None, rank: int) -> str:
    """The letter of each stored axis. `rank` is the number of component axes that are wanted."""
    shape, stated = found.voxels.shape, found.axes
    if len(shape) - rank < 2 or 0 in shape:
        raise InputError(
            f"{name}: has the shape {shape}, but an image needs two or more axes, none empty"
            + (", after those of the components." if rank else ".")
        )
    letters = list(stated or "?" * len(shape))
    if rank and "v" not in letters:
        letters[:rank] = "vw"[:rank]
    free = [k for k, letter in enumerate(letters) if letter not in "vw"]
    if given is not None:
        long = [k for k in free if shape[k] > 1]
        if len(given) not in (len(free), len(long)):
            raise InputError(
                f'--axes: "{given}" names {len(given)} axes, but {name} has {len(free)}: '
                f"{size_text([shape[k] for k in free])}. Give one letter for each, in that order."
            )
        named = dict(zip(free if len(given) == len(free) else long, given, strict=True))
        if given[-1] == "c" and shape[max(named)] in (3, 4) and not found.grid.channels:
            named[max(named)] = "s"
        for k in free:
            letters[k] = named.get(k, DROPPED)
    elif stated is None and len(free) <= 3:
        for k, letter in zip(free, "zyx"[-len(free) :], strict=True):
            letters[k] = letter
    kept = [letter.replace("s", "c") for letter in letters if letter != DROPPED]
    is_vague = any(n > 1 and letter == DROPPED for n, letter in zip(shape, letters, strict=True))
    if is_vague or len(set(kept)) < len(kept) or len(set(kept) & set(SPACE)) < 2:
        if given is not None:
            raise InputError(f'--axes: "{given}" must name two or three of z, y and x.')
        said = f' (they are "{stated}")' if stated else ""
        example = ("tzyxs" if letters[-1] == "s" else "tczyx")[-len(free) :]
        raise InputError(
            f"{name}: cannot tell what the axes of {size_text(shape)} mean{said}. Name them in "
            f'that order with --axes, or in Python axes="{example}".'
        )
    return "".join(letters)


def settle_grid(name: str, found: StoredImage, letters: str, options: ReadOptions) -> Grid:
    sizes = dict(zip(letters.replace("s", "c"), found.voxels.shape, strict=True))
    dims = tuple(dim for dim in ORDER if dim in sizes)
    grid = _renamed(found.grid, found.axes or letters, letters)
    channels = grid.channels if len(grid.channels or ()) == sizes.get("c") else None
    if "s" in letters:
        channels = {2: ("gray", "alpha"), 3: COLOURS[:3], 4: COLOURS}.get(sizes["c"])
    grid = replace(grid, dims=dims, shape=tuple(sizes[dim] for dim in dims), channels=channels)
    if options.spacing is not None:
        steps = spacing_of(options.spacing)
        grid = _spaced(name, _in_unit(grid, steps.unit), tuple(steps))
    if not all(isfinite(step) and step > 0 for step in grid.spacing):
        raise InputError(
            f"{name}: its header gives the spacing {grid.spacing}. Give it with --spacing."
        )
    if not all(map(isfinite, grid.origin)):
        raise InputError(f"{name}: its header gives the origin {grid.origin}. Export it again.")
    return grid


def _renamed(grid: Grid, before: str, after: str) -> Grid:
    """The geometry once axes have other letters. Each spatial axis takes its own along."""
    pairs = list(zip(before, after, strict=True))
    was = {new: old for old, new in pairs if old in SPACE and new in SPACE}
    spare = iter(dim for dim in SPACE if dim not in was.values())
    order = [SPACE.index(was.get(dim) or next(spare)) for dim in SPACE]
    changes: dict[str, Any] = {
        "spacing": tuple(grid.spacing[k] for k in order),
        "origin": tuple(grid.origin[k] for k in order),
        "direction": grid.direction and tuple(grid.direction[k] for k in order),
    }
    if any(new == "t" != old for old, new in pairs):
        changes |= {"time_step": 1.0, "time_origin": 0.0, "time_unit": None}
    if any(new == "c" != old for old, new in pairs):
        changes["channels"] = None
    return replace(grid, **changes)


def _in_unit(grid: Grid, unit: str | None) -> Grid:
    """The same geometry in another unit. Numbers that had none are taken to be in that unit."""
    factor = factor_between(grid.unit, unit) or 1
    if factor == 1:
        return replace(grid, unit=unit or grid.unit)
    spacing: Any = tuple(factor * step for step in grid.spacing)
    origin: Any = tuple(factor * start for start in grid.origin)
    codes = grid.nifti_space and grid.nifti_space[:2]  # its matrix is in the old unit
    return replace(grid, spacing=spacing, origin=origin, unit=unit, nifti_space=codes)


def _spaced(name: str, grid: Grid, steps: tuple[float, ...]) -> Grid:
    spatial = tuple(dim for dim in grid.dims if dim in SPACE)
    if len(steps) == 1:
        steps *= len(spatial)
    dims = spatial if len(steps) == len(spatial) else grid.axes
    if len(steps) != len(dims):
        raise InputError(
            f"--spacing: got {len(steps)} numbers, but the spatial axes of {name} are "
            f"{', '.join(spatial)}. Give one for each."
        )
    by_dim = dict(zip(SPACE, grid.spacing, strict=True)) | dict(zip(dims, steps, strict=True))
    spacing: Any = tuple(by_dim.values())
    return replace(grid, spacing=spacing)
