"""Ops that move an array to another grid. They are views, and have no stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

from gfflow.core.grid import Grid, Region
from gfflow.core.slices import sliced, sliced_along
from gfflow.errors import GraphError
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op, evaluate_rule
from gfflow.plan.steps import AS_IMAGE, Kind, Lowering, Step
from gfflow.plan.values import Arguments, Value


def remap(
    *, grid: Callable[..., Grid], window: Callable[..., Any], **options: Unpack[Options]
) -> Declare:
    """An op that moves one array to another grid: a crop, a resampling, a mix of channels.

    `grid` is a rule for the new grid, from `ctx.grid`. `window` is a rule for the slices of the
    input that the slices `ctx.box` of the output need; what lies outside the input is mirrored.
    Here boxes and arrays span all of a grid's `dims`, with time, channels and axes of length 1.
    """
    return declare(Remap, options, grid=grid, window=window)


@dataclass(frozen=True, kw_only=True)
class Remap(Kind):
    name = "remap"
    in_blocks = False
    is_view = True
    is_local = True
    only_gives_arrays = True

    grid: Callable[..., Grid]
    window: Callable[..., Any]
    keeps_slices: bool = True
    """In a slicewise node its result is sliced as its input is, whatever Grid its rule makes."""

    def problem(self, op: Op) -> str | None:
        if [port.is_array for port in op.inputs.values()] != [True] or len(op.outputs) > 1:
            return "a remap takes one array and gives one."
        if any(port.all_channels for port in op.inputs.values()):
            return f"a remap gets all channels anyway, on their own axis. {AS_IMAGE}"
        return super().problem(op)

    def lower(self, program: Lowering, op: Op, given: Arguments) -> dict[str, Value]:
        return program.add_step(op, given)  # voxels are checked only after any crop

    def result_grid(self, known: Arguments) -> Grid:
        grid: Grid = evaluate_rule(self.grid, known)
        along = sliced_along(known["ctx"].grid)
        return sliced(grid, along) if along and self.keeps_slices else grid

    def window_of(self, step: Step, region: Region) -> Region:
        known = {**step.params, "ctx": replace(step.ctx, box=region)}
        try:
            window = tuple(evaluate_rule(self.window, known))
            if len(window) != len(step.ctx.grid.dims) or any(s.stop <= s.start for s in window):
                raise ValueError(f"{window} is not a slice of voxels for each axis")
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise GraphError(
                f'{step.place}: the window of "{step.op.name}" failed: {cause}'
            ) from error
        return window
