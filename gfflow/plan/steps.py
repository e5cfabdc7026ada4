"""A primitive step, and what the engine asks of its kind of op. The kinds are in `kinds/`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Protocol, cast

from gfflow.core.grid import Grid, Region
from gfflow.core.own_tiles import OwnTiles
from gfflow.graph.flat import map_items, references
from gfflow.node.context import Context
from gfflow.node.hashing.dependencies import Dependencies
from gfflow.node.op import Op, Rules
from gfflow.plan.values import Arguments, Value, values_in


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
    dependencies: Dependencies | None = None
    """Of a user's op: what its key covers, and so what it may read."""
    nodes: set[str] = field(default_factory=set)
    """The graph's nodes that this step serves: several, if equal ones were merged."""

    def values(self) -> Iterator[Value]:
        """All that the step reads."""
        for given in self.inputs.values():
            yield from references(given)

    @property
    def kind(self) -> "Kind":
        return kind_of(self.op)

    @cached_property
    def array_inputs(self) -> list[str]:
        return [name for name, given in self.inputs.items() if values_in(given)[0].spec.is_array]

    def cut(self, arguments: Arguments, box: Region) -> dict[str, Any]:
        """`arguments`, with only `box` of the arrays among them."""
        parts = dict(arguments)
        for name in parts.keys() & self.array_inputs:
            parts[name] = map_items(lambda reader: reader[box], parts[name])
        return parts

    @property
    def summaries(self) -> list[Value]:
        """The outputs that are not arrays."""
        return [value for value in self.outputs.values() if not value.spec.is_array]


class Lowering(Protocol):
    """The program to which a kind adds its steps. `Program` describes these."""

    def add_step(
        self, op: Op, given: Arguments, axis: int = 0, *, own_tiles: OwnTiles | None = None
    ) -> dict[str, Value]: ...

    def context(self, op: Op, given: Arguments) -> Context: ...

    def checked(self, given: Arguments) -> dict[str, Any]: ...

    def expand(self, op: Op, given: Arguments) -> dict[str, Value]: ...

    def untiled(self, value: Value) -> Value: ...


AS_IMAGE = "Annotate it with gfflow.Image."
TileOutputs = tuple[Mapping[str, Any], Any]
"""The array outputs by port, and the partial result behind the others."""
HeldSize = tuple[str, int | None]
"""Something that is held as a whole, in a user's words, and its bytes if they can be told."""
Invoke = Callable[[Mapping[str, Any], Context], Any]
"""Calls the function of a step's op with these arguments."""


@dataclass(frozen=True, kw_only=True)
class Kind(Rules):
    """How an op meets chunks: its checks, its steps, its memory and its calls.

    These defaults are those of an op that turns each tile of its inputs into that of its outputs.
    """

    in_blocks: ClassVar[bool] = True
    """Its steps run block by block, inside a stage. Others are stages of their own, or views."""
    is_view: ClassVar[bool] = False
    """Its result is computed from its input whenever it is read."""
    repeats: ClassVar[bool] = False
    """Its function is written in other ops, and is lowered again for each pass."""
    calls_ops: ClassVar[bool] = False
    """Its function runs while planning, on placeholders."""
    takes_lines: ClassVar[bool] = False
    """Its function needs whole lines along `ctx.axis`."""
    is_local: ClassVar[bool] = False
    """Its result at a voxel follows from the voxels within its halo, bit for bit."""
    takes_channels: ClassVar[bool] = True
    """Its ports may be of the type `Channels`."""
    needs_array: ClassVar[bool] = False
    only_gives_arrays: ClassVar[bool] = False
    stage_name: ClassVar[str] = "local"
    """What a plan calls a stage with such a step."""

    halo: Any = 0
    tiled: bool = False

    # Declaring

    def problem(self, op: Op) -> str | None:
        if self.only_gives_arrays and not all(port.is_array for port in op.outputs.values()):
            return f"a {self.name} op gives only arrays. Compute other results in a reduction."
        if self.needs_array and not any(port.is_array for port in op.inputs.values()):
            return f"a {self.name} op needs an array input. To make an image, declare a generator."
        takes, gives = (any(p.all_channels for p in s.values()) for s in (op.inputs, op.outputs))
        if (takes or gives) and not self.takes_channels:
            return f"a {self.name} op works on one channel at a time. {AS_IMAGE}"
        if self.calls_ops and self.concurrency is not None:
            return "it only calls other ops. Give concurrency= to the one that does the work."
        if gives and not takes and self.channels is None and not self.calls_ops:
            return 'say which channels it gives, as in channels=2 or channels=("red", "green").'
        return None

    # Lowering

    def lower(self, program: Lowering, op: Op, given: Arguments) -> dict[str, Value]:
        """Add the steps of one call to `program`, and give its outputs by port."""
        return program.add_step(op, program.checked(given))

    def context(self, ctx: Context, given: Arguments) -> Context:
        """The op's context, from that of its inputs."""
        return ctx

    def result_grid(self, known: Arguments) -> Grid:
        """`known` has the op's arguments and `ctx`."""
        return cast(Grid, known["ctx"].grid)

    def sees_context(self, op: Op) -> bool:
        return op.takes_context

    # Memory

    def search_bytes(self, tile: Sequence[int]) -> int:
        """What a task takes for one of the op's own tiles, beside the calls of its function."""
        return 0

    def held(self, step: Step, tile: Sequence[int], task_bytes: int) -> HeldSize | None:
        """What the step holds as a whole, if anything."""
        return None

    def partials_name(self, step: Step) -> str | None:
        """What a user would call the merged partial results, if they may outgrow the budget."""
        return None

    def remedy(self, step: Step, shape: str) -> str | None:
        """What to do if the budget cannot hold one of the step's own tiles, of this shape."""
        return None

    def largest_call(self, step: Step, reads: Mapping[str, Any]) -> tuple[list[int], str] | None:
        """The shape of a call that only the step's inputs tell, and the remedy for a large one."""
        return None

    # Running

    def call(self, step: Step, invoke: Invoke, arguments: Arguments, ctx: Context) -> TileOutputs:
        """Compute `ctx.box`.

        `arguments` has the step's inputs, and of arrays their blocks. A step with its own tiles
        gets readers instead, of which `reader[box]` or `step.cut` gives a copy of any box.
        """
        return step.op.named(invoke(arguments, ctx)), None

    def merged(self, a: Any, b: Any) -> Any:
        """Two partial results as one."""
        raise NotImplementedError

    def finished(self, step: Step, total: Any, known: Arguments) -> Mapping[str, Any]:
        """The outputs that are not arrays, from all partial results as one."""
        return step.op.named(total)

    def window_of(self, step: Step, region: Region) -> Region:
        """The part of its input that a view needs for `region` of its result."""
        raise NotImplementedError


def kind_of(op: Op) -> Kind:
    return cast(Kind, op.rules)


def usual_tiling(grid: Grid) -> tuple[int, ...]:
    """The tile of tiled ops, unless the user gives chunks."""
    edge = 128 if len(grid.axes) == 3 else 1024
    return tuple(min(edge, n) for n in grid.extent)
