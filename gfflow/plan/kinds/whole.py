"""Ops that get the whole image, as one tile."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from gfflow.core.own_tiles import OwnTiles
from gfflow.node.context import Context
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op
from gfflow.plan.steps import Invoke, Kind, Lowering, Step, TileOutputs
from gfflow.plan.values import Arguments, Value


def whole(**options: Unpack[Options]) -> Declare:
    """An op whose function gets all of one time point and channel.

    It may give arrays of that shape, scalars, tables and meshes. A run is refused before it starts
    if the image and the op's `workspace` do not fit in the memory budget.
    """
    return declare(Whole, options)


class Whole(Kind):
    name = "whole"
    stage_name = "whole"
    needs_array = True

    def lower(self, program: Lowering, op: Op, given: Arguments) -> dict[str, Value]:
        shape = program.context(op, given).shape
        return program.add_step(op, program.checked(given), own_tiles=OwnTiles.of(shape, shape))

    def held(self, step: Step, tile: Sequence[int], task_bytes: int) -> tuple[str, int]:
        return "the whole image", task_bytes

    def remedy(self, step: Step, shape: str) -> str:
        return (
            f'as "{step.op.name}" gets the whole image of {shape} voxels. Raise --memory, crop the '
            "image, or declare the op as local or instances, which work on parts of it."
        )

    def call(self, step: Step, invoke: Invoke, arguments: Arguments, ctx: Context) -> TileOutputs:
        results = step.op.named(invoke(step.cut(arguments, ctx.box), ctx))
        return results, {k: v for k, v in results.items() if not step.outputs[k].spec.is_array}

    def finished(self, step: Step, total: Any, known: Arguments) -> Mapping[str, Any]:
        return dict(total)
