"""Lowering: from op calls to primitive steps. Composites expand here."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gfflow.core.spec import Spec
from gfflow.errors import GfflowError, GraphError, InputError
from gfflow.graph.flat import FlatGraph, Ref, map_items
from gfflow.node.op import Op, expanding
from gfflow.plan import builtin_ops
from gfflow.plan.alignment.aligner import Aligner
from gfflow.plan.kinds.iteration import fed_outputs, watched_outputs
from gfflow.plan.lowering import channels, lengths, origins
from gfflow.plan.lowering.slicewise import Slicer
from gfflow.plan.lowering.step_list import StepList
from gfflow.plan.steps import Step, kind_of
from gfflow.plan.values import Input, Value, values_in


class Program(StepList):
    """The steps of a graph, built up by `call`."""

    def __init__(
        self, chunks: tuple[int, ...] | None = None, salt: str = "", notes: Any = None
    ) -> None:
        super().__init__(chunks, salt, notes)
        self.watches_magnitudes = False
        """Whether very small or large values in a float32 input raise `MayBeExtreme`."""
        self.streams: set[str] = set()
        """The steps that copy an input which cannot seek."""
        self.ports: dict[str, dict[str, Value]] = {}
        self.notes: dict[str, dict[str, Value]] = {}
        self.remarks: list[str] = []
        """What the user should know about how the inputs of nodes were aligned."""
        self.slices: dict[Value, Value] = {}
        """For each array that a slicewise node gives, the slices of which it is a view."""
        self.filled: dict[str, Callable[[], Value]] = {}
        """By the key of an input, what adds the mask of the voxels that were NaN in it."""
        self._suffix = ""

    def fork(self, step: Step | None = None) -> "Program":
        """An empty program with the same settings, for the passes of the iteration `step`.

        Without one, it is for the iteration that is being added.
        """
        program = Program(self.chunks, self.salt)
        program.code_keys, program.outers = self.code_keys, self.outers
        program.node, program.place, program.outer = self.node, self.place, self.outer
        if step:
            program.node, program.place = min(step.nodes), step.place
            outer = self.outers[step.key]
            program.outer = replace(outer, iteration=outer.iteration or step.dependencies)
        return program

    def source(self, key: str, spec: Spec, how: Input) -> Value:
        """The value of an input whose content `key` names."""
        value = Value(key, key, spec, unchecked=how)
        if how.sequential:
            value = self._one(builtin_ops._copy, {"image": value, "dtype": spec.dtype.str})
            self.streams.add(str(value.step))
            value = replace(value, unchecked=Input(how.name))
        return value

    def add_graph(
        self, graph: FlatGraph, inputs: Mapping[str, Value], outputs: list[str], by_index: bool
    ) -> None:
        """Lower the nodes that `outputs` need. Errors that depend on the image are found here."""
        self.ports |= {name: {"": value} for name, value in inputs.items()}
        needed = graph.needed(outputs)
        problems: list[str] = []
        aligner = Aligner(self.call, self.remarks, by_index)
        slicer = Slicer(self.call, self._checked, self.steps, self.slices)
        for name, node in graph.nodes.items():
            if name not in needed or any(ref.node not in self.ports for ref in node.refs):
                continue
            self.node, self.place = name, node.place
            arguments = {port: map_items(self.value, wire) for port, wire in node.inputs.items()}
            try:
                self.ports[name] = slicer.lower(name, node, arguments, aligner)
            except ValueError as error:
                problems.append(f"{node.place}: {error}")
            except Exception as error:  # a composite and a rule are anyone's code
                if isinstance(error, GfflowError) or os.environ.get("GFFLOW_DEBUG"):
                    raise
                cause = f"{type(error).__name__}: {error}"
                problems.append(f'{node.place}: the op "{node.op.name}" failed to plan: {cause}')
        if problems:
            raise GraphError(*problems)

    def value(self, ref: Ref) -> Value:
        return self.ports[ref.node][ref.port or ""]

    def call(self, op: Op, arguments: Mapping[str, Any]) -> dict[str, Value]:
        """Add an op, and give its outputs by port."""
        defaults = {name: p.default for name, p in op.params.items() if not p.required}
        given = {**dict.fromkeys(op.inputs), **defaults, **arguments}
        _check_arguments(op, given)
        if lengths.has_units(op, given):
            given = lengths.without_units(op, given, self.context(op, given))
        fields = [name for name, port in op.inputs.items() if port.port_type == "field"]
        if split := [k for k in fields if any(v.spec.components for v in values_in(given[k]))]:
            return self._by_component(op, given, split)
        lower = partial(kind_of(op).lower, self)
        with self.code_keys.planning(op):
            if kind_of(op).calls_ops:
                return lower(op, given)
            return channels.with_channel_ports(self.add_step, op, given, lower)

    def note(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if not isinstance(value, Value):
                value = self._held("table" if isinstance(value, dict) else "scalar", value)
            notes = self.notes.setdefault(self.node, {})
            if name == "warning" and notes.get(name, value) != value:
                name = f"{len(notes)}.{name}"  # several ops of one composite may warn
            notes[name + self._suffix] = value

    def original_input(self, value: Value) -> tuple[Value, Value | None]:
        return origins.original_input(value, self.steps, self.filled, self.call)

    def unroll(
        self, op: Op, arguments: Mapping[str, Any], count: int
    ) -> tuple[dict[str, Value], list[dict[str, Value]]]:
        """Add `count` steps of an iteration. Gives the state after them, and what each watched."""
        given, watched = dict(arguments), []
        for _ in range(count):
            results = self.expand(op, given)
            given |= {name: results[name] for name in fed_outputs(op)}
            watched.append({name: results[name] for name in watched_outputs(op)})
        return {name: given[name] for name in fed_outputs(op)}, watched

    def trial(self, op: Op, given: Mapping[str, Any]) -> tuple[dict[str, Value], list[Step]]:
        trial = self.fork()
        returned = trial.expand(op, given)
        if any(name.endswith("warning") for notes in trial.notes.values() for name in notes):
            self.expand(op, given)  # The notes of passes are not kept, so take the first step's.
        return returned, list(trial.steps.values())

    def checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of a call, with a check for NaN on those that are still raw inputs."""
        return {name: map_items(self._checked, argument) for name, argument in given.items()}

    def _checked(self, argument: Any) -> Any:
        if not isinstance(argument, Value) or argument.unchecked is None:
            return argument
        how = argument.unchecked
        # A block with a halo decodes its neighbours' chunks too.
        given = {"image": argument, "name": how.name, "cost": how.cost * (3 if how.chunks else 1)}
        # An input's name and speed say nothing of its content, so they stay out of the key.
        given["watches"] = self.watches_magnitudes
        return self._one(builtin_ops._checked, given, unkeyed=("name", "cost", "watches"))

    def expand(self, op: Op, given: Mapping[str, Any]) -> dict[str, Value]:
        """Call a function that is written in other ops."""
        ctx, around = self.context(op, given), (self._grid, self.outer)
        token = expanding.set(self)
        try:
            self._grid = ctx.grid
            self.outer = self.code_keys.within(op, {**given, "ctx": ctx}, self.outer)
            results = op.named(op.function(**given, **op.context_argument(ctx)))
            for name, found in results.items():
                if not isinstance(found, Value):
                    results[name] = self._held(_port_type(op, name), found)
            return results
        finally:
            expanding.reset(token)
            self._grid, self.outer = around

    def _one(self, op: Op, given: Mapping[str, Any], **how: Any) -> Value:
        return next(iter(self.add_step(op, given, **how).values()))

    def _held(self, port_type: str, value: Any) -> Value:
        return self._one(builtin_ops.HOLDERS[port_type], {"value": value})

    def untiled(self, value: Value) -> Value:
        """`value` under a key that all tilings share, as the composite that returns it promises."""
        if value.key == value.identity:
            return value
        if value.spec.is_array:
            given = {"image": value, "dtype": value.dtype.str}
            return self._one(builtin_ops._copy, given, untiled=True)
        return self._one(builtin_ops.HOLDERS[value.port_type], {"value": value}, untiled=True)

    def _by_component(self, op: Op, given: Mapping[str, Any], split: list[str]) -> dict[str, Value]:
        spec, *others = (given[name].spec for name in split)
        if any(other.port_type != spec.port_type for other in others):
            raise ValueError("cannot combine a vector with a tensor.")
        parts, suffix = [], self._suffix
        for index in np.ndindex(spec.components):
            self._suffix = f"{suffix}{list(index)}"
            pick = partial(self.call, builtin_ops._component)
            picked = {name: pick({"image": given[name], "index": index})["image"] for name in split}
            parts.append(self.call(op, {**given, **picked}))
        self._suffix = suffix
        stack = builtin_ops._as_vector if spec.port_type == "vector" else builtin_ops._as_tensor
        joins = {"field": stack, "scalar": builtin_ops._as_list, "table": builtin_ops._as_table}
        outputs = {}
        for name, port in op.outputs.items():
            if port.port_type not in joins:
                raise ValueError(
                    f'gives a {port.port_type} only for an image. Add a "magnitude" node.'
                )
            join = joins[port.port_type]
            extra = {"staggered": spec.staggered} if join.params else {}
            [outputs[name]] = self.call(join, {"parts": [p[name] for p in parts], **extra}).values()
        return outputs


def _check_arguments(op: Op, given: Mapping[str, Any]) -> None:
    """The calls that a composite makes have not been through a graph's checks."""
    for name, port in op.inputs.items():
        for value in values_in(given[name]):
            if not port.accepts(value.port_type):
                raise InputError(f'"{op.name}" cannot take a {value.port_type} at its port {name}.')
    kind = kind_of(op)
    for name in op.params:
        for value in values_in(given.get(name)):
            if kind.is_view or (value.spec.is_array and (kind.repeats or not kind.calls_ops)):
                raise InputError(
                    f'"{op.name}" cannot take a computed {value.port_type} as its parameter {name}.'
                )


def _port_type(op: Op, name: str) -> str:
    port_type = op.outputs[name].port_type if name in op.outputs else "scalar"
    if port_type not in builtin_ops.HOLDERS:
        raise ValueError(f'the {op.kind} "{op.name}" must return what another op gives it.')
    return port_type
