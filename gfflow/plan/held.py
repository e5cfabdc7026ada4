"""What a stage has to hold in memory as a whole, beside its blocks of voxels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gfflow.core.sizes import format_bytes
from gfflow.plan.memory import Budget, TooSmall, too_small
from gfflow.plan.stages import BlockStage, Stage
from gfflow.plan.steps import Step
from gfflow.plan.values import Value, values_in


@dataclass(frozen=True)
class Held:
    step: Step
    what: str
    bytes: int | None
    """For a usual image of this shape. None if only the image's content will tell."""


def taken_whole(step: Step) -> list[Value]:
    """The tables and meshes that `step` gets in one piece."""
    ports = step.op.inputs
    names = [name for name in step.inputs if not (name in ports and ports[name].is_paged)]
    values = (value for name in names for value in values_in(step.inputs[name]))
    return [value for value in values if value.port_type in ("table", "mesh")]


def held_by(stage: Stage) -> Iterator[Held]:
    for step in stage.steps:
        for port_type in dict.fromkeys(value.port_type for value in taken_whole(step)):
            yield Held(step, f"the whole {port_type} that it takes", None)
        own = isinstance(stage, BlockStage) and step.kind.held(step, stage.tile, stage.task_bytes)
        if own:
            yield Held(step, *own)


def with_held(stage: BlockStage, budget: Budget) -> BlockStage:
    """`stage` with its `held_bytes`. It is refused if the budget has no room for them."""
    if not stage.reductions:
        return stage
    largest = max(held_by(stage), key=lambda held: held.bytes or 0, default=None)
    if largest is None or not largest.bytes:
        return stage
    if largest.bytes > budget.room:
        raise refusal(largest, budget)
    return replace(stage, held_bytes=largest.bytes)


def refusal(held: Held, budget: Budget) -> TooSmall:
    assert held.bytes
    if held.step.kind.tiled:
        other = "give larger --chunks, which have fewer seams"
    else:
        other = "work on a part of the image"
    cause = f"as it holds {held.what} in memory, about {format_bytes(held.bytes)}."
    return too_small(budget, held.bytes, held.step.place, f"{cause} Raise --memory, or {other}.")
