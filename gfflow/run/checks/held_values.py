"""Keeping to the budget where only the image's content tells how large a value is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gfflow.core.pages import whole_bytes
from gfflow.plan.held import Held, refusal, taken_whole
from gfflow.plan.memory import Budget
from gfflow.plan.stages import BlockStage, Stage

COPIES = 2
"""A value is in memory twice while it is joined from its parts."""
NEGLIGIBLE = 32_000_000
"""The budget's baseline has room for this much."""
PAGE_WORK = 20_000_000
"""What an op takes that goes through a table or mesh page by page."""


def check_fits(held: Held, budget: Budget, growth: float = 1) -> None:
    """Refuse what the budget cannot hold, even with all arrays out of RAM.

    `growth` is how many times larger it is likely to become.
    """
    budget = replace(budget, held=0)
    if held.bytes and held.bytes > max(budget.room, NEGLIGIBLE):
        raise refusal(replace(held, bytes=int(growth * held.bytes)), budget)


def threads_for(
    stage: Stage, reads: Mapping[str, Any], budget: Budget, item: Mapping[str, int] | None
) -> int:
    """How many tasks can run at once, each with the tables and meshes that it takes whole."""
    total = 0
    for step in stage.steps:
        for value in taken_whole(step):
            store = reads[value.key]
            items = store.grid.batch_indices() if item is None else [item]
            total += COPIES * max(whole_bytes(store.of(each)) for each in items)
            check_fits(Held(step, f"the whole {value.port_type} that it takes", total), budget)
    total += PAGE_WORK * any(port.is_paged for s in stage.steps for port in s.op.inputs.values())
    own, most = 0, budget.threads
    if isinstance(stage, BlockStage):
        own, most = stage.task_bytes, stage.threads
    if total * most <= NEGLIGIBLE:
        return most
    return max(1, min(most, budget.room // (own + total)))
