"""Running one plan again and again on arrays for which planning would be much of a call.

Only plans are kept, and never voxels or results, so every call computes from its arrays as they
are. And only plans of standard ops are kept, as nobody edits those while a process lives.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gfflow.core.spec import Spec
from gfflow.io.source import ArraySource, Values
from gfflow.node.hashing.code_hash import is_fixed
from gfflow.plan.lowering.program import Program
from gfflow.plan.planner import Planner
from gfflow.plan.stages import Plan
from gfflow.plan.steps import Value
from gfflow.run.executors.threads import Threads
from gfflow.run.iteration.passes import iterate
from gfflow.run.noted_warnings import pass_on
from gfflow.run.progress import Progress
from gfflow.run.request import Request
from gfflow.run.results import Results
from gfflow.run.runner import Runner
from gfflow.run.settings import Settings
from gfflow.run.storage.cache import Cache


@dataclass(frozen=True)
class Replay:
    """A plan that runs in RAM, on this process's threads."""

    program: Program
    planner: Planner
    plan: Plan
    inputs: Mapping[str, Value]
    outputs: Mapping[str, Value]
    scratch: Cache
    warnings: list[Value]

    @classmethod
    def of(cls, request: Request) -> "Replay | None":
        """None if the run has more to do than to compute, such as to tell the user something."""
        settings = Settings(cache=None)
        lowered = request.lower(None, "replay", reads_voxels=False)
        program, outputs = lowered.program, lowered.outputs
        if program.remarks or any(s.notes for s in request.sources.values()):
            return None
        if not all(is_fixed(step.op) for step in program.steps.values()):
            return None
        is_own = len({*outputs.values()}) == len(outputs) and all(v.step for v in outputs.values())
        if not is_own or any(value.port_type in ("table", "mesh") for value in outputs.values()):
            return None
        planner = Planner(settings.budget(None))
        plan = planner.plan(program, lowered.targets, prefer_memory=True)
        if not plan.in_memory:
            return None
        keys = {id(source): key for key, source in lowered.inputs.items()}
        inputs = {n: Value(keys[id(s)], "", s.spec) for n, s in request.sources.items()}
        planner = planner.holding(plan.stored_bytes)
        return cls(program, planner, plan, inputs, outputs, settings.store(), lowered.warnings)

    def __call__(self, arrays: Mapping[str, np.ndarray]) -> dict[str, tuple[Spec, Any]]:
        """As `deliver`. The arrays must have the shapes and dtypes of the inputs' specs."""
        results = Results(self.scratch, is_kept=False)
        results.in_memory = True
        results.allowance.total = self.planner.budget.room - self.plan.working_bytes
        for name, value in self.inputs.items():
            results.available[value.key] = ArraySource(arrays[name], value.spec)
        threads = Threads(self.planner.budget.threads)
        try:
            with Progress(None) as progress:
                Runner(self.program, self.planner, results, threads, progress, iterate).run(
                    self.plan
                )
                pass_on(self.warnings, results.available, progress)
            found = {name: (v.spec, results.available[v.key]) for name, v in self.outputs.items()}
            return {
                name: (spec, store.array if spec.is_array else Values(spec, store.items()))
                for name, (spec, store) in found.items()
            }
        finally:
            threads.close()
            if results.opened:
                results.opened.close()
