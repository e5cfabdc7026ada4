"""An op: a typed function, and the rules by which it meets chunks."""

import inspect
import sys
import uuid
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache, update_wrapper
from importlib import import_module
from types import FunctionType
from typing import Any, ClassVar, Protocol, get_type_hints

from gfflow.node import callables, dispatch
from gfflow.node.params import Parameter
from gfflow.node.ports import Port, port_of


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a decorator was given. `Options` describes these, which every kind of op has.

    Each kind is a subclass in `gfflow.plan.kinds`, and adds its own.
    """

    name: ClassVar[str]

    check: Any = ()
    output: str | None = None
    examples: Sequence[Mapping[str, Any]] = ({},)
    dtype: Any = None
    exact: bool = False
    small_integers: bool = False
    strided: bool = False
    without_halo: tuple[str, ...] = ()
    staggered: Any = None
    channels: Any = None
    cost: Any = 4.0
    workspace: Any = None
    concurrency: int | None = None
    cache: bool = True
    depends_on: Any = None

    def annotated(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function whose return annotation declares the op's outputs."""
        return function

    def adapt_ports(self, op: "Op") -> None:
        """Change the op's ports where they are not those of its function."""

    def problem(self, op: "Op") -> str | None:
        """What is wrong with the op's declaration, with the remedy."""
        return None


class Expansion(Protocol):
    """Receives the op calls made inside a composite or an iteration's step."""

    def call(self, op: "Op", arguments: Mapping[str, Any]) -> dict[str, Any]: ...

    def note(self, values: Mapping[str, Any]) -> None: ...

    def original_input(self, value: Any) -> tuple[Any, Any]: ...


expanding: ContextVar[Expansion | None] = ContextVar("expanding", default=None)


class Op:
    """A declared op. Its ports are the function's positional arguments; the rest are parameters."""

    def __init__(self, function: Callable[..., Any], rules: Rules, module: str) -> None:
        """`module` is where the op is declared."""
        self.function, self.rules, self.kind = function, rules, rules.name
        self.name, definition = callables.name_of(function), callables.definition_of(function)
        update_wrapper(self, definition)
        self.__name__, self.__module__ = self.name, module
        self.doc = callables.doc_of(function)
        self.slot, self.is_hidden = OpSlot(self), False
        arguments = callables.arguments_of(function)
        self.takes_context = arguments.pop("ctx", None) is not None

        hints = get_type_hints(definition, include_extras=True)
        self.inputs: dict[str, Port] = {}
        self.params: dict[str, Parameter] = {}
        for name, arg in arguments.items():
            if arg.kind is arg.KEYWORD_ONLY:
                self.params[name] = Parameter.of(hints.get(name, Any), arg.default)
            elif arg.kind is arg.POSITIONAL_ONLY:
                raise TypeError(f'{self.name}: "{name}" is given by name. Remove the / after it.')
            elif port := port_of(hints.get(name)):
                is_small = rules.small_integers and port.port_type in ("image", "field")
                self.inputs[name] = replace(port, small_integers=is_small)
            else:
                raise TypeError(
                    f'{self.name}: "{name}" has no port type. Annotate it with one, such as '
                    "gfflow.Image, or put it after a * to make it a parameter. If you cannot, "
                    "call it from a function that has the annotations."
                )
        self.outputs = self._outputs(callables.definition_of(rules.annotated(function)))
        rules.adapt_ports(self)
        self.__signature__ = self._signature(arguments)

    def _signature(self, declared: Mapping[str, inspect.Parameter]) -> inspect.Signature:
        """How the op is called, with annotations short enough to read."""
        arguments = []
        for name, argument in declared.items():
            if name in self.params:
                arguments.append(argument.replace(annotation=_Shown(self.params[name].type_name)))
            elif port := self.inputs.get(name):
                text = "Channels" if port.all_channels else port.port_type.title()
                text = f"list[{text}]" if port.many else text
                text += " | None" * port.optional
                arguments.append(argument.replace(annotation=_Shown(text)))
        return inspect.Signature(arguments)

    def _outputs(self, function: Callable[..., Any]) -> dict[str, Port]:
        returned = get_type_hints(function, include_extras=True).get("return")
        if port := port_of(returned):
            name = self.rules.output or {"field": "image", "array": "image"}.get(port.port_type)
            outputs = {name or port.port_type: port}
        else:
            fields = get_type_hints(returned, include_extras=True) if _is_record(returned) else {}
            outputs = {name: port for name, hint in fields.items() if (port := port_of(hint))}
            if not fields or len(outputs) < len(fields):
                raise TypeError(
                    f"{self.name}: annotate the result with a port type, such as gfflow.Image, "
                    "or with a NamedTuple of them."
                )
        self.returned = tuple(outputs)
        return outputs

    @property
    def summary(self) -> str:
        """The first line of the docstring."""
        return self.doc.partition("\n")[0]

    @property
    def checks(self) -> Sequence[Callable[..., Any]]:
        return [self.rules.check] if callable(self.rules.check) else self.rules.check

    def input_port(self, name: str) -> Port | None:
        """The port that `name` is in a node's "in": an input, or a parameter open to wiring."""
        if name in self.params and (port_type := self.params[name].doc.port):
            return Port(port_type, optional=True)
        return self.inputs.get(name)

    def context_argument(self, ctx: Any) -> dict[str, Any]:
        return {"ctx": ctx} if self.takes_context else {}

    def named(self, result: Any) -> dict[str, Any]:
        """What the function returned, by port."""
        results = [result] if len(self.returned) == 1 and not _is_record(type(result)) else result
        if not isinstance(results, tuple | list) or len(results) != len(self.returned):
            raise ValueError(f"it did not return its outputs {', '.join(self.returned)} as a tuple")
        return dict(zip(self.returned, results, strict=True))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Add this op to the composite or the graph that is being built; or run it, on arrays."""
        expansion = expanding.get()
        if expansion is None:
            return dispatch.call(self, args, kwargs)
        results = expansion.call(self, self.__signature__.bind(*args, **kwargs).arguments)
        if len(results) == 1:
            return next(iter(results.values()))
        return _results(tuple(results))(**results)

    def __get__(self, instance: Any, owner: Any = None) -> "Op":
        # With this method, `help` takes an op for a function and shows its signature.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers import installed ops. Those from a notebook or a plugin file travel as code.
        if self.is_importable:
            return _imported, (self.__module__, self.name)
        return Op, (self.function, self.rules, self.__module__)

    @property
    def is_importable(self) -> bool:
        """Whether another process gets this op by importing its module."""
        module = sys.modules.get(self.__module__)
        by_value = import_module("cloudpickle").list_registry_pickle_by_value()
        local = self.__module__ in ("__main__", *by_value)
        return not local and getattr(module, self.name, None) is self

    def __repr__(self) -> str:
        return f"<{self.kind} op {self.name}>"


class OpSlot:
    """How a graph that is built in Python refers to an op, whose name others may share.

    An edit of the op takes over its slot.
    """

    def __init__(self, op: Op) -> None:
        self.op, self.alias = op, f"{op.name}@{uuid.uuid4().hex[:12]}"


class _Shown(str):
    """Text that a signature prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def evaluate_rule(rule: Any, available: Mapping[str, Any], *args: Any) -> Any:
    """The value of a rule: a constant, or a function that picks its arguments by name."""
    if not callable(rule) or isinstance(rule, type):
        return rule
    names = argument_names(rule)[len(args) :]
    return rule(*args, **{name: available[name] for name in names if name in available})


def argument_names(function: Callable[..., Any]) -> tuple[str, ...]:
    if type(function) is FunctionType and not vars(function):  # much quicker, for most rules
        code = function.__code__
        return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return tuple(inspect.signature(function).parameters)


@cache
def _results(names: tuple[str, ...]) -> Any:
    return namedtuple("Results", names)


def _is_record(cls: Any) -> bool:
    return isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")


def _imported(module: str, name: str) -> Op:
    return getattr(import_module(module), name)
