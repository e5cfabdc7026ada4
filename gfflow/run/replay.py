"""Running one plan again and again on arrays for which planning would be much of a call.

Only plans are kept, and never voxels or results, so every call computes from its arrays as they
are. And only plans of standard ops are kept, as nobody edits those while a process lives.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gfflow.core.spec import Spec
from gfflow.io.source import ArraySource
from gfflow.node.hashing.code_hash import is_fixed
from gfflow.plan.memory import Budget
from gfflow.plan.stages import Plan
from gfflow.run.request import Lowered, Request
from gfflow.run.session import Session
from gfflow.run.settings import Settings


@dataclass(frozen=True)
class Replay:
    """A plan that runs in RAM, on this process's threads."""

    lowered: Lowered
    plan: Plan
    settings: Settings
    budget: Budget
    inputs: Mapping[str, tuple[str, Spec]]
    """By name, the key and the spec."""

    @classmethod
    def of(cls, request: Request) -> "Replay | None":
        """None if the run has more to do than to compute, such as to tell the user something."""
        lowered = request.lower(None, "replay", reads_voxels=False)
        program, outputs = lowered.program, lowered.outputs
        if program.remarks or any(s.notes for s in request.sources.values()):
            return None
        if not all(is_fixed(step.op) for step in program.steps.values()):
            return None
        is_own = len({*outputs.values()}) == len(outputs) and all(v.step for v in outputs.values())
        if not is_own or any(value.port_type in ("table", "mesh") for value in outputs.values()):
            return None
        with Session(Settings(cache=None, scheduler="threads")) as session:
            plan = session.planner.plan(program, lowered.targets, prefer_memory=True)
        if not plan.in_memory:
            return None
        keys = {id(source): key for key, source in lowered.inputs.items()}
        inputs = {name: (keys[id(each)], each.spec) for name, each in request.sources.items()}
        return cls(replace(lowered, inputs={}), plan, session.settings, session.budget, inputs)

    def __call__(self, arrays: Mapping[str, np.ndarray]) -> dict[str, tuple[Spec, Any]]:
        """As `deliver`. The arrays must have the shapes and dtypes of the inputs' specs."""
        sources = {key: ArraySource(arrays[k], spec) for k, (key, spec) in self.inputs.items()}
        with Session(self.settings, budget=self.budget) as session:
            session.runner(replace(self.lowered, inputs=sources), self.plan).run(self.plan)
            session.warn(self.lowered)
            found: dict[str, Any] = {k: session.result(v) for k, v in self.lowered.outputs.items()}
        return {k: (r.spec, r.array if r.spec.is_array else r) for k, r in found.items()}
