"""Ops that summarise an image: a partial result for each tile, and one total of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

from gfflow.core import boxes
from gfflow.node.context import Context
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op, argument_names, evaluate_rule
from gfflow.plan.steps import HeldSize, Invoke, Kind, Step, TileOutputs
from gfflow.plan.values import Arguments


def reduction(
    *,
    merge: Callable[[Any, Any], Any],
    finish: Callable[..., Any] | None = None,
    halo: Any = 0,
    tiled: bool = False,
    holds: Any = None,
    **options: Unpack[Options],
) -> Declare:
    """An op that summarises a whole image as scalars, tables or meshes.

    The function gives a partial result for one block, leaving out its halo: numbers, arrays, and
    plain tuples and dicts of them. `merge(a, b)` joins two, and must be associative and
    commutative. `finish(total, …)` turns the last into the outputs; it takes parameters and `ctx`
    by name, and its annotation declares the outputs. Without it, the total is the output.

    What grows with the image can go into `Pages`, in a partial result and in an output. `holds` is
    a rule for the bytes that the rest of the total and `finish` take for a usual image; there
    `ctx.box` is the first tile. They are in the plan, and a budget that lacks them is refused.
    """
    own = {"merge": merge, "finish": finish, "halo": halo, "tiled": tiled, "holds": holds}
    return declare(Reduction, options, **own)


@dataclass(frozen=True, kw_only=True)
class Reduction(Kind):
    name = "reduction"
    needs_array = True

    merge: Callable[[Any, Any], Any]
    finish: Callable[..., Any] | None
    holds: Any

    def annotated(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return self.finish or function

    def problem(self, op: Op) -> str | None:
        if any(port.is_array for port in op.outputs.values()):
            return "a reduction gives scalars, tables or meshes. For an array, declare it as local."
        return super().problem(op)

    def sees_context(self, op: Op) -> bool:
        return op.takes_context or bool(self.finish and "ctx" in argument_names(self.finish))

    def held(self, step: Step, tile: Sequence[int], task_bytes: int) -> HeldSize | None:
        if self.holds is not None:
            known = {**step.params, "ctx": replace(step.ctx, box=boxes.whole(tile))}
            size = int(evaluate_rule(self.holds, known))
            return (self.partials_name(step), size) if size else None
        may_grow = step.own_tiles or any(value.port_type != "scalar" for value in step.summaries)
        return (self.partials_name(step), None) if may_grow else None

    def partials_name(self, step: Step) -> str:
        if self.tiled:
            return "the seams between its tiles"
        if step.own_tiles:
            return "the list of its objects"
        for name, value in step.outputs.items():
            if value.port_type in ("table", "mesh"):
                share = "a part of its" if step.op.outputs[name].is_paged else "its whole"
                return f"{share} {value.port_type}"
        return "its summary of the image"

    def call(self, step: Step, invoke: Invoke, arguments: Arguments, ctx: Context) -> TileOutputs:
        return {}, invoke(arguments, ctx)

    def merged(self, a: Any, b: Any) -> Any:
        return self.merge(a, b)

    def finished(self, step: Step, total: Any, known: Arguments) -> Mapping[str, Any]:
        return step.op.named(evaluate_rule(self.finish, known, total) if self.finish else total)
