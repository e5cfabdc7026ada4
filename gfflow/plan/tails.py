"""The last stages of a plan, run for one region only: what each must compute, and at what cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

from gfflow.core import boxes
from gfflow.core.grid import Grid, Region
from gfflow.plan.memory import Budget, task_bytes
from gfflow.plan.stages import BlockStage, Plan
from gfflow.plan.steps import Step
from gfflow.plan.values import Value

_LEAST_EDGE = 8


@dataclass(frozen=True)
class Portion:
    """What one stage computes."""

    stage: BlockStage
    batch: Region
    """The time points and channels."""
    box: Region
    writes: tuple[Value, ...]
    spent: tuple[str, ...]
    """The keys of what it reads and no later stage does."""

    def region_of(self, grid: Grid, margin: Sequence[int] | None = None) -> Region:
        """Where the portion lies on the grid of one of the stage's arrays."""
        box = boxes.grow(self.box, margin) if margin else self.box
        spans = dict(zip(grid.axes, boxes.overlap(box, boxes.whole(grid.extent)), strict=True))
        spans |= zip(self.stage.grid.batch, self.batch, strict=True)
        return tuple(spans[dim] if n > 1 else slice(0, 1) for dim, n in grid.sizes.items())

    @property
    def voxels(self) -> int:
        return prod(boxes.shape_of(self.batch + self.box))


@dataclass(frozen=True)
class Tail:
    """Stages that store nothing. For a region of `value`, each computes what the next ones read."""

    stages: tuple[BlockStage, ...]
    views: Mapping[str, Step]
    value: Value

    def portions(self, region: Region) -> list[Portion]:
        """In running order, all that gives `region` of the value."""
        needed, found = {self.value.key: region}, []
        for stage in reversed(self.stages):
            if not (writes := tuple(value for value in stage.writes if value.key in needed)):
                continue
            grid = stage.grid
            each = [dict(zip(v.grid.dims, needed[v.key], strict=True)) for v in writes]
            batch = _around([tuple(spans[dim] for dim in grid.batch) for spans in each])
            pairs = zip(each, writes, strict=True)
            box = _around([tuple(spans[dim] for dim in v.grid.axes) for spans, v in pairs])
            box = boxes.overlap(boxes.snap(box, stage.unit), boxes.whole(grid.extent))
            portion, before = Portion(stage, batch, box, writes, ()), set(needed)
            for leaf in (leaf for leaf in stage.leaves if leaf.spec.is_array):
                wanted = portion.region_of(leaf.grid, stage.margins[leaf.key])
                key, read = self._stored(leaf, wanted)
                needed[key] = _around([read, needed.get(key, read)])
            found.append(replace(portion, spent=tuple(needed.keys() - before)))
        return found[::-1]

    def _stored(self, value: Value, region: Region) -> tuple[str, Region]:
        """The array behind any remaps, and the region of it that they read."""
        while view := self.views.get(value.key):
            value, window = next(view.values()), view.kind.window_of(view, region)
            region = boxes.reflected(window, value.grid.shape)[1]
        return value.key, region

    def pieces(self, region: Region, budget: Budget) -> list[Region] | None:
        """`region` in pieces that each fit a thread's share of the budget, if there are any."""

        def peak(size: tuple[int, ...]) -> int:
            starts = ((s.start + s.stop - n) // 2 for s, n in zip(region, size, strict=True))
            middle = tuple(slice(at, at + n) for at, n in zip(starts, size, strict=True))
            return self._peak_bytes(middle, budget.copies)

        size = boxes.shape_of(region)
        while len(self.stages) > 1 and peak(size) > budget.room // budget.threads:
            if not (long := [k for k, edge in enumerate(size) if edge > _LEAST_EDGE]):
                return None
            size = min(((*size[:k], -(-size[k] // 2), *size[k + 1 :]) for k in long), key=peak)
        return list(boxes.tiles(region, size))

    def share_of_work(self, region: Region) -> float:
        """What `region` costs with its halos, where running the stages whole costs 1."""
        work = sum(portion.voxels * _cost(portion.stage) for portion in self.portions(region))
        return work / sum(prod(stage.grid.shape) * _cost(stage) for stage in self.stages)

    def _peak_bytes(self, region: Region, copies: int) -> int:
        live: dict[str, int] = {}
        peak = 0
        for portion in self.portions(region):
            stage, size = portion.stage, boxes.shape_of(portion.box)
            live |= {value.key: portion.voxels * value.spec.voxel_bytes for value in portion.writes}
            block, tile = (tuple(map(min, size, most)) for most in (stage.block, stage.tile))
            task = task_bytes(replace(stage, writes=()), block, tile, copies)
            peak = max(peak, sum(live.values()) + task)
            live = {key: size for key, size in live.items() if key not in portion.spent}
        return peak


def last_stage(plan: Plan, value: Value) -> BlockStage | None:
    """The last stage, if it gives `value` block by block. It may just store a marked node."""
    last = plan.stages[-1] if plan.stages else None
    if isinstance(last, BlockStage) and not last.serial and value in last.writes:
        return None if last.own_tiles or _is_worth_storing(last, plan) else last
    return None


def _is_worth_storing(last: BlockStage, plan: Plan) -> bool:
    """A pass along an axis computes whole lines, and would do so again for each slice across them.

    Only one that runs within the slices, after local stages alone, is left to each slice.
    """
    if not any(step.kind.takes_lines for step in last.steps):
        return False
    is_local = all(isinstance(each, BlockStage) and _is_local(each) for each in plan.stages[:-1])
    return last.unit[0] > 1 or not is_local


def tail_of(plan: Plan, value: Value, is_longest: bool) -> Tail | None:
    """The last stage, and if `is_longest` all the local ones before it."""
    if (last := last_stage(plan, value)) is None:
        return None
    stages = [last]
    for stage in reversed(plan.stages[:-1]) if is_longest else ():
        if not (isinstance(stage, BlockStage) and _is_local(stage)):
            break
        stages.insert(0, stage)
    return Tail(tuple(stages), plan.views, value)


def _is_local(stage: BlockStage) -> bool:
    is_special = stage.serial or stage.reductions or stage.own_tiles or stage.is_tiled
    return not is_special and max(stage.unit) == 1


def _cost(stage: BlockStage) -> float:
    return 1 + sum(step.cost for step in stage.steps)


def _around(regions: Sequence[Region]) -> Region:
    """The smallest box that holds all `regions`."""
    return tuple(
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*regions, strict=True)
    )
