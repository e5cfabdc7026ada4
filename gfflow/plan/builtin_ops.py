"""The few ops that the planner itself puts between a graph's nodes."""

from typing import Any

import numpy as np

from gfflow.errors import InputError, RunError, warn
from gfflow.node.context import Context
from gfflow.node.ports import Array, Image, Mesh, Scalar, Table, Tensor, Vector
from gfflow.plan.kinds.formula import formula
from gfflow.plan.kinds.local import local

SQUARABLE = 1e18
LEAST, MOST = 1e-11, 1e15
"""Between these, float32 holds the square of a value, and of the detail in it."""


class MayBeExtreme(RunError):
    """A block of a float32 input lies outside LEAST and MOST. The run then samples the input."""


def _greatest_magnitude(image: np.ndarray) -> float:
    """NaN if any voxel is. An image with no negative value is read only once.

    As unsigned integers, floats are in order of magnitude, with NaN beyond infinity, and all those
    with a minus sign come last.
    """
    last = image.view(f"u{image.itemsize}").max().view(image.dtype)
    return float(np.maximum(-last, image.max()) if np.signbit(last) else last)


@local(cost=lambda cost: cost + 0.3, workspace=1, _strided=True)
def _checked(image: Array, *, name: str, cost: float, watches: bool, ctx: Context) -> Array:
    """An input's voxels, refused if any is not finite: one NaN would spoil a global result."""
    if image.dtype.kind != "f":
        return image
    greatest = _greatest_magnitude(image)
    if watches and image.dtype == np.float32 and (0 < greatest < LEAST or MOST < greatest < np.inf):
        raise MayBeExtreme(f'The input "{name}" holds values of {greatest:.0e}. Run again.')
    if greatest <= SQUARABLE:
        return image
    if not (finite := np.isfinite(image)).all():
        index = np.unravel_index(finite.argmin(), image.shape)
        spatial = zip(ctx.grid.axes, ctx.start, index[-ctx.ndim :], strict=True)
        where = {**ctx.item, **{axis: start + at for axis, start, at in spatial}}
        raise InputError(
            f'The input "{name}" holds {image[index]} at '
            f"{', '.join(f'{axis}={at}' for axis, at in where.items())}. "
            "Give --nan VALUE (nan= in Python) to replace every NaN and infinity."
        )
    if image.dtype == np.float32:
        warn(
            f'The input "{name}" holds values beyond {SQUARABLE:g}, whose squares overflow in '
            "float32. If they mark missing data, clip them first."
        )
    return image


@local(cost=0, workspace=0, dtype=lambda dtype: dtype, _strided=True)
def _copy(image: Array, *, dtype: str) -> Array:
    return image


@local(cost=1, workspace=lambda image: image.spec.voxel_bytes, dtype="float32")
def _narrowed(image: Array, *, name: str) -> Array:
    """An output that was computed in float64 only because its input is very small or large."""
    greatest, holds = float(np.abs(image).max()), np.finfo(np.float32)
    remedy = "Scale the image, or give it as float64."
    if float(holds.max) < greatest < np.inf:
        raise InputError(f'"{name}" reaches {greatest:.3g}, too large for float32. {remedy}')
    if 0 < greatest < float(holds.tiny):
        warn(f'Parts of "{name}" are too small for float32. {remedy}')
    return image


@local(cost=0.3, workspace=0, _strided=True)
def _component(image: Array, *, index: tuple[int, ...]) -> Image:
    return image[index]


@local(cost=1, workspace=0, staggered=lambda staggered: staggered)
def _as_vector(parts: list[Image], *, staggered: bool) -> Vector:
    return np.stack(parts)


@local(cost=1, workspace=0)
def _as_tensor(parts: list[Image], *, ctx: Context) -> Tensor:
    return np.stack(parts).reshape(ctx.ndim, ctx.ndim, *parts[0].shape)


@formula()
def _as_list(parts: list[Scalar]) -> Scalar:
    return np.array(parts)


@formula()
def _as_table(parts: list[Table]) -> Table:
    lengths = [len(next(iter(part.values()), ())) for part in parts]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {"component": np.repeat(np.arange(len(parts)), lengths), **columns}


@formula()
def _scalar(*, value: Any) -> Scalar:
    return value


@formula()
def _table(*, value: Any) -> Table:
    return value


@formula()
def _mesh(*, value: Any) -> Mesh:
    return value


HOLDERS = {"scalar": _scalar, "table": _table, "mesh": _mesh}
"""By port type, the op that makes a value of a constant, or a copy of another value."""
