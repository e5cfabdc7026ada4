"""A graph, its inputs and the outputs wanted, lowered to a program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from gfflow.errors import InputError
from gfflow.graph.flat import FlatGraph
from gfflow.io.source import Source
from gfflow.plan.lowering import Program
from gfflow.plan.steps import Input, Value, digest


@dataclass(frozen=True)
class Lowered:
    program: Program
    inputs: Mapping[str, Source]
    """By key."""
    outputs: Mapping[str, Value]
    notes: Mapping[str, Value]
    """Automatic choices, by "NODE.NAME"."""
    marked: Sequence[Value]
    """The outputs of the nodes marked "cache"."""

    @property
    def targets(self) -> list[Value]:
        return [*self.outputs.values(), *self.notes.values()]


@dataclass(frozen=True)
class Request:
    graph: FlatGraph
    sources: Mapping[str, Source]
    outputs: Sequence[str]

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return {name: source.fingerprint() for name, source in self.sources.items()}

    def lower(self, chunks: tuple[int, ...] | None, salt: str = "") -> Lowered:
        """The program. With a `salt` its keys are its own, and no input is fingerprinted."""
        program = Program(chunks, salt)
        values, inputs = {}, {}
        for name, source in self.sources.items():
            grid = source.spec.grid
            if chunks and len(chunks) not in (1, len(grid.axes), len(grid.dims) - len(grid.batch)):
                raise InputError(
                    f"--chunks: got {len(chunks)} numbers, but the spatial axes of "
                    f'"{name}" are {", ".join(grid.axes)}. Give one for each.'
                )
            key = digest((salt, name) if salt else self.fingerprints[name], source.spec)
            pieces = source.chunks and tuple(source.chunks[grid.dims.index(d)] for d in grid.axes)
            how = Input(name, pieces, source.sequential, source.cost, source.workspace)
            inputs[key], values[name] = source, program.source(key, source.spec, how)
        program.add_graph(self.graph, values, list(self.outputs))
        marked = [name for name, node in self.graph.nodes.items() if node.cache]
        return Lowered(
            program,
            inputs,
            {name: program.value(self.graph.outputs[name]) for name in self.outputs},
            {f"{node}.{k}": v for node, notes in program.notes.items() for k, v in notes.items()},
            [value for name in marked for value in program.ports.get(name, {}).values()],
        )
