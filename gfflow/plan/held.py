"""What a stage has to hold in memory as a whole, beside its blocks of voxels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gfflow.core import boxes
from gfflow.core.sizes import format_bytes, parse_bytes
from gfflow.node.op import evaluate_rule
from gfflow.plan.memory import Budget, TooSmall
from gfflow.plan.stages import BlockStage, Stage
from gfflow.plan.steps import Step, Value, values_in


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


def summary_of(step: Step) -> str:
    """What a user would call the merged partial results of `step`."""
    if step.op.rules.tiled:
        return "the seams between its tiles"
    if step.own_tiles and step.op.kind != "whole":
        return "the list of its objects"
    for name, value in step.outputs.items():
        if value.port_type in ("table", "mesh"):
            share = "a part of its" if step.op.outputs[name].is_paged else "its whole"
            return f"{share} {value.port_type}"
    return "its summary of the image"


def held_by(stage: Stage) -> Iterator[Held]:
    for step in stage.steps:
        for port_type in dict.fromkeys(value.port_type for value in taken_whole(step)):
            yield Held(step, f"the whole {port_type} that it takes", None)
    if not isinstance(stage, BlockStage):
        return
    if stage.own_tiles and stage.steps[0].op.kind == "whole":
        yield Held(stage.steps[0], "the whole image", stage.task_bytes)
        return
    for step in stage.reductions:
        if step.op.rules.holds is not None:
            known = {**step.params, "ctx": replace(step.ctx, box=boxes.whole(stage.tile))}
            if size := int(evaluate_rule(step.op.rules.holds, known)):
                yield Held(step, summary_of(step), size)
        elif step.own_tiles or any(value.port_type != "scalar" for value in step.summaries):
            yield Held(step, summary_of(step), None)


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
    enough = format_bytes(1.01 * (budget.baseline + budget.held + held.bytes))
    if held.step.op.rules.tiled:
        other = "give larger --chunks, which have fewer seams"
    else:
        other = "work on a part of the image"
    return TooSmall(
        budget.memory,
        parse_bytes(enough, "memory"),
        held.step.place,
        f"as it holds {held.what} in memory, about {format_bytes(held.bytes)}. Raise --memory, "
        f"or {other}.",
    )
