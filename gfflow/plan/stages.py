"""The frozen result of planning."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Grid, Region
from gfflow.core.own_tiles import OwnTiles
from gfflow.plan.steps import Step
from gfflow.plan.values import Value

ENDLESS = 2**31
"""An iteration with this many steps runs until its rule stops it."""


@dataclass(frozen=True, eq=False)
class BlockStage:
    """One pass over the image.

    A task reads its *block* plus the margin, and writes that block of each result. Inside, it works
    through the block in *tiles*, so that wide intermediates stay small and in the CPU's cache.
    """

    grid: Grid
    steps: tuple[Step, ...]
    leaves: tuple[Value, ...]
    """What the steps read and no step here makes."""
    writes: tuple[Value, ...]
    margins: Mapping[str, tuple[int, ...]]
    """By key of step or leaf: how far beyond a tile it is needed."""
    unit: tuple[int, ...]
    """Tiles start and end at multiples of this."""
    views: Mapping[str, Step]
    """Those of the plan, through which it reads its leaves."""
    block: tuple[int, ...] = ()
    tile: tuple[int, ...] = ()
    serial: bool = False
    """One task takes all blocks, in order."""
    threads: int = 1
    task_bytes: int = 0
    held_bytes: int = 0
    """What merging the results of its tasks is expected to take: see `gfflow.plan.held`."""

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return boxes.counts(self.grid.extent, self.block)

    @property
    def blocks(self) -> int:
        return prod(self.grid.batch.values()) * prod(self.counts)

    def locate(self, index: int) -> tuple[dict[str, int], Region]:
        """The time point and channel, and the box, of the block with this number."""
        batch = self.grid.batch
        place = [int(at) for at in np.unravel_index(index, (*batch.values(), *self.counts))]
        box = boxes.at_index(place[len(batch) :], self.block, self.grid.extent)
        return dict(zip(batch, place, strict=False)), box

    @cached_property
    def is_tiled(self) -> bool:
        return any(step.kind.tiled for step in self.steps)

    @property
    def own_tiles(self) -> OwnTiles | None:
        """The tiles of the stage's only step, if it has its own."""
        return self.steps[0].own_tiles if self.steps else None

    @cached_property
    def reductions(self) -> tuple[Step, ...]:
        """The steps that give scalars, tables or meshes."""
        return tuple(step for step in self.steps if step.summaries)

    @cached_property
    def makes(self) -> tuple[Value, ...]:
        return (*self.writes, *(v for step in self.reductions for v in step.summaries))

    @cached_property
    def last_uses(self) -> dict[str, int]:
        """By key, the position of the last step that reads a value. Writes come after all."""
        last = {v.key: index for index, step in enumerate(self.steps) for v in step.values()}
        return last | {value.key: len(self.steps) for value in self.writes}


@dataclass(frozen=True, eq=False)
class StepStage:
    """A formula, or an iteration, whose passes are planned one by one as it runs."""

    step: Step
    one_pass: "Plan | None" = None
    steps_per_pass: int = 1
    lanes: int = 1
    """How many time points and channels of an iteration run side by side."""

    @property
    def steps(self) -> tuple[Step, ...]:
        return (self.step,)

    @property
    def leaves(self) -> tuple[Value, ...]:
        return tuple(self.step.values())

    @property
    def makes(self) -> tuple[Value, ...]:
        return tuple(self.step.outputs.values())

    @property
    def passes(self) -> int | None:
        """At most how many passes an iteration takes; None if only the run will tell."""
        steps: Any = self.step.params.get("steps")
        if steps is None or steps >= ENDLESS:
            return None
        return -(-steps // self.steps_per_pass) * prod(self.step.grid.batch.values())


Stage = BlockStage | StepStage


@dataclass(frozen=True, eq=False)
class Plan:
    """Stages in running order, and what they take."""

    stages: tuple[Stage, ...]
    targets: tuple[Value, ...]
    given: tuple[Value, ...]
    """Inputs and cached results that the stages read."""
    views: Mapping[str, Step]
    """By the key of their result, the remaps that are applied while reading."""
    spent: tuple[tuple[Value, ...], ...]
    """For each stage, what no later one needs."""
    passing: frozenset[str]
    """The keys of results that are not worth a place in the cache once they are spent."""
    stored_bytes: int
    """The most that stored arrays take at one time."""
    working_bytes: int
    """The most that the running tasks of one process take."""
    in_memory: bool = False
