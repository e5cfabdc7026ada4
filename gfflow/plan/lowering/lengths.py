"""Turning parameters such as "1.5um" into the bare numbers that an op counts in."""

import json
from collections.abc import Mapping
from math import floor, isfinite, prod
from typing import Any

from gfflow.core.grid import SPACE
from gfflow.core.quantities import Quantity, quantity_of, rounded
from gfflow.core.units import LENGTHS, unit_of
from gfflow.node.context import Context
from gfflow.node.op import Op
from gfflow.node.params import Parameter, each_leaf, plain


def has_units(op: Op, given: Mapping[str, Any]) -> bool:
    return any(p.has_quantity(given.get(name)) for name, p in op.params.items())


def without_units(op: Op, given: Mapping[str, Any], ctx: Context) -> dict[str, Any]:
    """`given`, with each length, area and volume as a bare number for the image of `ctx`."""
    bare = dict(given)
    for name, parameter in op.params.items():
        if parameter.has_quantity(value := given.get(name)):
            try:
                bare[name] = _converted(parameter, parameter.validate(value), given, ctx)
            except ValueError as error:
                raise ValueError(f"{name}={_shown(value)} {error}") from None
    return bare


def _converted(parameter: Parameter, value: Any, given: Mapping[str, Any], ctx: Context) -> Any:
    unit = unit_of(ctx.grid.unit)
    if unit is None or unit not in LENGTHS:
        problem = f'its unit "{unit}" is not a known length' if unit else "it has no unit"
        example = ",".join(["2", "0.5", "0.5"][-max(ctx.ndim, 2) :])
        raise ValueError(
            f"needs the size of the image's voxels, but {problem}. Give --spacing with a unit, "
            f'like --spacing {example}um (spacing="{example}um" in Python).'
        )
    counts = parameter.doc.unit
    is_physical = counts == "physical" or (counts != "scale" and given.get("physical") is True)

    def bare(leaf: Any, step: float) -> Any:
        if (quantity := quantity_of(leaf)) is None:
            return leaf
        if counts == "size":
            _check_power(quantity, ctx)
        return _fitted(parameter, rounded(quantity.to(unit) / (1 if is_physical else step)))

    if counts == "window" and given.get("isotropic") is not True and not is_physical:
        result = _along_axes(parameter, value, bare, ctx)
    else:
        step = prod(ctx.spacing) if counts == "size" else min(ctx.spacing)
        result = each_leaf(value, lambda leaf: bare(leaf, step))
    try:
        return parameter.validate(result)
    except ValueError as error:
        spacing = " × ".join(f"{edge:g}" for edge in ctx.spacing)
        raise ValueError(
            f"is {_shown(result)} for voxels of {spacing} {unit}, but it {error}"
        ) from None


def _along_axes(parameter: Parameter, value: Any, bare: Any, ctx: Context) -> Any:
    """A window in voxels, from one length, a list of them, or lengths by axis name."""
    steps = dict(zip(SPACE, ctx.grid.spacing, strict=True))
    if isinstance(value, Mapping):
        for dim, leaf in value.items():
            if dim not in steps and quantity_of(leaf):
                raise ValueError(f'has a length for "{dim}", which is not z, y or x.')
        return {dim: bare(leaf, steps.get(dim, 1)) for dim, leaf in value.items()}
    if isinstance(value, list | tuple):
        spatial = [dim for dim in ctx.grid.dims if dim in SPACE]
        dims = spatial if len(value) == len(spatial) else ctx.grid.axes
        if len(value) != len(dims):
            raise ValueError(f"needs one entry for each of the axes {', '.join(spatial)}.")
        return [bare(leaf, steps[dim]) for leaf, dim in zip(value, dims, strict=True)]
    edges = [bare(value, step) for step in ctx.spacing]
    if len(set(edges)) == 1:
        return edges[0]
    if "array" not in parameter.json_types:
        raise ValueError(
            f"is {_shown(edges)} voxels along {', '.join(ctx.grid.axes)}, but this op takes one "
            'number for all axes. Give it in voxels, or add a "resample" node before it.'
        )
    return edges


def _fitted(parameter: Parameter, number: float) -> float:
    """The nearest number of the kind that the parameter takes."""
    if not isfinite(number):
        raise ValueError("is too large.")
    if parameter.doc.odd:
        return 2 * floor(number / 2) + 1
    if "number" in parameter.json_types:
        return number
    whole = floor(number + 0.5)
    # A window that is thinner than a slice still covers that slice.
    is_too_thin = parameter.doc.unit == "window" and whole == 0 and not parameter.allows(0)
    return 1 if is_too_thin else whole


def _check_power(quantity: Quantity, ctx: Context) -> None:
    if quantity.power != ctx.ndim:
        if quantity.power == 2 and ctx.ndim == 3:
            raise ValueError(
                'is an area, but the image is 3D. Give a volume, like "30um3", or set '
                '"slicewise": "z" on the node.'
            )
        what = "a volume" if quantity.power == 3 else "an area"
        raise ValueError(f'is {what}, but the image is {ctx.ndim}D. Give an area, like "30um2".')


def _shown(value: Any) -> str:
    return json.dumps(plain(value), ensure_ascii=False)
