"""The few voxels of a volume that a picture shows. Their number does not grow with the volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, prod

from gfflow.core.grid import SPACE, Grid, Region

Preview = tuple[slice, ...]
"""One slice per axis, each with a start, a stop and a step."""

LATTICE_VOXELS = 100_000


@dataclass(frozen=True)
class View:
    """A plane, or a part of one."""

    title: str
    spans: Mapping[str, slice]
    """By spatial axis."""
    aspect: float
    """Width over height, in physical space."""
    is_flipped: bool
    """Whether the last row goes on top, which puts the patient's head or front there."""
    shape: tuple[int, int]


def views(grid: Grid, edge: int) -> list[View]:
    """Three slices across each axis of a volume; or a plane, and its middle if it is large."""
    if len(grid.axes) == 3:
        return [
            view(grid, edge, {dim: at})
            for dim, n in zip(grid.axes, grid.extent, strict=True)
            for at in sorted({n // 4, n // 2, 3 * n // 4})
        ]
    if max(grid.extent) <= edge:
        return [view(grid, edge, {})]
    return [view(grid, edge, {}), view(grid, edge, {}, is_detail=True)]


def view(grid: Grid, edge: int, at: Mapping[str, int], is_detail: bool = False) -> View:
    """The plane `at` an index of one axis, in at most `edge` pixels each way."""
    spans = {dim: slice(index, index + 1, 1) for dim, index in at.items()}
    free = [dim for dim in grid.axes if dim not in at]
    for dim in free:
        n = grid.sizes[dim]
        start = max(n - edge, 0) // 2
        detail = slice(start, min(start + edge, n), 1)
        spans[dim] = detail if is_detail else slice(0, n, ceil(n / edge))
    lengths = [(spans[d].stop - spans[d].start) * grid.spacing[SPACE.index(d)] for d in free]
    rows, columns = [1, *lengths_of([spans[dim] for dim in free])][-2:]
    down = grid.direction[SPACE.index(free[0])] if grid.direction else (0, 0, 0)
    title = [f"{dim} = {index}" for dim, index in at.items()] + ["the middle"] * is_detail
    steps = [spans[dim].step for dim in free]
    title += [f"1 voxel in {' × '.join(map(str, steps))}"] * (max(steps) > 1)
    aspect = min(max(lengths[-1] / lengths[0], 0.05), 20)
    return View(", ".join(title), spans, aspect, down[2] > 0.7 or down[1] < -0.7, (rows, columns))


def lattice(grid: Grid) -> dict[str, slice]:
    """Evenly spaced voxels, at most LATTICE_VOXELS, that stand for the whole image."""
    steps = dict.fromkeys(grid.axes, 1)
    while prod((kept := {d: ceil(grid.sizes[d] / s) for d, s in steps.items()}).values()) > (
        LATTICE_VOXELS
    ):
        longest = max(kept, key=kept.__getitem__)
        steps[longest] += 1 + steps[longest] // 8
    return {dim: slice(step // 2, grid.sizes[dim], step) for dim, step in steps.items()}


def lengths_of(preview: Sequence[slice]) -> tuple[int, ...]:
    return tuple(len(range(span.start, span.stop, span.step)) for span in preview)


def cut(preview: Preview, region: Region) -> tuple[Preview, Region] | None:
    """The voxels of `preview` that are in `region`: where they lie in it, and in the preview."""
    inside, among = [], []
    for span, held in zip(preview, region, strict=True):
        first = max(0, -((span.start - held.start) // span.step))
        last = -((span.start - min(held.stop, span.stop)) // span.step)
        if first >= last:
            return None
        start = span.start + first * span.step - held.start
        inside.append(slice(start, start + (last - first - 1) * span.step + 1, span.step))
        among.append(slice(first, last))
    return tuple(inside), tuple(among)
