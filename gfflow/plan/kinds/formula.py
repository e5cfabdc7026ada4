"""Ops on scalars, tables and meshes alone. Each is a stage of its own."""

from typing import Unpack

from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op
from gfflow.plan.steps import Kind


def formula(**options: Unpack[Options]) -> Declare:
    """An op from scalars, tables and meshes to others. It runs once per time point and channel."""
    return declare(Formula, options)


class Formula(Kind):
    name = "formula"
    in_blocks = False
    is_local = True

    def problem(self, op: Op) -> str | None:
        if any(port.is_array for port in (*op.inputs.values(), *op.outputs.values())):
            return "a formula takes and gives no arrays. Declare it as a reduction, or as local."
        return super().problem(op)
