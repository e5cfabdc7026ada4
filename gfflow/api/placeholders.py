"""The placeholders that stand for inputs, parameters and results while a graph is built."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NoReturn, Self, get_args

from gfflow.errors import GraphError, nearest
from gfflow.graph.limits import json_copy
from gfflow.graph.model import NAME, InputType, SliceAxis

_serials = count()


@dataclass(frozen=True, eq=False)
class GraphParameter:
    """Stands for a value that each run may set."""

    name: str
    default: Any
    description: str
    serial: int = field(default_factory=_serials.__next__, repr=False)


@dataclass(eq=False, repr=False)
class Node:
    """A graph's input, or one call of an op or a graph. It is younger than all that it reads."""

    title: str
    """An input's name, or else the stem of the node's."""
    outputs: Mapping[str, str]
    """The type of each port."""
    entry: Mapping[str, Any] | None = None
    """The node's JSON, but for "in", "cache" and "slicewise". None for an input."""
    inputs: Mapping[str, "Wire | list[Wire]"] = field(default_factory=dict)
    parameters: tuple[GraphParameter, ...] = ()
    compute: Callable[["Wire"], Any] | None = None
    """Gives the voxels of one of the node's outputs, or None if they depend on an input."""
    called: Any = None
    """The graph; or the op and its slot. Holding them keeps the aliases in `entry` known."""
    name: str | None = None
    cache: bool = False
    slicewise: str | None = None
    serial: int = field(default_factory=_serials.__next__)


class Wire:
    """Stands for an array or a value. That of a whole node stands for its first output."""

    def __init__(self, node: Node, port: str | None = None) -> None:
        self._node, self._port = node, port or next(iter(node.outputs))
        self._is_whole = port is None

    def named(self, name: str) -> Self:
        """Give the node the name by which the JSON, the record and `--set` know it."""
        self._call("named").name = checked_name(name, "named")
        return self

    def cached(self) -> Self:
        """Keep the node's results in the cache."""
        self._call("cached").cache = True
        return self

    def slicewise(self, axis: SliceAxis = "z") -> Self:
        """Have the node treat each slice along `axis` as a 2D image of its own."""
        self._call("slicewise").slicewise = checked_axis(axis)
        return self

    def _call(self, method: str) -> Node:
        if self._node.entry is None:
            raise GraphError(f'{method}: "{self._node.title}" is an input. Use it on a result.')
        return self._node

    @property
    def _port_type(self) -> str:
        return self._node.outputs[self._port]

    def __getattr__(self, port: str) -> "Wire":
        if port.startswith("_"):
            raise AttributeError(port)
        try:
            return self[port]
        except GraphError as error:
            raise _NoSuchOutput(*error.problems) from None

    def __getitem__(self, port: str | int) -> "Wire":
        ports = list(self._node.outputs) if self._is_whole else [self._port]
        if isinstance(port, int) and -len(ports) <= port < len(ports) > 1:
            port = ports[port]
        if not isinstance(port, str):
            raise GraphError(f'{self!r} holds no voxels to index. Use the op "crop" or "select".')
        if port not in ports:
            raise GraphError(f'"{self._node.title}" has no output "{port}". {nearest(port, ports)}')
        return Wire(self._node, port)

    def __iter__(self) -> Iterator["Wire"]:
        return (self[port] for port in (self._node.outputs if self._is_whole else [self._port]))

    def __dir__(self) -> list[str]:
        return ["cached", "named", "slicewise", *self._node.outputs]

    def __bool__(self) -> bool:
        raise TypeError(f"{self!r} has no value until its graph runs.")

    def _no_operator(self, other: Any) -> NoReturn:
        raise TypeError(
            f"{self!r} takes no operators. Use an op: add, subtract, multiply, divide or threshold."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _no_operator
    __truediv__ = __rtruediv__ = __lt__ = __le__ = __gt__ = __ge__ = _no_operator

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """The voxels of a result that needs no input, such as a phantom."""
        voxels = self._node.compute and self._node.compute(self)
        if voxels is None:
            raise TypeError(
                f"{self!r} has no voxels until its graph runs. Hand it to an op or to gfflow.build."
            )
        return voxels if dtype is None else voxels.astype(dtype)

    def __repr__(self) -> str:
        node = self._node
        ports = node.outputs if self._is_whole else {self._port: self._port_type}
        if node.entry is None:
            return f"<input {node.title}: {self._port_type}>"
        return f"<{node.name or node.title} → {', '.join(f'{k}: {v}' for k, v in ports.items())}>"


class _NoSuchOutput(GraphError, AttributeError):
    """Also an AttributeError, so that `hasattr` works."""


def input(name: str = "image", type: InputType = "image") -> Wire:
    """A placeholder for an input of the graph that is being built. Hand it to ops.

    `type` is "image", "mask", "labels", "vector" or "tensor".
    """
    if type not in get_args(InputType):
        hint = nearest(str(type), get_args(InputType))
        raise GraphError(f'input: "{type}" is not a type of input. {hint}')
    return Wire(Node(checked_name(name, "input"), {type: type}))


def parameter(name: str, default: Any, description: str = "") -> GraphParameter:
    """A placeholder for a parameter of the graph that is being built. Hand it to ops.

    A run sets it with `params={NAME: …}` or `--set NAME=…`. (The parameters of an op are described
    with `gfflow.param`.)
    """
    name = checked_name(name, "parameter")
    return GraphParameter(name, json_copy(default, f"params.{name}"), str(description))


def checked_name(name: Any, place: str) -> str:
    if not (isinstance(name, str) and len(name) <= 100 and re.fullmatch(NAME, name)):
        raise GraphError(
            f"{place}: needs a name of at most 100 letters, digits, _ and -, that starts with a "
            f"letter or _; not {repr(name)[:60]}."
        )
    return name


def checked_axis(axis: Any) -> str:
    if axis not in get_args(SliceAxis):
        raise GraphError(f'slicewise: needs the axis "z", "y" or "x", not {repr(axis)[:60]}.')
    return str(axis)


def each(argument: Any) -> list[Any]:
    """The items of a port's argument, which may be a list."""
    return list(argument) if isinstance(argument, list | tuple) else [argument]
