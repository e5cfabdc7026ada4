"""A graph, its inputs and the outputs wanted, lowered to a program."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

from gfflow.core.digest import digest
from gfflow.errors import InputError
from gfflow.graph.flat import FlatGraph
from gfflow.io.files.changes import Watched
from gfflow.io.filled import filled_voxels
from gfflow.io.source import Source
from gfflow.plan.builtin_ops import _copy, _narrowed
from gfflow.plan.lowering.program import Program
from gfflow.plan.values import Input, Value
from gfflow.run.checks.magnitudes import is_extreme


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

    @property
    def warnings(self) -> list[Value]:
        """The notes named "warning". Each item is a text, or None."""
        return [v for name, v in self.notes.items() if name.rpartition(".")[2] == "warning"]


@dataclass(frozen=True)
class Request:
    graph: FlatGraph
    sources: Mapping[str, Source]
    outputs: Sequence[str]
    by_index: bool = False
    """Whether the inputs of a node are paired by index, whatever their geometry."""
    widened: tuple[str, ...] | None = None
    """The float32 inputs that are computed in float64. Until that is known, the run watches."""

    @cached_property
    def watched(self) -> dict[str, Watched]:
        """The inputs as they are when the first voxel is read."""
        return {name: Watched(name, source) for name, source in self.sources.items()}

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return {name: source.fingerprint() for name, source in self.watched.items()}

    def take_fingerprints(self, how: Callable[[Source], str]) -> dict[str, str]:
        """`fingerprints`, by way of `how` if they are not known yet."""
        if "fingerprints" not in vars(self):
            vars(self)["fingerprints"] = {name: how(each) for name, each in self.watched.items()}
        return self.fingerprints

    def sampled(self) -> "Request":
        """This request with `widened` known, for which a few voxels of each input are read."""
        extreme = tuple(name for name, source in self.sources.items() if is_extreme(source))
        return replace(self, widened=extreme)

    def lower(
        self,
        chunks: tuple[int, ...] | None,
        salt: str = "",
        *,
        reads_voxels: bool = True,
        epochs: Mapping[str, str] | None = None,
        notes: Any = None,
    ) -> Lowered:
        """The program. With a `salt` its keys are its own, and no input is fingerprinted."""
        sources = self.watched if reads_voxels else self.sources
        epochs = epochs or {}
        keys = {k: (salt, k) if salt else (self.fingerprints[k], epochs.get(k)) for k in sources}

        def lower(widened: Sequence[str]) -> Lowered:
            return self._lower(Program(chunks, salt, notes), sources, keys, widened)

        plain = lower(())
        if not self.widened:
            return plain
        wide = lower(self.widened)
        outputs = dict(wide.outputs)
        for name, value in wide.outputs.items():
            if value.spec.is_array and value.dtype != plain.outputs[name].dtype:
                given = {"image": value, "name": name}
                outputs[name] = wide.program.call(_narrowed, given)["image"]
        return replace(wide, outputs=outputs)

    def _lower(
        self, program: Program, sources: Mapping[str, Source], contents: Any, widened: Sequence[str]
    ) -> Lowered:
        chunks, salt = program.chunks, program.salt
        program.watches_magnitudes = self.widened is None
        values, inputs = {}, {}

        def add_input(name: str, key: str, source: Source) -> Value:
            grid = source.spec.grid
            pieces = source.chunks and tuple(source.chunks[grid.dims.index(d)] for d in grid.axes)
            how = Input(name, pieces, source.sequential, source.cost, source.workspace)
            inputs[key] = source
            return program.source(key, source.spec, how)

        def add_filled(name: str, key: str, mask: Source) -> Value:
            # Two arrays may differ only in which of their zeros were NaN.
            return add_input(name, digest(key, "filled", salt or mask.fingerprint()), mask)

        for name, source in sources.items():
            grid = source.spec.grid
            if chunks and len(chunks) not in (1, len(grid.axes), len(grid.dims) - len(grid.batch)):
                raise InputError(
                    f"--chunks: got {len(chunks)} numbers, but the spatial axes of "
                    f'"{name}" are {", ".join(grid.axes)}. Give one for each.'
                )
            key = digest(contents[name], source.spec)
            values[name] = add_input(name, key, source)
            if mask := filled_voxels(self.sources[name]):
                program.filled[key] = cache(partial(add_filled, name, key, mask))
            if name in widened:
                values[name] = program.call(_copy, {"image": values[name], "dtype": "f8"})["image"]
        program.add_graph(self.graph, values, list(self.outputs), self.by_index)
        names = [name for name, node in self.graph.nodes.items() if node.cache]
        marked = [value for name in names for value in program.ports.get(name, {}).values()]
        return Lowered(
            program,
            inputs,
            {name: program.value(self.graph.outputs[name]) for name in self.outputs},
            {f"{node}.{k}": v for node, notes in program.notes.items() for k, v in notes.items()},
            [program.slices.get(value, value) for value in marked],
        )
