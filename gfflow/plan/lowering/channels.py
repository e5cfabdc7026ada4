"""Ports of the type `Channels`, at which an op gets or gives all channels at once.

The engine takes channels one by one. So for such a port they are viewed as the components of one
image, like those of a vector, and every kind of op reads and writes them as it does a vector.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core.grid import Grid, Region
from gfflow.core.spec import ChannelStack
from gfflow.node.context import Context
from gfflow.node.op import Op
from gfflow.node.ports import Array, Channels, Image
from gfflow.plan.kinds.remap import remap
from gfflow.plan.values import AddStep, Value


def with_channel_ports(
    add: AddStep, op: Op, given: Mapping[str, Any], lower: Callable[..., dict[str, Value]]
) -> dict[str, Value]:
    """What `lower(op, given)` gives, with channels as components for as long as it works."""
    given = dict(given)
    for name, port in op.inputs.items():
        if port.all_channels and given[name] is not None:
            items = given[name] if port.many else [given[name]]
            stacks = [add(_as_components, {"image": item})["image"] for item in items]
            given[name] = stacks if port.many else stacks[0]
    outputs = lower(op, given)
    for name, value in outputs.items():
        if isinstance(spec := value.spec, ChannelStack):
            if spec.grid.sizes.get("c", 1) > 1:
                raise ValueError(
                    f'"{op.name}" gives several channels, but would do so for each of the '
                    f"{spec.grid.sizes['c']} channels of its input. Pick one with --channel or "
                    '"select", or declare that input as gfflow.Channels.'
                )
            how = {"count": spec.count, "names": spec.names, "dtype": spec.dtype.str}
            outputs[name] = add(_as_channels, {"image": value, **how})["image"]
    return outputs


def _without_channels(ctx: Context) -> Grid:
    batch = {dim: n for dim, n in ctx.grid.batch.items() if dim != "c"}
    return replace(ctx.grid.with_batch(batch), channels=None)


def _every_channel(ctx: Context) -> Region:
    spans = iter(ctx.box)
    return tuple(slice(0, n) if dim == "c" else next(spans) for dim, n in ctx.grid.sizes.items())


@remap(
    grid=_without_channels,
    window=_every_channel,
    channels=lambda ctx: ctx.grid.channels or ctx.grid.sizes.get("c", 1),
    dtype=lambda image: image.dtype,
    cost=0,
    workspace=0,
)
def _as_components(image: Array, *, ctx: Context) -> Channels:
    return np.moveaxis(image, ctx.grid.dims.index("c"), 0) if "c" in ctx.grid.dims else image


def _with_channels(count: int, names: tuple[str, ...] | None, ctx: Context) -> Grid:
    """One channel that has no name needs no axis."""
    grid = _without_channels(ctx)
    if count == 1 and not names:
        return grid
    return replace(grid.with_batch(grid.batch | {"c": count}), channels=names)


def _spans(count: int, names: tuple[str, ...] | None, ctx: Context) -> dict[str, slice]:
    return dict(zip(_with_channels(count, names, ctx).dims, ctx.box, strict=True))


def _same_voxels(count: int, names: tuple[str, ...] | None, ctx: Context) -> Region:
    spans = _spans(count, names, ctx) | {"c": slice(0, 1)}
    return tuple(spans[dim] for dim in ctx.grid.dims)


@remap(grid=_with_channels, window=_same_voxels, dtype=lambda dtype: dtype, cost=0, workspace=0)
def _as_channels(
    image: Array, *, count: int, names: tuple[str, ...] | None, dtype: str, ctx: Context
) -> Image:
    image = image[_spans(count, names, ctx).get("c", slice(1))]
    return image.swapaxes(0, 1) if "t" in ctx.grid.dims else image


def stacks_channels(op: Op, outputs: Mapping[str, Value]) -> bool:
    """Whether a step is the view that hands several channels to an op."""
    return op is _as_components and outputs["image"].spec.components != (1,)
