"""Nodes that treat each slice as an image of its own.

Their arrays are viewed on a `SlicedGrid`, where the engine takes the slices one by one, as it does
time points. So every kind of op works, and scalars and tables have one value for each slice.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.slices import sliced, sliced_along, stacked
from gfflow.errors import warn
from gfflow.graph.flat import FlatNode, map_items
from gfflow.node.context import Context
from gfflow.node.declaration import declare
from gfflow.node.op import Op
from gfflow.node.ports import Array
from gfflow.plan.alignment.aligner import Aligner
from gfflow.plan.kinds.remap import Remap
from gfflow.plan.steps import Step
from gfflow.plan.values import AddCall, Arguments, Value, wired_values


def _regrouped_grid(along: str | None, ctx: Context) -> Grid:
    return sliced(ctx.grid, along) if along else stacked(ctx.grid)


@declare(
    Remap,
    {"cost": 0, "workspace": 0},
    grid=_regrouped_grid,
    window=lambda ctx: ctx.box,
    keeps_slices=False,
)
def _regrouped(image: Array, *, along: str | None, ctx: Context) -> Array:
    """The same voxels as slices, or as one image. A field has no component across slices."""
    old, new = ctx.grid.axes, _regrouped_grid(along, ctx).axes
    for axis in range(image.ndim - len(ctx.grid.dims)):
        image = image.take([old.index(dim) if dim in old else 0 for dim in new], axis)
        np.moveaxis(image, axis, 0)[[dim not in old for dim in new]] = 0
    return image


class Slicer:
    """Lowers the nodes of one graph, in their order, on slices or on whole images."""

    def __init__(
        self,
        call: AddCall,
        checked: Callable[[Value], Value],
        steps: Mapping[str, Step],
        slices: dict[Value, Value],
    ) -> None:
        self._call, self._checked, self._steps, self.slices = call, checked, steps, slices
        self._numbered: dict[Value, str] = {}
        """The labels whose numbers start anew in each slice, with the axis."""

    def lower(
        self, name: str, node: FlatNode, arguments: Arguments, aligner: Aligner
    ) -> dict[str, Value]:
        """The outputs of a node, given what is wired to it."""
        wired = wired_values(arguments)
        by_slice = {p: a for p, v in wired if not v.spec.is_array and (a := sliced_along(v.grid))}
        numbered = {p: self._numbered[v] for p, v in wired if v in self._numbered}
        along = node.slicewise or _implied(node.op, numbered) or next(iter(by_slice.values()), None)
        for port, axis in by_slice.items():
            if axis != along:
                raise ValueError(
                    f'is slicewise along {along}, but its "{port}" comes from slices along {axis}. '
                    "Give both nodes the same axis."
                )
        if along is None:
            arguments = aligner.aligned(node.op, arguments, node.place)
            outputs = self._call(node.op, {**arguments, **node.params})
        else:
            arguments = _aligned_stacks(node, arguments, along, aligner)
            as_slices = partial(self._as_slices, along=along)
            given = {port: map_items(as_slices, item) for port, item in arguments.items()}
            results = self._call(node.op, {**given, **node.params})
            outputs = {port: self._as_whole(value) for port, value in results.items()}
            is_chosen = node.slicewise or _implied(node.op, numbered)
            if not (is_chosen or self._is_pointwise(name, wired)):
                raise ValueError(
                    f'its "{next(iter(by_slice))}" has one value for each slice along {along}. '
                    f'Set "slicewise": "{along}" on this node too.'
                )
        aligner.follow(arguments, outputs)
        self._follow_labels(name, node, numbered, along, outputs)
        return outputs

    def _as_slices(self, item: Any, along: str) -> Any:
        if not (isinstance(item, Value) and item.spec.is_array and along in item.grid.dims):
            return item
        if item in self.slices and sliced_along(self.slices[item].grid) == along:
            return self.slices[item]
        edges = (item.unchecked and item.unchecked.chunks) or ()
        pieces = dict(zip(item.grid.axes, edges, strict=False))
        if pieces.get(along, 1) > 1:  # else each of the input's pieces is decoded for every slice
            item = self._checked(item)
        [value] = self._call(_regrouped, {"image": item, "along": along}).values()
        if value.unchecked and pieces:
            chunks = tuple(pieces[dim] for dim in value.grid.axes)
            value = replace(value, unchecked=replace(value.unchecked, chunks=chunks))
        return value

    def _as_whole(self, value: Value) -> Value:
        if not (value.spec.is_array and sliced_along(value.grid)):
            return value
        [whole] = self._call(_regrouped, {"image": value, "along": None}).values()
        self.slices[whole] = value
        return whole

    def _own_steps(self, name: str) -> list[Step]:
        return [step for step in self._steps.values() if name in step.nodes]

    def _is_pointwise(self, name: str, wired: list[tuple[str, Value]]) -> bool:
        """Whether a node gives the same for slices as for the whole, as a threshold does."""
        steps = [step for step in self._own_steps(name) if step.op is not _regrouped]
        return not any(value.spec.components for _, value in wired) and all(
            step.kind.is_local and not (step.kind.is_view or step.kind.tiled or any(step.ctx.halo))
            for step in steps
        )

    def _follow_labels(
        self,
        name: str,
        node: FlatNode,
        numbered: Mapping[str, str],
        along: str | None,
        outputs: Mapping[str, Value],
    ) -> None:
        """Keep track of labels that are numbered by slice, and warn where they would merge."""
        crossed = {port: axis for port, axis in numbered.items() if axis != along}
        axis = next(iter(crossed.values()), None)
        is_merged = axis is not None and any(
            port.port_type == "labels"
            and isinstance(given := step.inputs.get(key), Value)
            and self._is_numbered(given)
            for step in self._own_steps(name)
            for key, port in step.op.inputs.items()
        )
        if is_merged:
            warn(
                f'{node.place}: the labels at "{next(iter(crossed))}" are numbered anew in each '
                f"slice along {axis}, but this node takes equal numbers for one object. Set "
                f'"slicewise": "{axis}" on it too, unless the numbers stand for classes.'
            )
        for port, value in outputs.items():
            if value.port_type != "labels":
                continue
            is_passed_on = node.op.outputs[port].port_type != "labels"
            found = next(iter(numbered.values()), None) if is_passed_on or is_merged else along
            if found and value.grid.sizes.get(found, 1) > 1:
                self._numbered[value] = found

    def _is_numbered(self, value: Value) -> bool:
        """Also through the views that align or slice labels."""
        while value not in self._numbered:
            step = self._steps.get(value.step or "")
            if step is None or not step.kind.is_view:
                return False
            value = next(step.values())
        return True


def _aligned_stacks(
    node: FlatNode, arguments: Arguments, along: str, aligner: Aligner
) -> Arguments:
    """A 2D input serves every slice, so only the stacks are aligned with each other."""
    arrays = [(port, value) for port, value in wired_values(arguments) if value.spec.is_array]
    stacks = {port for port, value in arrays if along in value.grid.dims}
    is_by_slice = any(sliced_along(value.grid) for _, value in wired_values(arguments))
    if arrays and not stacks and is_by_slice:
        raise ValueError(
            f"gets one value for each slice along {along}, but its image has no such axis. "
            "Give it the whole stack."
        )
    aligned = {port: item for port, item in arguments.items() if port in stacks or not stacks}
    return {**arguments, **aligner.aligned(node.op, aligned, node.place)}


def _implied(op: Op, numbered: Mapping[str, str]) -> str | None:
    """An op that lists the objects of labels that are numbered by slice lists them by slice."""
    gives = {port.port_type for port in op.outputs.values()}
    if "table" not in gives or any(port.is_array for port in op.outputs.values()):
        return None
    ports = [name for name, port in op.inputs.items() if port.port_type == "labels"]
    return next((numbered[name] for name in ports if name in numbered), None)
