"""Ops that are one pass along each axis: a step for each."""

from dataclasses import dataclass
from typing import Any, Unpack

from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op, evaluate_rule
from gfflow.plan.steps import Kind, Lowering
from gfflow.plan.values import Arguments, Value


def separable(*, axes: Any = None, **options: Unpack[Options]) -> Declare:
    """An op that is one pass along each axis in turn, each of which needs whole lines.

    The function transforms its first input along `ctx.axis`. `axes` is a rule for the order of the
    passes. The default is last axis first; an inverse that goes first axis first shares a stage
    with the end of the forward transform.
    """
    return declare(Separable, options, axes=axes)


@dataclass(frozen=True, kw_only=True)
class Separable(Kind):
    name = "separable"
    stage_name = "lines"
    takes_lines = True
    takes_channels = False
    needs_array = True
    only_gives_arrays = True

    axes: Any

    def lower(self, program: Lowering, op: Op, given: Arguments) -> dict[str, Value]:
        given = program.checked(given)
        ctx = program.context(op, given)
        order = evaluate_rule(self.axes, {**given, "ctx": ctx})
        first = next(iter(op.inputs))
        outputs = dict.fromkeys(op.outputs, given[first])
        for axis in reversed(range(ctx.ndim)) if order is None else order:
            outputs = program.add_step(op, given, axis)
            given[first] = next(iter(outputs.values()))
        return outputs
