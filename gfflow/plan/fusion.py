"""Which steps share a pass over the image, and which results are stored between passes.

A step joins the run of steps that feeds it, unless one of these rules ends the run:

1. It needs a reduction, or an iteration, of that run (`_Fuser.place`).
2. Whole lines and halos do not mix, and a pass takes whole lines along one axis, or along the last
   axes if such a slab fits in memory and is not the whole image (`_lines_fit`).
3. The result of a tiled op has no halo to give (`_Fuser.extend`), and its tiles may be too large
   for the workspace of the next step (`_tiles_fit`).
4. The summed halo would cost more than a trip through the store (`_halo_pays`).
5. An input that cannot seek, or is decoded in pieces too big for a block, is stored first.
6. A step with its own tiles shares a pass with no other (`_Fuser.place_alone`).

What a later pass needs of an earlier one is computed again, unless storing it is cheaper.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

from gfflow.core.grid import Grid
from gfflow.plan.steps import Step, usual_tiling
from gfflow.plan.values import Value

STORE_COST = 1.25
"""Nanoseconds to write a byte to the store and read it back."""
TILED_WORKSPACE = 32
"""Bytes per voxel that a tiled op takes anyway."""


class PassId(NamedTuple):
    """Passes run in the order of their ids. Steps that end in the same id share one."""

    level: int
    whole: tuple[int, ...]
    tiled: bool
    batch: tuple[tuple[str, int], ...]
    extent: tuple[int, ...]
    stream: str
    alone: str


@dataclass
class Pass:
    """The steps of one pass, in order, and the arrays it stores."""

    id: PassId
    grid: Grid
    steps: list[Step] = field(default_factory=list)
    writes: dict[str, Value] = field(default_factory=dict)


@dataclass(frozen=True)
class _Run:
    """A step, together with all that is fused into it."""

    level: int
    reach: int = 0
    whole: tuple[int, ...] = ()
    tiled: bool = False
    chunks: tuple[int, ...] | None = None


def fuse(
    steps: list[Step], stored: Iterable[Value], streams: set[str], share: int, fusing: bool
) -> list[Pass | Step]:
    """Passes, formulas and iterations, in running order, that compute and store `stored`.

    `steps` are those that have to run, and `share` is the memory of one task.
    """
    fuser = _Fuser({step.key: step for step in steps}, streams, share, fusing)
    for step in steps:
        fuser.place(step)
    for value in stored:
        fuser.store(value)
    fuser.fill()
    alone = [step for step in steps if not (step.kind.in_blocks or step.kind.is_view)]
    ordered: list[tuple[int, Pass | Step]] = [(fuser.runs[s.key].level, s) for s in alone]
    ordered += [(id.level, fuser.passes[id]) for id in sorted(fuser.passes)]
    return [stage for _, stage in sorted(ordered, key=lambda pair: pair[0])]


class _Fuser:
    def __init__(
        self, steps: Mapping[str, Step], streams: set[str], share: int, fusing: bool
    ) -> None:
        self.steps, self.streams, self.share, self.fusing = steps, streams, share, fusing
        self.position = {key: index for index, key in enumerate(steps)}
        self.runs: dict[str, _Run] = {}
        self.passes: dict[PassId, Pass] = {}
        self.writers: dict[str, PassId] = {}
        self.first: dict[str, Pass] = {}

    def maker(self, value: Value) -> Step | None:
        """The step that will compute `value` block by block, if it is not there already."""
        step = self.steps.get(value.step or "")
        return step if step and step.kind.in_blocks and value.spec.is_array else None

    def home(self, step: Step) -> Pass:
        """The earliest pass in which `step` can run."""
        run, grid = self.runs[step.key], step.grid
        stream = step.key if step.key in self.streams else ""
        alone, batch = step.key if step.own_tiles else "", (*grid.batch.items(),)
        id = PassId(run.level, run.whole, run.tiled, batch, grid.extent, stream, alone)
        return self.passes.setdefault(id, Pass(id, grid))

    def store(self, value: Value) -> None:
        step = self.steps.get(value.step or "")
        if step and (self.maker(value) or step.kind.is_view):
            home = self.home(step)
            home.writes[value.key] = value
            self.writers[value.key] = home.id

    def ready(self, value: Value) -> int:
        """The first level at which all of `value` can be read."""
        step = self.steps.get(value.step or "")
        if step is None:
            return 0
        if self.maker(value):
            self.store(value)
        return self.runs[step.key].level + step.kind.in_blocks

    def place(self, step: Step) -> None:
        """Find the earliest level of `step`, storing the inputs that it cannot be fused with."""
        if step.own_tiles:
            self.place_alone(step)
            return
        fusable = step.values() if step.kind.in_blocks else ()
        feeds = {value.key: (value, maker) for value in fusable if (maker := self.maker(value))}
        level = max((self.ready(v) for v in step.values() if v.key not in feeds), default=0)
        level = max([level, *(self.runs[maker.key].level for _, maker in feeds.values())])
        raw = next((value.unchecked for value in step.values() if value.unchecked), None)
        whole = (step.ctx.axis,) if step.kind.takes_lines else ()
        own = _Run(level, max(step.ctx.halo), whole, step.kind.tiled, raw.chunks if raw else None)
        while True:
            run = own
            for value, maker in feeds.values():
                if (longer := self.extend(run, step, maker)) is None:
                    own = replace(own, level=max(own.level, self.ready(value)))
                    del feeds[value.key]
                    break
                run = longer
            else:
                break
        self.runs[step.key] = run
        if step.kind.in_blocks and step.summaries:
            self.home(step).steps.append(step)

    def place_alone(self, step: Step) -> None:
        """Store all inputs of `step`, to be read at will, and all outputs, which are costly."""
        self.runs[step.key] = _Run(max(map(self.ready, step.values())))
        self.home(step).steps.append(step)
        for value in step.outputs.values():
            self.store(value)

    def extend(self, run: _Run, step: Step, maker: Step) -> _Run | None:
        """`run`, which ends in `step`, with the run of `maker` fused in; None if it cannot be."""
        feed, halo = self.runs[maker.key], max(step.ctx.halo)
        if not self.fusing or maker.key in self.streams or maker.own_tiles:
            return None
        if (feed.whole or feed.tiled) and (halo or feed.level < run.level):
            return None
        if feed.tiled and not _tiles_fit(step, self.share):
            return None
        joined = _Run(
            run.level,
            max(run.reach, feed.reach + halo),
            tuple(sorted({*run.whole, *feed.whole})),
            run.tiled or feed.tiled,
            run.chunks or feed.chunks,
        )
        fits = _lines_fit(joined, step, self.share) and _chunks_fit(joined, step, self.share)
        return joined if fits and _halo_pays(feed.reach, halo, step.ctx.ndim) else None

    def fill(self) -> None:
        """Give each pass all the steps behind its results, back to what is stored."""
        for id in sorted(self.passes):
            current = self.passes[id]
            makers = [maker for value in current.writes.values() if (maker := self.maker(value))]
            ends = [*current.steps, *makers]
            steps = self.behind(ends, id)
            if self.store_shared(steps, id):
                steps = self.behind(ends, id)
            current.steps = steps
            for step in steps:
                self.first.setdefault(step.key, current)

    def computed(self, step: Step, id: PassId) -> list[Value]:
        """The inputs of `step` that pass `id` has to compute, as no earlier one stores them."""
        return [v for v in step.values() if self.maker(v) and not self.writers.get(v.key, id) < id]

    def behind(self, ends: list[Step], id: PassId) -> list[Step]:
        found, pending = set(), [step.key for step in ends]
        while pending:
            if (key := pending.pop()) not in found:
                found.add(key)
                pending += [str(value.step) for value in self.computed(self.steps[key], id)]
        return [self.steps[key] for key in sorted(found, key=self.position.__getitem__)]

    def store_shared(self, steps: list[Step], id: PassId) -> bool:
        """Have earlier passes store what costs more to compute again. Says if there was any."""
        uses = Counter(value for step in steps for value in self.computed(step, id))
        uses.update(self.passes[id].writes.values())
        changed = False
        for step in reversed(steps):
            used = [value for value in step.outputs.values() if uses[value]]
            earlier = self.first.get(step.key)
            if earlier is None or any(value.key in self.passes[id].writes for value in used):
                continue
            price = STORE_COST * sum(value.spec.voxel_bytes for value in used)
            if used and earlier.grid.batch == step.grid.batch and self.saves(step, uses, id, price):
                earlier.writes |= {value.key: value for value in used}
                self.writers |= {value.key: earlier.id for value in used}
                changed = True
            elif used:
                continue
            uses.subtract(self.computed(step, id))
        return changed

    def saves(self, step: Step, uses: Counter[Value], id: PassId, price: float) -> bool:
        """Whether `step`, with the steps that serve it alone, costs more than `price`."""
        freed: Counter[Value] = Counter()
        pending = [step]
        while pending and price >= 0:
            gone = pending.pop()
            own = STORE_COST * sum(v.spec.voxel_bytes for v in gone.outputs.values() if uses[v])
            if gone is not step and gone.cost > own:  # if not spared, it would be stored itself
                price -= own
                continue
            price -= gone.cost
            for value in self.computed(gone, id):
                freed[value] += 1
                maker = self.steps[str(value.step)]
                if all(freed[output] == uses[output] for output in maker.outputs.values()):
                    pending.append(maker)
        return price < 0


def _lines_fit(run: _Run, step: Step, share: int) -> bool:
    extent = step.grid.extent
    if run.whole and (run.reach or run.tiled):
        return False
    if len(run.whole) < 2:
        return True
    slab_bytes = 6 * step.ctx.dtype.itemsize * prod(extent[1:])
    return run.whole == tuple(range(1, len(extent))) and slab_bytes <= share


def _tiles_fit(step: Step, share: int) -> bool:
    """Whether `step` has room for a tile of the usual size, if it needs more than tiled ops do."""
    if step.kind.tiled or step.workspace <= TILED_WORKSPACE:
        return True
    return 2 * step.workspace * prod(usual_tiling(step.grid)) <= share


def _chunks_fit(run: _Run, step: Step, share: int) -> bool:
    """Whether a block of whole chunks of the input fits. Else each is decoded many times."""
    if run.chunks is None or not (run.whole or run.reach or run.tiled):
        return True
    least = 128 if run.tiled else 8 * run.reach
    edges = enumerate(zip(run.chunks, step.grid.extent, strict=True))
    voxels = prod(n if axis in run.whole else min(n, max(c, least)) for axis, (c, n) in edges)
    return 6 * step.ctx.dtype.itemsize * voxels <= share


def _halo_pays(behind: int, halo: int, ndim: int) -> bool:
    return not (behind and halo) or behind + halo <= (8 if ndim == 3 else 32)
