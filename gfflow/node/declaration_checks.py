"""Mistakes in an op's declaration, refused as it is declared."""

import inspect

from gfflow.errors import nearest
from gfflow.node.op import Op

_RULES = (
    "halo",
    "tile",
    "cost",
    "workspace",
    "holds",
    "dtype",
    "staggered",
    "axes",
    "grid",
    "window",
    "channels",
)
_ON_IMAGES = ("local", "separable", "reduction", "instances", "whole")


def check_declaration(op: Op) -> None:
    """Raise TypeError if the ports or the rules of `op` do not suit its kind."""
    if problem := _port_error(op) or _option_error(op) or _channel_error(op) or _rule_error(op):
        raise TypeError(f"{op.name}: {problem}")


def _port_error(op: Op) -> str | None:
    takes = [port.is_array for port in op.inputs.values()]
    gives = [port.is_array for port in op.outputs.values()]
    if op.kind == "formula" and any(takes + gives):
        return "a formula takes and gives no arrays. Declare it as a reduction, or as local."
    if op.kind == "reduction" and any(gives):
        return "a reduction gives scalars, tables or meshes. For an array, declare it as local."
    if op.kind in ("local", "separable", "remap") and not all(gives):
        return f"a {op.kind} op gives only arrays. Compute other results in a reduction."
    if op.kind in _ON_IMAGES and not (any(takes) or op.rules.grid):
        return f"a {op.kind} op needs an array input. To make an image, declare a generator."
    returned = [port.port_type for port in op.outputs.values()]
    if op.kind == "instances" and returned != ["labels"]:
        return "an instances op gives only labels. Annotate its result with gfflow.Labels."
    if op.kind == "per_object" and returned != ["table"]:
        return "a per_object op gives only a table. Annotate its result with gfflow.Table."
    if op.kind == "remap" and (takes != [True] or len(gives) > 1):
        return "a remap takes one array and gives one."
    return None


def _option_error(op: Op) -> str | None:
    if op.kind == "instances" and op.rules.dtype is not None:
        return "the labels of an instances op are always uint32. Leave out dtype=."
    for name in ("halo", "tile"):
        rule = getattr(op.rules, name)
        if any(isinstance(n, str) for n in (rule if isinstance(rule, list | tuple) else [rule])):
            return (
                f"{name}= counts voxels, so it cannot be {rule!r}. For a length, declare a "
                f'parameter with unit="window", and write {name}=lambda PARAMETER: PARAMETER.'
            )
    if (front := op.rules.front) and (op.watched != (front,) or op.rules.stop):
        return f'with _front, "{front}" must be its only output that feeds no input. Give no stop=.'
    if (count := op.rules.concurrency) is None:
        return None
    if op.kind in ("composite", "iteration"):
        return "it only calls other ops. Give concurrency= to the one that does the work."
    if type(count) is not int or count < 1:
        return f"concurrency= needs a whole number above 0, not {count!r}."
    return None


def _channel_error(op: Op) -> str | None:
    takes, gives = (any(p.all_channels for p in s.values()) for s in (op.inputs, op.outputs))
    if takes and op.kind == "remap":
        return "a remap gets all channels anyway, on their own axis. Annotate it with gfflow.Image."
    if (takes or gives) and op.kind in ("iteration", "separable"):
        return f"a {op.kind} op works on one channel at a time. Annotate it with gfflow.Image."
    if gives and not takes and op.rules.channels is None and op.kind != "composite":
        return 'say which channels it gives, as in channels=2 or channels=("inside", "outside").'
    if op.rules.channels is not None and not gives:
        return "channels= needs a result that is annotated with gfflow.Channels."
    return None


def _rule_error(op: Op) -> str | None:
    known = [*op.inputs, *op.params, "ctx"]
    rules = [(name, getattr(op.rules, name), 0) for name in _RULES]
    rules += [("check", check, 0) for check in op.checks]
    rules += [("finish", op.rules.finish, 1), ("stop", op.rules.stop, 1)]
    for name, rule, positional in rules:
        if not inspect.isfunction(rule):
            continue
        for arg in list(inspect.signature(rule).parameters.values())[positional:]:
            is_starred = arg.kind in (arg.VAR_POSITIONAL, arg.VAR_KEYWORD)
            if arg.default is arg.empty and not is_starred and arg.name not in known:
                return (
                    f'its rule {name}= takes "{arg.name}", which is no parameter of the op. '
                    f"{nearest(arg.name, known)}"
                )
    return None
