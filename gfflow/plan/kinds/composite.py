"""Ops that are made of other ops. They leave no step of their own."""

from collections.abc import Mapping
from typing import Any, Unpack

from gfflow.errors import InputError
from gfflow.node.declaration import Declare, Options, declare
from gfflow.node.op import Op, evaluate_rule, expanding
from gfflow.plan.steps import Kind, Lowering
from gfflow.plan.values import Value, values_in


def composite(**options: Unpack[Options]) -> Declare:
    """An op made of other ops.

    The function runs while planning. Its inputs are placeholders that it hands to other ops, and
    it may hand one op's scalar to any parameter of another on which no rule depends.
    """
    return declare(Composite, options)


def note(**values: Any) -> None:
    """In a composite: put scalars or small tables, such as automatic choices, in the record.

    One named `warning` is a text, or None. Every run shows it, even from the cache or a cluster.
    """
    expansion = expanding.get()
    if expansion is None:
        raise RuntimeError("gfflow.note works only inside a composite op.")
    expansion.note(values)


def original_input(image: Any) -> tuple[Any, Any]:
    """In a composite: the input from which `image` was computed, and the voxels filled in there.

    The first is on the grid of `image`. It is `image` itself if that was only read, cut or turned
    to grey, or if no input lies on its grid. The second is a mask of the voxels that `--nan` has
    replaced, or None if there can be none.
    """
    expansion = expanding.get()
    if expansion is None:
        raise RuntimeError("gfflow.original_input works only inside a composite op.")
    return expansion.original_input(image)


class Composite(Kind):
    name = "composite"
    in_blocks = False
    calls_ops = True

    def lower(self, program: Lowering, op: Op, given: Mapping[str, Any]) -> dict[str, Value]:
        for check in op.checks:
            evaluate_rule(check, {**given, "ctx": program.context(op, given)})
        results = program.expand(op, given)
        for name, value in results.items():
            if not op.outputs[name].accepts(value.port_type):
                port_type = op.outputs[name].port_type
                raise InputError(
                    f'"{op.name}" declares a {port_type} as {name}, but gives a {value.port_type}.'
                )
        if any(v.key != v.identity for item in given.values() for v in values_in(item)):
            return results
        return {name: program.untiled(value) for name, value in results.items()}
