"""Declaring an op: the options of every decorator, and the mistakes that are refused at once.

A *rule* is a constant, or a function that takes by name any of the op's parameters and `ctx`, as in
`halo=lambda size: size // 2`.

Options that start with `_` serve the speed of the standard ops. They are not public.
"""

import inspect
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from gfflow.errors import nearest
from gfflow.node import registry
from gfflow.node.describe import docstring
from gfflow.node.op import Op, Rules

Declare = Callable[[Callable[..., Any]], Op]

_POSITIONAL = {"finish": 1, "stop": 1, "merge": 2}
"""How many arguments these rules get before those by name."""


class Options(TypedDict, total=False):
    """What every decorator also takes."""

    check: Callable[..., Any] | Sequence[Callable[..., Any]]
    """Rules that raise ValueError for parameters that do not go together, or with the image.
    Those that do not take `ctx` run already when a graph is loaded."""
    hidden: bool
    """A building block for composites, not offered to graphs. So is any op named `_like_this`."""
    output: str
    """The name of a single output. The default is its type: image, mask, labels, scalar, …"""
    examples: Sequence[Mapping[str, Any]]
    """The sets of parameters that `check_node` tries. The default is the defaults."""
    dtype: Any
    """A rule for the dtype of the array outputs, or a dict of them by port."""
    exact: bool
    """The op only selects or compares values. It gets images of 32- and 64-bit integers as they
    are, since float32 would round them, and its real outputs have that dtype too."""
    _small_integers: bool
    """The op gets images of 8- and 16-bit integers as they are, for speed. `ctx.dtype` stays
    float32, and what the op returns is converted to that."""
    _strided: bool
    """The function takes blocks that are not contiguous, as NumPy does. That saves a copy."""
    _without_halo: tuple[str, ...]
    """The inputs that the function gets with no halo, so that they need not be mirrored."""
    staggered: Any
    """A rule for whether a vector output lies on faces. The default follows the input."""
    channels: Any
    """A rule for the names, or just the number, of the channels of a `Channels` output; or a dict
    of them by port. The default follows the first `Channels` input."""
    cost: Any
    """A rule for the rough ns per voxel. Expensive results are stored, cheap ones redone."""
    workspace: Any
    """A rule for the bytes per voxel of temporaries. The default is twice inputs plus outputs."""
    concurrency: int
    """The most calls of the function that run at once on one machine, as for its GPU."""
    cache: bool
    """With False the op is computed on every run, and so is all that follows it."""
    depends_on: Any
    """A rule for the files and folders that the op reads: one path, or a list. Their content counts
    in the cache key, and you vouch that nothing else outside the op decides its result. It is then
    cached whatever it does, even if it runs another program."""


def declare(kind: type[Rules], options: Mapping[str, Any], **own: Any) -> Declare:
    """The decorator for an op of `kind`, whose `own` rules are its fields."""
    given = {name.removeprefix("_"): value for name, value in options.items()}
    is_hidden = given.pop("hidden", False)
    if unknown := [name for name in given if name not in Rules.__dataclass_fields__]:
        hint = nearest(unknown[0], [*own, *(n for n in Options.__annotations__ if n[0] != "_")])
        raise TypeError(f'gfflow.{kind.name} has no option "{unknown[0]}". {hint}')
    rules = kind(**given, **own)

    def decorator(function: Callable[..., Any]) -> Op:
        if isinstance(function, Op):
            raise TypeError(f"{function.name}: is an op already. Call it in a @gfflow.composite.")
        caller = sys._getframe(1)
        op = Op(function, rules, _module_of(function, caller.f_globals.get("__name__", "__main__")))
        if problem := rules.problem(op) or _option_error(op) or _rule_error(op):
            raise TypeError(f"{op.name}: {problem}")
        op.__doc__ = docstring(op)
        if is_hidden or op.name.startswith("_"):
            registry.add_hidden(op)
        else:
            registry.add(op, caller.f_code.co_consts)
        return op

    return decorator


def _module_of(function: Any, caller: str) -> str:
    """That of a function or a method. What a user has made of a standard op's code is theirs."""
    own = function.__module__ if inspect.isroutine(function) else None
    is_borrowed = registry.is_standard_module(own) and not registry.is_standard_module(caller)
    return own if own and not is_borrowed else caller


def _option_error(op: Op) -> str | None:
    rules = op.rules
    for name in ("halo", "tile"):
        rule = getattr(rules, name, 0)
        if any(isinstance(n, str) for n in (rule if isinstance(rule, list | tuple) else [rule])):
            return (
                f"{name}= counts voxels, so it cannot be {rule!r}. For a length, declare a "
                f'parameter with unit="window", and write {name}=lambda PARAMETER: PARAMETER.'
            )
    if rules.channels is not None and not any(port.all_channels for port in op.outputs.values()):
        return "channels= needs a result that is annotated with gfflow.Channels."
    if (count := rules.concurrency) is not None and (type(count) is not int or count < 1):
        return f"concurrency= needs a whole number above 0, not {count!r}."
    if not isinstance(rules.cache, bool):
        return f"cache= needs True or False, not {rules.cache!r}. A run takes the cache's folder."
    paths = rules.depends_on
    if not (callable(paths) or isinstance(paths, str | os.PathLike | list | tuple | set | None)):
        return f"depends_on= needs a path, a list of them or a rule that gives them, not {paths!r}."
    return None


def _rule_error(op: Op) -> str | None:
    known = [*op.inputs, *op.params, "ctx"]
    for name, rule in [*vars(op.rules).items(), *(("check", check) for check in op.checks)]:
        if not inspect.isfunction(rule):
            continue
        for arg in list(inspect.signature(rule).parameters.values())[_POSITIONAL.get(name, 0) :]:
            is_starred = arg.kind in (arg.VAR_POSITIONAL, arg.VAR_KEYWORD)
            if arg.default is arg.empty and not is_starred and arg.name not in known:
                return (
                    f'its rule {name}= takes "{arg.name}", which is no parameter of the op. '
                    f"{nearest(arg.name, known)}"
                )
    return None
