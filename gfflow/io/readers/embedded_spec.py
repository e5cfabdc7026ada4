"""What gfflow knew of an image, but the format that it wrote has no place for.

Other programs edit the format's own header and copy the embedded spec unread. So wherever the two
differ, the header wins.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import isclose, prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import SPACE, Grid
from gfflow.core.spec import Spec
from gfflow.core.units import factor_between
from gfflow.io import spec_text
from gfflow.io.pieces import pieces
from gfflow.io.readers.interface import StoredImage, Voxels
from gfflow.io.readers.reshaped import Unfolded

CHECKED_VOXELS = 128_000_000


def restored(
    found: StoredImage,
    attrs: Mapping[str, Any],
    is_in_place: Callable[[Grid], bool] | None = None,
    has_time_origin: bool = False,
) -> StoredImage | None:
    """`found` as the spec in `attrs` has it. None if there is none, or the image was cut or moved.

    `is_in_place` compares a grid in the header's unit with the header. By default it goes by
    spacing and origin, for formats with no direction.
    """
    spec = _stated(attrs, found)
    if spec is None or (fitted := _fitted(found, spec)) is None:
        return None
    own, header = spec.grid, found.grid
    scale = factor_between(own.unit, header.unit)
    spacing: Any = np.multiply(own.spacing, scale or 1)
    origin: Any = np.multiply(own.origin, scale or 1)
    is_in_place = is_in_place or partial(_has_same_steps, found)
    if not is_in_place(replace(own, spacing=spacing, origin=origin)):
        return None
    if header.unit and not scale:
        own = replace(own, unit=header.unit)
    if header.channels and not spec.components:
        own = replace(own, channels=header.channels)
    if "t" in str(found.axes):
        own = _timed(own, header, has_time_origin)
    port_type = spec.port_type if spec.components else _port_type(spec.port_type, found.voxels)
    return replace(fitted, grid=own, port_type=port_type, staggered=spec.staggered, notes=())


def _stated(attrs: Mapping[str, Any], found: StoredImage) -> Spec | None:
    """The spec in `attrs`, whatever its shape."""
    try:
        document = json.loads(attrs[spec_text.KEY])
        grid = Grid(tuple(document["dims"]), document["shape"])
        shape = Spec(document["kind"], grid).shape
    except (ValueError, TypeError, LookupError):
        return None
    return spec_text.from_attrs(attrs, shape, found.voxels.dtype, found.paths[0])


def _fitted(found: StoredImage, spec: Spec) -> StoredImage | None:
    """`found` with the axes of `spec`, if it has as many voxels along each."""
    voxels, axes, sizes = found.voxels, str(found.axes).replace("s", "c"), spec.grid.sizes
    wanted = sizes | ({"v": prod(spec.components)} if spec.components else {})
    if prod(voxels.shape) != prod(spec.shape):
        return None
    if spec.components and "v" not in axes and "c" in axes:  # they were written as channels
        voxels, axes = Unfolded(voxels, axes.index("c"), wanted["v"]), axes.replace("c", "vc")
    held = dict(zip(axes, voxels.shape, strict=True))
    if any(held.get(dim, 1) != wanted.get(dim, 1) for dim in held | wanted):
        return None
    added = "".join(dim for dim in sizes if dim not in held)
    axes = added + "".join(dim if dim in wanted else "?" for dim in axes)
    for _ in added:
        voxels = Unfolded(voxels, 0, 1)
    return replace(found, voxels=voxels, axes=axes)


def _has_same_steps(found: StoredImage, own: Grid) -> bool:
    held = [dim in str(found.axes) for dim in SPACE] * 2
    ours, theirs = ((*grid.spacing, *grid.origin) for grid in (own, found.grid))
    is_close = np.isclose(ours, theirs, rtol=1e-6, atol=1e-6 * min(own.spacing))
    return bool(is_close[held].all())


def _timed(own: Grid, header: Grid, has_origin: bool) -> Grid:
    """`own`, with the header's time axis if that says something else."""
    if (header.time_step, header.time_origin, header.time_unit) == (1, 0, None):
        return own
    rate = factor_between(own.time_unit, header.time_unit) or 1.0
    origin = header.time_origin if has_origin else rate * own.time_origin
    pairs = (header.time_step, own.time_step), (origin, own.time_origin)
    # Where a TIFF names no unit of time, it is the second.
    is_named = bool(own.time_unit) or header.time_unit in (None, "s")
    if is_named and all(isclose(theirs, rate * ours, rel_tol=1e-6) for theirs, ours in pairs):
        return own
    return replace(own, time_step=header.time_step, time_origin=origin, time_unit=header.time_unit)


def _port_type(stated: str, voxels: Voxels) -> str | None:
    """A mask's header is often reused for labels, so it is a mask only if it is seen to be one."""
    if stated == "image" or voxels.dtype.kind not in "iu":
        return None
    return "mask" if stated == "mask" and holds_only(voxels, 1) else "labels"


def holds_only(voxels: Voxels, value: int) -> bool:
    """Whether all voxels are seen to be 0 or `value`. A very large image is not looked at."""
    if prod(voxels.shape) > CHECKED_VOXELS:
        return False
    blocks = map(voxels.read, pieces(boxes.whole(voxels.shape), voxels.chunks, 4_000_000))
    return not any(((block != 0) & (block != value)).any() for block in blocks)
