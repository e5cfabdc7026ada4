"""The planner's vocabulary: primitive steps, and the values that flow between them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gfflow.core.grid import Grid, Region
from gfflow.core.own_tiles import OwnTiles
from gfflow.core.spec import Spec
from gfflow.errors import GraphError
from gfflow.node.context import Context
from gfflow.node.op import Op, evaluate_rule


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


@dataclass(frozen=True, eq=False)
class Step:
    """One call of an op that is not a composite. It names its neighbours only by key."""

    key: str
    op: Op
    inputs: Mapping[str, Value | list[Value]]
    params: Mapping[str, Any]
    ctx: Context
    outputs: Mapping[str, Value]
    grid: Grid
    place: str
    cost: float = 0.0
    workspace: float = 0.0
    own_tiles: OwnTiles | None = None
    """If set, the step has a stage to itself, and reads what it needs for each of these tiles."""
    nodes: set[str] = field(default_factory=set)
    """The graph's nodes that this step serves: several, if equal ones were merged."""

    def values(self) -> Iterator[Value]:
        """All that the step reads."""
        for given in self.inputs.values():
            yield from given if isinstance(given, list) else [given]

    @property
    def in_blocks(self) -> bool:
        """Whether the step runs block by block, inside a stage."""
        return self.op.kind in ("local", "separable", "reduction") or bool(self.own_tiles)

    @property
    def summaries(self) -> list[Value]:
        """The outputs that are not arrays."""
        return [value for value in self.outputs.values() if not value.spec.is_array]


def values_in(argument: Any) -> list[Value]:
    """The placeholders in an argument, which may be a list of them or a constant."""
    items = argument if isinstance(argument, list) else [argument]
    return [item for item in items if isinstance(item, Value)]


def wired_values(arguments: Mapping[str, Any]) -> list[tuple[str, Value]]:
    """Each placeholder in the arguments of a call, with its port."""
    return [(port, value) for port, given in arguments.items() for value in values_in(given)]


def usual_tiling(grid: Grid) -> tuple[int, ...]:
    """The tile of tiled ops, unless the user gives chunks."""
    edge = 128 if len(grid.axes) == 3 else 1024
    return tuple(min(edge, n) for n in grid.extent)


Call = Callable[[Op, Mapping[str, Any]], dict[str, Value]]
"""Lowers one call of an op, and gives its outputs by port."""
AddStep = Callable[..., dict[str, Value]]
"""Adds a step to a program, given an op and its arguments, and gives its outputs by port."""


def window_of(remap: Step, region: Region) -> Region:
    """The part of its input that a remap needs for `region` of its result."""
    known = {**remap.params, "ctx": replace(remap.ctx, box=region)}
    try:
        window = tuple(evaluate_rule(remap.op.rules.window, known))
        if len(window) != len(remap.ctx.grid.dims) or any(s.stop <= s.start for s in window):
            raise ValueError(f"{window} is not a slice of voxels for each axis")
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise GraphError(
            f'{remap.place}: the window of "{remap.op.name}" failed: {cause}'
        ) from error
    return window
