"""Working out grids, dtypes and halos from an op's rules, without running it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.slices import sliced_along
from gfflow.core.spec import ChannelStack, Spec
from gfflow.node.context import Context
from gfflow.node.op import Op, evaluate_rule
from gfflow.plan.steps import kind_of
from gfflow.plan.values import Value


def context(arrays: Sequence[Spec], grids: Sequence[Grid], outer: Grid) -> Context:
    """The context of an op whose `arrays` must share a shape.

    `grids` are those of all that it reads, and `outer` serves an op that reads nothing.
    """
    own = [spec.grid for spec in arrays] or grids or [outer]
    grid = next(filter(sliced_along, own), own[0])
    for other in arrays:
        if other.grid.extent != grid.extent:
            raise ValueError(
                f"its inputs differ in shape: {grid.sizes} and {other.grid.sizes}. "
                'Bring them to one grid with "crop", "pad" or "resample".'
            )
    batch = dict(grid.batch)
    for each in grids:
        for dim, length in each.batch.items():
            if 1 != batch.setdefault(dim, length) != length != 1:
                raise ValueError(
                    f'its inputs have {batch[dim]} and {length} entries along "{dim}". '
                    'Pick one with "select".'
                )
            batch[dim] = max(batch[dim], length)
    if batch != grid.batch:
        grid = grid.with_batch(batch)
    double = any(spec.dtype == np.float64 for spec in arrays)
    staggered = next((spec.staggered for spec in arrays if spec.port_type == "vector"), False)
    return Context(grid, np.dtype("float64" if double else "float32"), staggered)


def exact_dtype(images: Sequence[Spec], real: np.dtype) -> np.dtype:
    """The dtype in which an `exact` op gets its images: `real`, unless that would round them."""
    dtypes = [spec.dtype for spec in images]
    has_wide_integers = any(dtype.kind in "iu" and dtype.itemsize >= 4 for dtype in dtypes)
    return np.result_type(*dtypes) if has_wide_integers else real


def halo(op: Op, known: Mapping[str, Any]) -> tuple[int, ...]:
    """The op's radius along each spatial axis."""
    ctx = known["ctx"]
    radius = evaluate_rule(kind_of(op).halo, known)
    radii = (radius,) * ctx.ndim if np.ndim(radius) == 0 else tuple(radius)
    if len(radii) != ctx.ndim or any(r < 0 or r != int(r) for r in radii):
        raise ValueError(f"its halo {radius} is not one whole radius, or one per spatial axis.")
    if ctx.ndim < 2 and (any(radii) or kind_of(op).tiled or kind_of(op).takes_lines):
        raise ValueError(f"needs a 2D or 3D image, but gets one of shape {ctx.grid.sizes}.")
    return tuple(map(int, radii))


def outputs(op: Op, first: Value | None, grid: Grid, known: Mapping[str, Any]) -> dict[str, Spec]:
    """The spec of each output, given the op's first input."""
    ctx = known["ctx"]
    declared = evaluate_rule(op.rules.dtype, known)
    rule = op.rules.staggered
    staggered = ctx.staggered if rule is None else evaluate_rule(rule, known)
    specs, like = {}, None if first is None else first.spec
    for name, port in op.outputs.items():
        port_type = port.gives(first.port_type if first is not None else "image")
        dtype = declared.get(name) if isinstance(declared, dict) else declared
        if dtype is None and port.port_type == "array" and first is not None:
            dtype = first.dtype
        elif dtype is None:
            dtype = {"mask": "bool", "labels": "uint32"}.get(port_type, ctx.dtype)
        specs[name] = Spec(port_type, grid, np.dtype(dtype), staggered and port_type == "vector")
        if port_type == "table" and not _sees_spacing(op) and set(ctx.spacing) != {1}:
            specs[name] = replace(specs[name], grid=replace(grid, unit=None))
        elif port.all_channels:
            count, names = _given(op, name, known)
            specs[name] = ChannelStack("image", grid, np.dtype(dtype), False, count, names)
        elif port.port_type == "array" and isinstance(like, ChannelStack):
            specs[name] = replace(like, grid=grid, dtype=np.dtype(dtype))
    return specs


def _sees_spacing(op: Op) -> bool:
    """Whether an op can measure in the image's unit. One that gets only voxels cannot."""
    return kind_of(op).sees_context(op) or not all(port.is_array for port in op.inputs.values())


def channels(op: Op, given: Mapping[str, Any]) -> tuple[int, tuple[str, ...] | None]:
    """The number and the names of the channels of the op's first `Channels` input."""
    for name, port in op.inputs.items():
        if port.all_channels and given.get(name) is not None:
            spec = (given[name][0] if port.many else given[name]).spec
            if isinstance(spec, ChannelStack):
                return spec.count, spec.names
            return spec.grid.sizes.get("c", 1), spec.grid.channels
    return 0, None


def _given(op: Op, name: str, known: Mapping[str, Any]) -> tuple[int, tuple[str, ...] | None]:
    """The number and the names of the channels of an output."""
    rule = evaluate_rule(op.rules.channels, known)
    declared: Any = rule.get(name) if isinstance(rule, dict) else rule
    if declared is None and (found := channels(op, known))[0]:
        return found
    if isinstance(declared, int | np.integer) and declared > 0:
        return int(declared), None
    is_list = isinstance(declared, list | tuple) and declared
    if not (is_list and all(isinstance(each, str) for each in declared)):
        raise ValueError(f"its channels {declared!r} are not a number above 0, or a list of names.")
    return len(declared), tuple(declared)
