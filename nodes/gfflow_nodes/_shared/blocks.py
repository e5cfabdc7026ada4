"""The parts of a block: its planes, its middle, and what of it lies in the image."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gfflow import Context
from gfflow_nodes._shared.axes import Slices


def layer(axis: int, index: Any) -> tuple[Any, ...]:
    """The index of one plane of a block, or of several."""
    return (*[slice(None)] * axis, index)


def borders(ctx: Context) -> list[tuple[Any, ...]]:
    """The outermost planes of a block, on the sides where it meets the image's border."""
    spans = list(enumerate(zip(ctx.box, ctx.shape, strict=True)))
    near = [layer(axis, 0) for axis, (span, _) in spans if span.start == 0]
    return near + [layer(axis, -1) for axis, (span, n) in spans if span.stop == n]


def unmirrored(ctx: Context, margin: int | None = None) -> Slices:
    """The index of the part of a block that lies in the image; of its halo, at most `margin`."""
    margins = ctx.halo if margin is None else [margin] * ctx.ndim
    return tuple(
        slice(r - min(m, span.start), r - span.start + min(span.stop + m, n))
        for span, n, r, m in zip(ctx.box, ctx.shape, ctx.halo, margins, strict=True)
    )


def middle(block: np.ndarray, ctx: Context, halo: Sequence[int] = (0, 0, 0)) -> np.ndarray:
    """A view of a block that has any halo, with only this one."""
    spare = [(n - size) // 2 - r for n, size, r in zip(block.shape, ctx.size, halo, strict=False)]
    return block[tuple(slice(s, -s or None) for s in spare)]
