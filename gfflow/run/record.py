"""The record of a run. It names no path, since a path may name a patient."""

import math
import platform
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gfflow._version import __version__
from gfflow.core.grid import SPACE
from gfflow.io.parts import PartSource
from gfflow.io.source import Source, Values
from gfflow.node.params import plain
from gfflow.plan.stages import Plan
from gfflow.run.request import Lowered, Request
from gfflow.run.runner import StageStats

FORMAT = 1


def make_record(
    request: Request,
    lowered: Lowered,
    plan: Plan,
    stage_stats: Sequence[StageStats],
    values: Mapping[str, Values],
    fingerprints: Mapping[str, str],
) -> dict[str, Any]:
    """All of the record but its totals of time and memory."""
    return {
        "gfflow_record": FORMAT,
        "graph": request.graph.to_dict(),
        "outputs": list(request.outputs),
        "versions": dict(_versions()),
        "inputs": {
            name: {"fingerprint": fingerprints.get(name), **_about(source)}
            for name, source in request.sources.items()
        },
        "notes": list(lowered.program.remarks),
        "values": {
            name: _jsonable(value)
            for name, value in values.items()
            if name in request.outputs or any(item is not None for item in value.items)
        },
        "nodes": _nodes(request, lowered, plan, stage_stats),
        "stages": [
            {
                "label": stats.label,
                "blocks_computed": stats.computed,
                "blocks_reused": stats.reused,
                "seconds": round(stats.seconds, 6),
                "read_seconds": round(stats.busy["read"], 6),
                "write_seconds": round(stats.busy["write"], 6),
            }
            for stats in stage_stats
        ],
    }


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "dask", "zarr")}
    return {"gfflow": __version__, "python": platform.python_version(), **libraries}


def _about(source: Source) -> dict[str, Any]:
    grid = source.spec.grid
    return {
        "dims": list(grid.dims),
        "shape": list(grid.shape),
        "dtype": source.spec.dtype.name,
        "spacing": {d: s for d, s in zip(SPACE, grid.spacing, strict=True) if d in grid.dims},
        "units": grid.unit,
        **(source.chosen if isinstance(source, PartSource) else {}),
    }


def _jsonable(values: Values) -> Any:
    """One value, or lists of them by time point and channel. JSON has no inf, so that is text."""

    def finite(item: Any) -> Any:
        if isinstance(item, list):
            return [finite(part) for part in item]
        if isinstance(item, dict):
            return {name: finite(part) for name, part in item.items()}
        return str(item) if isinstance(item, float) and not math.isfinite(item) else item

    items = np.empty(len(values.items), object)
    for number, item in enumerate(values.items):
        items[number] = finite(plain(item))
    return items.reshape(tuple(values.spec.grid.batch.values())).tolist()


def _nodes(
    request: Request, lowered: Lowered, plan: Plan, stage_stats: Sequence[StageStats]
) -> dict[str, dict[str, Any]]:
    seconds: Counter[str] = Counter()
    ran = [*plan.views.values()]
    for stage, stats in zip(plan.stages, stage_stats, strict=True):
        for step in stage.steps:
            busy = sum(stats.busy.values()) if step.kind.repeats else stats.busy[step.key]
            seconds.update(dict.fromkeys(step.nodes, busy))
        ran += stage.steps
    # A step that several nodes share does not say for which of them it ran.
    computed = {node for step in ran if len(step.nodes) == 1 for node in step.nodes}
    fresh = {value.key for step in ran for value in step.outputs.values()}
    fresh |= {value.key for value in plan.given if value.step is None}
    for node, ports in lowered.program.ports.items():
        if any(value.key in fresh for value in ports.values()):
            computed.add(node)
    needed, reasons = lowered.program.ports, lowered.program.code_keys.reasons()
    return {
        name: {
            "op": node.op.name,
            "status": "computed" if name in computed else "cached" if name in needed else "skipped",
            "seconds": round(seconds[name], 6) if name in computed else 0,
            **({"not_cached": list(reasons[name])} if name in reasons else {}),
        }
        for name, node in request.graph.nodes.items()
    }
