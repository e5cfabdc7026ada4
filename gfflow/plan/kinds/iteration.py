"""Ops that repeat a step. `gfflow.run.iteration` plans and runs their passes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op
from gfflow.node.ports import Port
from gfflow.plan.steps import Kind


def iteration(
    *,
    stop: Callable[..., bool] | None = None,
    _front: str | None = None,
    **options: Unpack[Options],
) -> Declare:
    """An op that repeats a step at most `steps` times, which must be one of its parameters.

    The function is one step, written like a composite. An output named after an input feeds that
    input in the next step. Any other output is a scalar to watch: after each step,
    `stop(history, …)` gets the list so far of each, by name, and takes parameters and `ctx` by
    name. The op's outputs are the fed ones, then `steps` (how many it took) and `history`.

    `_front` is for a step that is one call of a tiled op, and that spreads something from tile to
    tile. It names an output of marks: a mask, or labels. After the first step, a tile waits to be
    computed again only if another marks a voxel that touches it. Of labels, the tiles with the
    lowest marks go first. The iteration ends when no tile is waiting.
    """
    if _front:
        return declare(Front, options, stop=stop, marks=_front)
    return declare(Iteration, options, stop=stop)


@dataclass(frozen=True, kw_only=True)
class Iteration(Kind):
    name = "iteration"
    in_blocks = False
    repeats = True
    calls_ops = True
    takes_channels = False

    stop: Callable[..., bool] | None

    def adapt_ports(self, op: Op) -> None:
        op.outputs = {name: op.outputs[name] for name in fed_outputs(op)}
        op.outputs |= {"steps": Port("scalar"), "history": Port("table")}

    def problem(self, op: Op) -> str | None:
        if "steps" not in op.params:
            return 'an iteration needs a parameter named "steps".'
        if not fed_outputs(op):
            return "no output is named after an input, to feed it."
        return super().problem(op)


@dataclass(frozen=True, kw_only=True)
class Front(Iteration):
    """Each pass computes only the tiles that the last one has touched."""

    marks: str

    def problem(self, op: Op) -> str | None:
        if watched_outputs(op) != [self.marks] or self.stop:
            return f'with _front, give no stop=, and "{self.marks}" as the only output not fed.'
        return super().problem(op)


def fed_outputs(op: Op) -> list[str]:
    """The outputs of an iteration's step that the next step gets."""
    return [name for name in op.returned if name in op.inputs]


def watched_outputs(op: Op) -> list[str]:
    return [name for name in op.returned if name not in op.inputs]
