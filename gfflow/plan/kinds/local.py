"""Ops whose result at a voxel follows from the voxels near it, or from its place alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

from gfflow.core.grid import Grid
from gfflow.node.context import Context
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import evaluate_rule
from gfflow.plan.steps import Kind
from gfflow.plan.values import Arguments


def local(*, halo: Any = 0, tiled: bool = False, **options: Unpack[Options]) -> Declare:
    """An op whose result at a voxel depends only on voxels within `halo` of it.

    `halo` is a rule for one radius, or one per spatial axis. The function gets C-contiguous blocks
    of one time point and channel, with the halo around them and mirrored at the image's border.
    It must not change them. It returns arrays with or without that halo.

    With `tiled=True` the function is called once on each tile of a fixed tiling, and its result
    may depend on that tiling, as labels that are not yet joined across seams do. The composite
    that uses it must return something that does not.
    """
    return declare(Local, options, halo=halo, tiled=tiled)


def generator(*, grid: Callable[..., Grid], **options: Unpack[Options]) -> Declare:
    """An op with no array input. `grid` is a rule for its geometry; it fills `ctx.box`."""
    return declare(Generator, options, grid=grid)


@dataclass(frozen=True, kw_only=True)
class Local(Kind):
    name = "local"
    is_local = True
    needs_array = True
    only_gives_arrays = True


@dataclass(frozen=True, kw_only=True)
class Generator(Local):
    needs_array = False

    grid: Callable[..., Grid]

    def context(self, ctx: Context, given: Arguments) -> Context:
        return replace(ctx, grid=evaluate_rule(self.grid, {**given, "ctx": ctx}))
