"""A plan in plain data, for `gfflow plan` and `Graph.plan`."""

from math import prod
from typing import Any

from gfflow.plan.held import held_by
from gfflow.plan.memory import Budget
from gfflow.plan.stages import BlockStage, Plan, Stage

FORMAT = 1


def nodes_of(stage: Stage) -> list[str]:
    """The graph's nodes that a stage works for, in order."""
    return list(dict.fromkeys(n for step in stage.steps for n in sorted(step.nodes) if n))


def label_of(stage: Stage) -> str:
    nodes = nodes_of(stage)
    if len(nodes) > 4:
        nodes = [*nodes[:2], "…", nodes[-1]]
    return ", ".join(nodes) or "read"


def describe(plan: Plan, budget: Budget) -> dict[str, Any]:
    """Stages and totals. Sizes are in bytes; an iteration counts with all the steps it may take."""
    stages = [_stage(stage) for stage in plan.stages]
    held = plan.stored_bytes if plan.in_memory else 0
    return {
        "gfflow_plan": FORMAT,
        "stages": stages,
        "tasks": sum(stage["tasks"] for stage in stages),
        "threads": budget.threads,
        "memory": budget.memory,
        "peak_memory": budget.baseline + plan.working_bytes + held,
        "held": _held(plan),
        "disk": plan.stored_bytes - held,
        "bytes_read": sum(stage["bytes_read"] for stage in stages),
        "bytes_written": sum(stage["bytes_written"] for stage in stages),
    }


def _held(plan: Plan) -> list[dict[str, Any]]:
    """What must fit in memory as a whole. Its bytes are None if they depend on the content."""
    sizes: dict[tuple[str, str], int | None] = {}
    for held in (held for stage in plan.stages for held in held_by(stage)):
        key = ", ".join(sorted(held.step.nodes)), held.what
        sizes[key] = max(sizes.get(key) or 0, held.bytes or 0) or None
    return [{"node": node, "what": what, "bytes": size} for (node, what), size in sizes.items()]


def _stage(stage: Stage) -> dict[str, Any]:
    about: dict[str, Any] = {"nodes": nodes_of(stage), "label": label_of(stage)}
    if isinstance(stage, BlockStage):
        return about | _blocks(stage)
    if stage.one_pass is None:
        return about | {"kind": "formula", "tasks": 1, "bytes_read": 0, "bytes_written": 0}
    inner = [_stage(part) for part in stage.one_pass.stages]
    sums = {
        name: (stage.passes or 1) * sum(part[name] for part in inner)
        for name in ("tasks", "bytes_read", "bytes_written")
    }
    passes = {"passes": stage.passes, "steps_per_pass": stage.steps_per_pass, "one_pass": inner}
    return about | {"kind": "iteration"} | passes | sums


def _blocks(stage: BlockStage) -> dict[str, Any]:
    images = prod(stage.grid.batch.values())
    read = 0
    for leaf in (leaf for leaf in stage.leaves if leaf.spec.is_array):
        tiles = stage.own_tiles
        extent = tiles.extent if tiles else stage.grid.extent
        counts = tiles.counts if tiles else stage.counts
        axes = zip(extent, counts, stage.margins[leaf.key], strict=True)
        read += leaf.spec.voxel_bytes * prod(n + 2 * m * (count - 1) for n, count, m in axes)
    kind = next((s.kind.stage_name for s in stage.steps if s.kind.stage_name != "local"), "local")
    return {
        "kind": "stream" if stage.serial else kind,
        "block": list(stage.block),
        "tile": list(stage.tile),
        "halo": [max(radii) for radii in zip(*stage.margins.values(), strict=True)],
        "blocks": stage.blocks,
        "tasks": 1 if stage.serial else stage.blocks,
        "threads": stage.threads,
        "task_memory": stage.task_bytes,
        "bytes_read": images * read,
        "bytes_written": sum(value.spec.nbytes for value in stage.writes),
    }
