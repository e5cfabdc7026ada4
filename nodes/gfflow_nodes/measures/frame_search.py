"""Finding a constant frame around an image, whose value may also occur inside it.

Such a frame is known by its straight sides, and is sought on a few lines along each axis.
"""

from math import prod
from operator import add
from typing import Any

import numpy as np

from gfflow import Context, Image, Scalar, formula, note, reduction
from gfflow_nodes._shared.statistics.sample import assembled, on_lattice
from gfflow_nodes.measures.padding_search import MARGIN, NO_PADDING, SHARE, TEXTURE, Decision

_LINES = {1: 1, 2: 32, 3: 8}
"""By dimension, how many lines lie side by side along each of the other axes."""
_STEP, _ALONG = 0.4, 0.6
"""The least step at a frame, as a share of the image's range, and along how much of each side."""
_NARROWEST = 16
"""The least width of the image inside a frame, in voxels."""


def _places(axis: int, ctx: Context) -> list[np.ndarray]:
    """For each axis, the indices of the voxels on the lines along `axis`."""
    count = _LINES[ctx.ndim]
    return [
        np.arange(n) if k == axis else np.unique((2 * np.arange(count) + 1) * n // (2 * count))
        for k, n in enumerate(ctx.shape)
    ]


def _frame(pieces: list[Any], ctx: Context) -> Scalar:
    """The frame's `value`, the `box` inside it and the `level` beside it; or None."""
    lines = []
    for axis, length in enumerate(ctx.shape):
        own = [part for along, part in pieces if along == axis]
        stack = assembled(own, [*map(len, _places(axis, ctx))])
        lines.append(np.moveaxis(stack, axis, -1).reshape(-1, length))
    low, high = min(map(np.min, lines)), max(map(np.max, lines))
    for value in (high, low) if low < high else ():
        if found := _inside(lines, value, _STEP * (high - low), ctx):
            return {"value": float(value), "box": found[0], "level": found[1]}
    return None


def _inside(lines: list[np.ndarray], value: float, step: float, ctx: Context) -> Any:
    """The box and the level, if `value` surrounds a noisy rectangle and differs from its sides."""
    box, sides, framed = [], [], 0
    for own in lines:
        if not (used := np.flatnonzero((own != value).any(axis=0))).size:
            return None
        first, end = int(used[0]), int(used[-1]) + 1
        inner = own[(own != value).any(axis=1), first:end]
        margins = first > 0, end < own.shape[1]
        if any(margins):
            if end - first < _NARROWEST or np.mean(inner[:, 1:] != inner[:, :-1]) < TEXTURE:
                return None
            sides += [inner[:, :MARGIN]] * margins[0] + [inner[:, -MARGIN:]] * margins[1]
        framed += all(margins)
        box.append((first, end))
    if framed < 2 or prod(end - first for first, end in box) < SHARE * prod(ctx.shape):
        return None
    if any(np.mean(abs(side - value) >= step) < _ALONG for side in sides):
        return None
    return np.array(box), float(np.median(np.concatenate(sides)))


@reduction(merge=add, finish=_frame, cost=0.1, workspace=0, _strided=True)
def _find(image: Image, *, ctx: Context) -> list[Any]:
    pieces = []
    for axis in range(ctx.ndim):
        corner, index = on_lattice(_places(axis, ctx), ctx)
        if (part := image[index]).size:
            pieces.append((axis, (corner, part)))
    return pieces


def with_frame(image: Image, found: Decision) -> Decision:
    """In a composite: the decision, with a frame as the padding if it has no other. It is noted."""
    found = _either(found.value, found.limits, found.level, found.margin, _find(image))
    note(padding=_if_found(found.value))
    return found


@formula()
def _either(
    value: Scalar, limits: Scalar, level: Scalar, margin: Scalar, frame: Scalar
) -> Decision:
    if frame is None or value != NO_PADDING or margin < 0:
        return Decision(value, limits, level, margin)
    return Decision(frame["value"], limits, frame["level"], MARGIN, frame["box"])


@formula()
def _if_found(value: Scalar) -> Scalar:
    return None if value == NO_PADDING else value
