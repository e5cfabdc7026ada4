"""The values that flow between steps while a graph is planned. They hold no voxels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.node.op import Op


@dataclass(frozen=True)
class Input:
    """What the planner knows about reading one of a graph's inputs."""

    name: str
    chunks: tuple[int, ...] | None = None
    """The spatial pieces that are decoded whole, however little of one is needed."""
    sequential: bool = False
    cost: float = 0.0
    """Nanoseconds per voxel."""
    workspace: int = 0
    """Bytes that a read takes beside its result."""


@dataclass(frozen=True, eq=False)
class Value:
    """One output of a step. Composites get these in place of arrays."""

    key: str
    """Names the content in the cache."""
    identity: str
    """The key, less any dependence on the tiling."""
    spec: Spec
    step: str | None = None
    """The key of the step that makes it; None for what is there from the start."""
    unchecked: Input | None = None
    """The input, if this is still its raw voxels, which may hold NaN."""

    @property
    def port_type(self) -> str:
        return self.spec.port_type

    kind = port_type
    """The name by which composites written for 0.1.0 know `port_type`."""

    @property
    def dtype(self) -> np.dtype:
        return self.spec.dtype

    @property
    def grid(self) -> Grid:
        return self.spec.grid

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and other.key == self.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __bool__(self) -> bool:
        raise TypeError("a composite cannot look at its inputs' values, only hand them to ops")


def values_in(argument: Any) -> list[Value]:
    """The placeholders in an argument, which may be a list of them or a constant."""
    items = argument if isinstance(argument, list) else [argument]
    return [item for item in items if isinstance(item, Value)]


def wired_values(arguments: Mapping[str, Any]) -> list[tuple[str, Value]]:
    """Each placeholder in the arguments of a call, with its port."""
    return [(port, value) for port, given in arguments.items() for value in values_in(given)]


AddCall = Callable[[Op, Mapping[str, Any]], dict[str, Value]]
"""Lowers one call of an op, and gives its outputs by port."""
AddStep = Callable[..., dict[str, Value]]
"""Adds a step to a program, given an op and its arguments, and gives its outputs by port."""
