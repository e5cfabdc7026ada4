"""Lowering: from op calls to primitive steps. Composites expand here."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.own_tiles import OwnTiles
from gfflow.core.spec import Spec
from gfflow.errors import GfflowError, GraphError, InputError
from gfflow.graph.flat import FlatGraph, Ref
from gfflow.node.context import Context
from gfflow.node.op import Op, evaluate_rule, expanding
from gfflow.plan import builtin_ops, instances, per_object
from gfflow.plan.alignment.aligner import Aligner
from gfflow.plan.lowering import channels, lengths, origins
from gfflow.plan.lowering.slicewise import Slicer
from gfflow.plan.lowering.step_list import StepList
from gfflow.plan.steps import AddStep, Input, Step, Value, values_in


def _lower_whole(add: AddStep, op: Op, given: Mapping[str, Any], ctx: Context) -> dict[str, Value]:
    return add(op, given, own_tiles=OwnTiles.of(ctx.shape, ctx.shape))


_WITH_OWN_TILES = {
    "whole": _lower_whole,
    "instances": instances.lower,
    "per_object": per_object.lower,
}


class Program(StepList):
    """The steps of a graph, built up by `call`."""

    def __init__(self, chunks: tuple[int, ...] | None = None, salt: str = "") -> None:
        super().__init__(chunks, salt)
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

    def fork(self) -> "Program":
        """An empty program with the same settings, for the steps of an iteration."""
        program = Program(self.chunks, self.salt)
        program.node, program.place, program.code_keys = self.node, self.place, self.code_keys
        return program

    def source(self, key: str, spec: Spec, how: Input) -> Value:
        """The value of an input whose content `key` names."""
        value = Value(key, key, spec, unchecked=how)
        if how.sequential:
            value = self._step(builtin_ops._copy, {"image": value, "dtype": spec.dtype.str})[
                "image"
            ]
            self.streams.add(str(value.step))
            value = replace(value, unchecked=Input(how.name))
        return value

    def add_graph(
        self,
        graph: FlatGraph,
        inputs: Mapping[str, Value],
        outputs: list[str],
        by_index: bool = False,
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
            arguments = {
                port: [*map(self.value, wire)] if isinstance(wire, list) else self.value(wire)
                for port, wire in node.inputs.items()
            }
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
        self.code_keys.prepare(op)
        defaults = {name: p.default for name, p in op.params.items() if not p.required}
        given = {**dict.fromkeys(op.inputs), **defaults, **arguments}
        _check_arguments(op, given)
        if lengths.has_units(op, given):
            given = lengths.without_units(op, given, self._context(op, given))
        fields = [name for name, port in op.inputs.items() if port.port_type == "field"]
        if split := [
            name for name in fields if any(v.spec.components for v in values_in(given[name]))
        ]:
            return self._by_component(op, given, split)
        if op.kind == "composite":
            return self._expand(op, given)
        return channels.with_channel_ports(self._step, op, given, self._primitive)

    def _primitive(self, op: Op, given: dict[str, Any]) -> dict[str, Value]:
        """Add an op that is not a composite."""
        if op.kind != "remap":
            given = {name: self._checked(argument) for name, argument in given.items()}
        if op.kind in _WITH_OWN_TILES:
            return _WITH_OWN_TILES[op.kind](self._step, op, given, self._context(op, given))
        if op.kind != "separable":
            return self._step(op, given)
        ctx = self._context(op, given)
        order = evaluate_rule(op.rules.axes, {**given, "ctx": ctx})
        first = next(iter(op.inputs))
        outputs = dict.fromkeys(op.outputs, given[first])
        for axis in reversed(range(ctx.ndim)) if order is None else order:
            outputs = self._step(op, given, axis)
            given[first] = next(iter(outputs.values()))
        return outputs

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
            results = self._run(op, given, self._context(op, given))
            given |= {name: results[name] for name in op.state}
            watched.append({name: results[name] for name in op.watched})
        return {name: given[name] for name in op.state}, watched

    def _try_iteration(
        self, op: Op, given: Mapping[str, Any]
    ) -> tuple[dict[str, Value], list[Step]]:
        trial = self.fork()
        return trial.unroll(op, given, 1)[0], list(trial.steps.values())

    def _checked(self, argument: Any) -> Any:
        if isinstance(argument, list):
            return [self._checked(item) for item in argument]
        if not isinstance(argument, Value) or argument.unchecked is None:
            return argument
        how = argument.unchecked
        # A block with a halo decodes its neighbours' chunks too.
        given = {"image": argument, "name": how.name, "cost": how.cost * (3 if how.chunks else 1)}
        # An input's name and speed say nothing of its content, so they stay out of the key.
        given["watches"] = self.watches_magnitudes
        return self._step(builtin_ops._checked, given, unkeyed=("name", "cost", "watches"))["image"]

    @contextmanager
    def _inside(self, grid: Grid) -> Iterator[None]:
        outer, self._grid = self._grid, grid
        token = expanding.set(self)
        try:
            yield
        finally:
            expanding.reset(token)
            self._grid = outer

    def _run(self, op: Op, given: Mapping[str, Any], ctx: Context) -> dict[str, Value]:
        """Call a function that is written in other ops."""
        with self._inside(ctx.grid):
            results = op.named(op.function(**given, **({"ctx": ctx} if op.takes_context else {})))
            return {
                name: result
                if isinstance(result, Value)
                else self._held(_port_type(op, name), result)
                for name, result in results.items()
            }

    def _held(self, port_type: str, value: Any) -> Value:
        return self._step(builtin_ops.HOLDERS[port_type], {"value": value})[port_type]

    def _expand(self, op: Op, given: Mapping[str, Any]) -> dict[str, Value]:
        ctx = self._context(op, given)
        for check in op.checks:
            evaluate_rule(check, {**given, "ctx": ctx})
        results = self._run(op, given, ctx)
        for name, value in results.items():
            if not op.outputs[name].accepts(value.port_type):
                port_type = op.outputs[name].port_type
                raise InputError(
                    f'"{op.name}" declares a {port_type} as {name}, but gives a {value.port_type}.'
                )
        if any(v.key != v.identity for item in given.values() for v in values_in(item)):
            return results
        return {name: self._untiled(value) for name, value in results.items()}

    def _untiled(self, value: Value) -> Value:
        """`value` under a key that all tilings share, as the composite that returns it promises."""
        if value.key == value.identity:
            return value
        if value.spec.is_array:
            given = {"image": value, "dtype": value.dtype.str}
            return self._step(builtin_ops._copy, given, untiled=True)["image"]
        return self._step(builtin_ops.HOLDERS[value.port_type], {"value": value}, untiled=True)[
            value.port_type
        ]

    def _by_component(self, op: Op, given: Mapping[str, Any], split: list[str]) -> dict[str, Value]:
        spec, *others = (given[name].spec for name in split)
        if any(other.port_type != spec.port_type for other in others):
            raise ValueError("cannot combine a vector with a tensor.")
        parts, suffix = [], self._suffix
        for index in np.ndindex(spec.components):
            self._suffix = f"{suffix}{list(index)}"
            picked = {
                name: self.call(builtin_ops._component, {"image": given[name], "index": index})[
                    "image"
                ]
                for name in split
            }
            parts.append(self.call(op, {**given, **picked}))
        self._suffix = suffix
        joins = {
            "field": builtin_ops._as_vector
            if spec.port_type == "vector"
            else builtin_ops._as_tensor,
            "scalar": builtin_ops._as_list,
            "table": builtin_ops._as_table,
        }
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
    for name in op.params:
        for value in values_in(given.get(name)):
            if op.kind == "remap" or (value.spec.is_array and op.kind != "composite"):
                raise InputError(
                    f'"{op.name}" cannot take a computed {value.port_type} as its parameter {name}.'
                )


def _port_type(op: Op, name: str) -> str:
    port_type = op.outputs[name].port_type if name in op.outputs else "scalar"
    if port_type not in builtin_ops.HOLDERS:
        raise ValueError(f'the {op.kind} "{op.name}" must return what another op gives it.')
    return port_type
