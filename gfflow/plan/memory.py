"""The memory model, and the choice of blocks and tiles under it. All sizes are in bytes.

peak = BASELINE + threads × task + stored arrays, if those are in RAM
task = SLACK × (blocks read, with margins + blocks written + the widest moment of one tile)
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.core.sizes import format_bytes, parse_bytes
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.plan.stages import BlockStage
from gfflow.plan.steps import Step
from gfflow.plan.values import Value, values_in

Shape = tuple[int, ...]

BASELINE = 350_000_000
"""Python, the libraries and Numba's compiler."""
CLIENTS = 60_000_000
"""What a Dask worker, or the client of an object store, adds to that."""
SLACK = 1.25
"""For what the allocator holds on to."""
STORE_BUFFER = 16_000_000
"""What a task may have mapped, or in transit, while it reads from the store."""

TILE_VOXELS = 2**19
LONG_ROW = 256
LIGHT_COST = 4
"""A stage of at most this many ns per voxel would spend much of its time on copying its tiles."""
LEAST_BLOCK_VOXELS = 2**17
BLOCK_VOXELS = 2**24
MANY_BLOCKS = 2**14
"""Blocks grow beyond BLOCK_VOXELS, as far as memory allows, rather than outnumber this."""
FEW_BLOCKS = 2**10
"""A step with its own tiles has a block for each, unless that gives it more blocks than this."""


@dataclass(frozen=True)
class Budget:
    """What a run may use."""

    memory: int
    """For each process."""
    threads: int
    """In each process."""
    processes: int = 1
    shares_memory: bool = True
    """Whether tasks run in this process. If not, their executor sets the number of threads."""
    held: int = 0
    """What stored arrays take of `memory`."""
    copies: int = 1
    """How many times over a block is in memory while it moves from or to the store."""

    @property
    def baseline(self) -> int:
        return BASELINE + (0 if self.shares_memory and self.copies == 1 else CLIENTS)

    @property
    def room(self) -> int:
        return self.memory - self.baseline - self.held


class TooSmall(InputError):
    """The budget cannot hold even the smallest block."""

    def __init__(self, memory: int, needed: int, place: str, remedy: str) -> None:
        super().__init__(memory, needed, place, remedy)
        self.memory, self.needed, self.place, self.remedy = memory, needed, place, remedy

    def __str__(self) -> str:
        return (
            f"A memory budget of {format_bytes(self.memory)} is too small"
            f"{self.place and f' for {self.place}'}: it needs {format_bytes(self.needed)}, "
            f"{self.remedy}"
        )


def task_bytes(stage: BlockStage, block: Sequence[int], tile: Sequence[int], copies: int) -> int:
    """The most that one task of `stage` takes."""
    written = prod(block) * sum(value.spec.voxel_bytes for value in stage.writes)
    if tiles := stage.own_tiles:
        search = stage.steps[0].kind.search_bytes(tile)
        beside = int(SLACK * (copies * written + search))
        return own_tile_bytes(stage, tiles.window, copies) + beside
    arrays = [leaf for leaf in stage.leaves if leaf.spec.is_array]
    boxed = [boxes.whole(_grown(block, stage.margins[a.key], stage.grid.extent)) for a in arrays]
    regions = [leaf.grid.region({}, box) for leaf, box in zip(arrays, boxed, strict=True)]
    read = sum(_read_bytes(leaf, at, stage.views) for leaf, at in zip(arrays, regions, strict=True))
    return int(SLACK * (copies * (read + written) + _tile_bytes(stage, tile))) + STORE_BUFFER


def own_tile_bytes(stage: BlockStage, shape: Sequence[int], copies: int) -> int:
    """What a step with its own tiles takes for one call on arrays of `shape`."""
    [step], box = stage.steps, boxes.whole(shape)
    arrays = [leaf for leaf in stage.leaves if leaf.spec.is_array]
    # Each input is read and then copied, before the next is read.
    read = max(_read_bytes(leaf, leaf.grid.region({}, box), stage.views) for leaf in arrays)
    made = sum(value.spec.voxel_bytes for value in step.outputs.values())
    working = max(copies * read, prod(shape) * (made + step.workspace))
    return int(SLACK * (prod(shape) * _handed_bytes(step) + working)) + STORE_BUFFER


def _handed_bytes(step: Step) -> int:
    """Bytes per voxel of the arrays that the op's function gets."""
    return sum(
        prod(value.spec.components) * max(value.dtype.itemsize, step.ctx.dtype.itemsize)
        for value in step.values()
        if value.spec.is_array
    )


def _grown(size: Sequence[int], margin: Sequence[int], extent: Sequence[int]) -> list[int]:
    return [min(s + 2 * m, n) for s, m, n in zip(size, margin, extent, strict=True)]


def _read_bytes(value: Value, region: Region, views: Mapping[str, Step]) -> float:
    size = prod(boxes.shape_of(region)) * value.spec.voxel_bytes
    if view := views.get(value.key):
        window = view.kind.window_of(view, region)
        source = next(view.values())
        voxels = max(prod(boxes.shape_of(window)), prod(boxes.shape_of(region)))
        return size + view.workspace * voxels + _read_bytes(source, window, views)
    return size + (value.unchecked.workspace if value.unchecked else 0)


def _tile_bytes(stage: BlockStage, tile: Sequence[int]) -> float:
    live: dict[str, float] = {}
    widest = 0.0
    for index, step in enumerate(stage.steps):
        size = _grown(tile, stage.margins[step.key], stage.grid.extent)
        voxels = prod(n + 2 * r for n, r in zip(size, step.ctx.halo, strict=True))
        live |= {value.key: voxels * value.spec.voxel_bytes for value in step.outputs.values()}
        widest = max(widest, sum(live.values()) + voxels * (_handed_bytes(step) + step.workspace))
        live = {key: n for key, n in live.items() if stage.last_uses.get(key, 0) > index}
    return widest


def sized(stage: BlockStage, budget: Budget, chunks: Shape | None) -> BlockStage:
    """`stage` with its block, tile and threads.

    It runs on fewer threads rather than not at all, where their number is ours to set.
    """
    most = 1 if stage.serial else budget.threads
    for threads in range(most, 0, -1) if budget.shares_memory else [most]:
        share = budget.room // threads
        block, tile = _shapes(stage, replace(budget, threads=threads), chunks)
        needed = task_bytes(stage, block, tile, budget.copies)
        if needed <= share:
            return replace(stage, block=block, tile=tile, threads=threads, task_bytes=needed)
    widest = max(stage.steps, key=lambda step: max(step.ctx.halo), default=None)
    raise too_small(
        budget, threads * needed, widest.place if widest else "", _remedy(stage, block, chunks)
    )


def fitted(stage: BlockStage, reads: Mapping[str, Any], budget: Budget) -> BlockStage:
    """`stage` on as many threads as its largest call leaves room for, now that `reads` tell it."""
    step = stage.steps[0] if stage.own_tiles else None
    if not (step and (largest := step.kind.largest_call(step, reads))):
        return stage
    needed = max(stage.task_bytes, own_tile_bytes(stage, largest[0], budget.copies))
    least = 1 if budget.shares_memory else budget.threads
    if least * needed > budget.room:
        raise too_small(budget, least * needed, step.place, largest[1])
    return replace(stage, threads=min(stage.threads, budget.room // needed), task_bytes=needed)


def too_small(budget: Budget, room: int, place: str, remedy: str) -> TooSmall:
    """The refusal of work that needs this `room`. It asks for just what the user will type."""
    enough = format_bytes(1.01 * (budget.baseline + budget.held + room))
    return TooSmall(budget.memory, parse_bytes(enough, "memory"), place, remedy)


def _remedy(stage: BlockStage, block: Sequence[int], chunks: Shape | None) -> str:
    tiles = stage.own_tiles
    shape = "×".join(map(str, tiles.window if tiles else block))
    if tiles and (own := stage.steps[0].kind.remedy(stage.steps[0], shape)):
        return own
    smaller = " or give smaller --chunks" if chunks and not tiles else ""
    return f"with blocks of {shape}. Raise --memory{smaller}."


def _shapes(stage: BlockStage, budget: Budget, chunks: Shape | None) -> tuple[Shape, Shape]:
    extent, unit = stage.grid.extent, stage.unit
    share, workers = budget.room // budget.threads, budget.threads * budget.processes
    reach = [max(radii) for radii in zip(*stage.margins.values(), strict=True)]
    # Below the first floor the halo outweighs the tile; below the second, Python does.
    roomy = [max(6 * r, 1) for r in reach]
    tight = [max(r, 8) if r or max(unit) == 1 else 1 for r in reach]

    # A slab of a block is contiguous, so an op can take it without a copy.
    is_light = not any(reach) and max(unit) == 1
    is_light &= sum(step.cost for step in stage.steps) <= LIGHT_COST

    def tile_in(block: Shape) -> Shape:
        if stage.is_tiled or stage.own_tiles:
            return unit
        if is_light and prod(tile) > LEAST_BLOCK_VOXELS:
            return _slab(block, lambda size: prod(size) <= prod(tile))
        return tuple(map(min, block, tile))

    def fits(block: Shape) -> bool:
        return task_bytes(stage, block, tile_in(block), budget.copies) <= share

    def is_modest(block: Shape) -> bool:
        count = prod(stage.grid.batch.values()) * prod(boxes.counts(extent, block))
        if stage.own_tiles:  # A tile may be slow, and a run resumes from whole blocks.
            enough = FEW_BLOCKS if prod(block) <= 4 * TILE_VOXELS else MANY_BLOCKS
            return count >= max(enough, 4 * workers) and fits(block)
        if prod(block) > BLOCK_VOXELS:
            return count > MANY_BLOCKS
        return workers == 1 or count >= 4 * workers or prod(block) < 2 * LEAST_BLOCK_VOXELS

    if stage.own_tiles:
        return _halve(extent, unit, unit, is_modest), unit
    start = extent
    if chunks and not stage.serial:
        start = tuple(map(min, boxes.shape_of(boxes.snap(boxes.whole(chunks), unit)), extent))
    voxels = TILE_VOXELS * (4 if is_light and all(map(_is_on_bytes, stage.steps)) else 1)
    # Short rows are slow to read, so a tile may grow to twice its size before they are cut.
    long = [*roomy[:-1], max(roomy[-1], LONG_ROW)]
    tile = _halve(start, unit, long, lambda size: prod(size) <= voxels)
    tile = _halve(tile, unit, roomy, lambda size: prod(size) <= 2 * voxels)
    tile = _halve(tile, unit, tight, lambda size: SLACK * _tile_bytes(stage, size) <= share / 2)
    if stage.serial:
        block = _slab(extent, lambda size: prod(size) <= BLOCK_VOXELS and fits(size))
    elif chunks:
        block = start
    else:
        pieces = [leaf.unchecked.chunks for leaf in stage.leaves if leaf.unchecked]
        piece = next((piece for piece in pieces if piece and not stage.is_tiled), unit)
        aligned = tuple(map(max, piece, unit))
        block = _halve(extent, aligned, roomy, is_modest)
        block = _halve(block, aligned, roomy, fits)
        block = _halve(block, unit, tight, fits)
    return block, tile_in(block)


def _is_on_bytes(step: Step) -> bool:
    """Whether the op takes and gives one byte a voxel, so that larger tiles fit in the cache."""
    taken = [
        step.op.inputs[name].dtype(value.dtype, step.ctx.dtype)
        for name, given in step.inputs.items()
        for value in values_in(given)
        if value.spec.is_array
    ]
    given = [value.dtype for value in step.outputs.values() if value.spec.is_array]
    return all(dtype.itemsize == 1 for dtype in taken + given)


def _halve(
    size: Shape, unit: Sequence[int], floor: Sequence[int], is_done: Callable[[Shape], bool]
) -> Shape:
    """Halve the longest edge, in whole units, until done or at the floor. Rows stay long."""
    while not is_done(size):
        halves = [-(-n // (2 * u)) * u for n, u in zip(size, unit, strict=True)]
        axes = [k for k, half in enumerate(halves) if floor[k] <= half < size[k]]
        if not axes:
            break
        axis = max(axes, key=lambda k: size[k] / (6 if k == len(size) - 1 else 1))
        size = (*size[:axis], halves[axis], *size[axis + 1 :])
    return size


def _slab(size: Shape, is_done: Callable[[Shape], bool]) -> Shape:
    """Halve the first axis that can be, so that blocks follow each other in the file."""
    while not is_done(size) and prod(size) > 4096:
        axis = next(k for k, n in enumerate(size) if n > 1)
        size = (*size[:axis], -(-size[axis] // 2), *size[axis + 1 :])
    return size


def default_block(spec: Spec) -> Shape:
    """A block for an array that no stage has planned."""
    return _slab(spec.grid.extent, lambda size: prod(size) * prod(spec.components) <= BLOCK_VOXELS)
