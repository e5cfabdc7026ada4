"""A volume from one file for each slice."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Grid, Region
from gfflow.errors import InputError
from gfflow.io.files.stamps import HASHED_BYTES, fingerprint_files
from gfflow.io.pieces import pieces
from gfflow.io.readers.errors import blamed, size_text
from gfflow.io.readers.geometry import EVEN, without_z
from gfflow.io.readers.interface import ReadOptions, StoredImage, Voxels

_NUMBER = r"(\d+)"


def naturally(path: str) -> list[Any]:
    """The sort key that puts 2.tif before 12.tif."""
    parts = re.split(_NUMBER, path.lower())
    return [[int(part) if k % 2 else part for k, part in enumerate(parts)], path]


class Stack(Voxels):
    """Arrays of one shape along a new first axis. `names` says whom to blame for each."""

    def __init__(
        self, layers: Sequence[Voxels], names: Sequence[str], files: Sequence[str]
    ) -> None:
        self.layers, self.names, self.files = layers, names, files
        first = layers[0]
        self.shape = (len(layers), *first.shape)
        self.dtype = np.result_type(*{layer.dtype for layer in layers})
        self.chunks = first.chunks and (1, *first.chunks)
        self.sequential = any(layer.sequential for layer in layers)
        self.cost = max(layer.cost for layer in layers)
        self.workspace = max(layer.workspace for layer in layers)
        self.workspace += min(prod(first.shape) * self.dtype.itemsize, 16_000_000)
        self._last = first

    def read(self, window: Region) -> np.ndarray:
        out = np.empty(boxes.shape_of(window), self.dtype)
        for at, number in enumerate(range(window[0].start, window[0].stop)):
            layer = self.layers[number]
            if self.sequential and layer is not self._last:
                self._last.release()
                self._last = layer
            with blamed(self.names[number]):
                for part in pieces(window[1:], layer.chunks, 2_000_000):
                    out[at][boxes.within(part, window[1:])] = layer.read(part)
            if not self.sequential:
                layer.release()
        return out

    def wrapped(self) -> Sequence[Voxels]:
        return self.layers

    def fingerprint(self) -> str:
        if sum(map(os.path.getsize, self.files)) > HASHED_BYTES:
            return fingerprint_files(self.files, self.layers[0].fingerprint())
        return digest([layer.fingerprint() for layer in self.layers])


def joined(
    files: Sequence[str], shape: tuple[int, ...], part: Callable[[str, tuple[int, ...]], Voxels]
) -> Voxels:
    """An array of `shape` whose slowest axes go through `files`. `part` gives what is in one."""
    if len(files) == 1:
        return part(files[0], shape)
    count, rest = divmod(len(files), max(1, shape[0]))
    if rest or not count or len(shape) < 2:
        raise ValueError(f"its {len(files)} data files do not make {shape[0]} slices")
    groups = [files[at : at + count] for at in range(0, len(files), count)]
    return Stack([joined(group, shape[1:], part) for group in groups], files[::count], files)


def find(
    location: str,
    files: Sequence[str],
    options: ReadOptions,
    find_one: Callable[[str], StoredImage],
) -> StoredImage:
    files = sorted(files, key=naturally)
    first = find_one(files[0])
    if set(files) <= set(first.paths):  # one file, or the parts of one OME-TIFF
        return first
    founds = [first, *map(find_one, files[1:])]
    if _z_step(founds[::-1]):  # so that z rises
        files, founds, first = files[::-1], founds[::-1], founds[-1]
    for path, found in zip(files, founds, strict=True):
        if (found.voxels.shape, found.axes) != (first.voxels.shape, first.axes):
            raise InputError(
                f"{path}: is {size_text(found.voxels.shape)}, but {os.path.basename(files[0])} is "
                f"{size_text(first.voxels.shape)}, so they make no stack. Pick the slices with a "
                "glob in quotes, or use `gfflow batch` for separate images."
            )
    axes = first.axes or "???zyx"[-len(first.voxels.shape) :]
    if "z" in axes and first.voxels.shape[axes.index("z")] == 1:
        axes = axes.replace("z", "?")
    letter = next((letter for letter in "zt" if letter not in axes), "?")
    paths = tuple(dict.fromkeys(path for found in founds for path in found.paths))
    notes = [*dict.fromkeys(note for found in founds for note in found.notes)]
    grid, step = first.grid, _z_step(founds)
    notes += [] if step else _gaps(sorted(files, key=naturally))
    if any(not np.allclose(found.grid.spacing, grid.spacing) for found in founds):
        notes.append("The files differ in spacing. That of the first is used.")
    if not step and not all(_lies_on(found.grid, grid) for found in founds):
        notes.append(
            "The files state different positions, which make no even stack. They are taken in the "
            "order of their names, from the position of the first."
        )
    if step:
        grid = replace(grid, spacing=(step, *grid.spacing[1:]))
    elif letter == "z" and grid.spacing[0] == 1:
        grid, guessed = without_z(grid, options)
        notes += guessed
    elif letter == "t" and not options.axes:
        notes.append(f"Each of the {len(files)} files is a volume. They are read as time points.")
    indices = [found.as_labels for found in founds if found.as_labels]
    return replace(
        first,
        format=f"{first.format} slices",
        voxels=Stack([found.voxels for found in founds], files, paths),
        axes=letter + axes,
        grid=grid,
        port_type=first.port_type
        if all(found.port_type == first.port_type for found in founds)
        else None,
        paths=paths,
        notes=tuple(notes),
        as_labels=Stack(indices, files, paths) if len(indices) == len(files) else None,
    )


def _lies_on(one: Grid, other: Grid) -> bool:
    """Whether two grids begin at one point, and their axes point the same ways."""
    ours, theirs = (replace(grid, spacing=(1, 1, 1)).affine for grid in (one, other))
    is_parallel = np.allclose(ours[:3, :3], theirs[:3, :3], atol=1e-3)
    return is_parallel and np.allclose(ours[:3, 3], theirs[:3, 3], 0, min(one.spacing[1:]) / 4)


def _z_step(founds: Sequence[StoredImage]) -> float | None:
    """The distance between slices whose stated positions rise evenly along z, and along z alone."""
    first = founds[0]
    sizes = dict(zip(first.axes or "", first.voxels.shape, strict=False))
    depths = np.array([found.grid.origin[0] for found in founds])
    step = (depths[-1] - depths[0]) / (len(depths) - 1)
    strays = depths - depths[0] - step * np.arange(len(depths))
    if sizes.get("z", 1) > 1 or not np.abs(strays).max() < EVEN * step:
        return None
    level = (replace(found.grid, origin=(depths[0], *found.grid.origin[1:])) for found in founds)
    return float(f"{step:.6g}") if all(_lies_on(grid, first.grid) for grid in level) else None


def _gaps(files: Sequence[str]) -> list[str]:
    """What the names show to be amiss."""
    parts = [re.split(_NUMBER, os.path.splitext(path.lower())[0]) for path in files]
    columns = [column for column in zip(*parts, strict=False) if len(set(column)) > 1]
    if len(set(map(len, parts))) > 1 or len(columns) != 1 or not "".join(columns[0]).isdigit():
        return [
            f"The names of the {len(files)} files differ in more than one number. They are "
            "stacked in natural order; if they are not one stack, pick some with a glob."
        ]
    pairs = list(pairwise(map(int, columns[0])))
    step = min(after - before for before, after in pairs)
    jumps = [f"{before} to {after}" for before, after in pairs if after - before != step]
    if not jumps:
        return []
    return [
        f"The files' numbers jump from {', '.join(jumps[:3])}{', …' * (len(jumps) > 3)}, so slices "
        "may be missing. They are stacked at even steps all the same."
    ]
