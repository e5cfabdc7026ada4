"""Edges: the inflection lines on which the gradient is strong and at its greatest."""

from typing import Annotated

import numpy as np

from gfflow import Context, Image, Labels, Mask, Vector, composite, kernel, local, param
from gfflow_nodes._shared.filtering.stencils import Rows, inner_rows
from gfflow_nodes._shared.kernels.rows import flat_offsets, neighbours, rows_in_place
from gfflow_nodes.gradient.calculus import magnitude

ACROSS = 0.3
"""An axis with less of the unit normal than this runs along the edge, and is not searched."""
BRIGHTER = 1.1
"""The bright voxel of a crossing is marked unless the dark one is this much nearer."""
_WEAK, _STRONG = 1, 2


@composite(examples=[{}, {"factor": 0.1, "low": 0.2, "reach": 2}])
def trace_edges(
    gradient: Vector,
    field: Image,
    level: Image,
    mask: Mask | None = None,
    *,
    factor: Annotated[float, param("Scales `level`: lower finds fainter edges.", ge=0)] = 1.0,
    low: Annotated[
        float, param("The share of the level down to which an edge is followed.", ge=0, le=1)
    ] = 0.65,
    reach: Annotated[
        int | None,
        param("For how many voxels it is followed: 24, or 6 in 3D.", ge=0, le=100, unit="length"),
    ] = None,
    ctx: Context,
) -> Mask:
    """Draw lines one voxel thin, or surfaces in 3D, where m is greatest along the gradient.

    `field` is the q of `inflection`, and `auto_smooth` gives a `level`. Where q falls through 0
    along n between two face neighbours, the one nearer to the crossing is a crest; the brighter
    wins a tie. A crest is an edge if m > factor · level. So is one above `low` times that, if such
    crests lead from it to an edge within `reach` steps.

    With a `mask`, edges are drawn only in it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> field = ops.inflection(gradient, hessian).field
    >>> ops.trace_edges(gradient, field, np.full(image.shape, 10))[1].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """
    grades = _crests(gradient, field, magnitude(gradient), level, high=factor, low=factor * low)
    if mask is not None:
        grades = _within(grades, mask)
    return _followed(grades, reach=(6 if ctx.ndim == 3 else 24) if reach is None else reach)


@local(cost=0.2, workspace=0, dtype="uint8", _strided=True)
def _within(grades: Labels, mask: Mask) -> Labels:
    return grades * mask


@local(
    halo=1,
    cost=2,
    workspace=0,
    dtype="uint8",
    _strided=True,
    _without_halo=("gradient", "m", "level"),
)
def _crests(
    gradient: Vector, q: Image, m: Image, level: Image, *, high: float, low: float, ctx: Context
) -> Labels:
    rows, strides = inner_rows(q, ctx.ndim)
    out, real = np.empty(ctx.size, np.uint8), ctx.dtype.type
    blocks = rows, rows_in_place(gradient), rows_in_place(m), rows_in_place(level)
    _grade(blocks, strides, real(high), real(low), out.reshape(-1, out.shape[-1]))
    return out


@kernel
def _grade(
    blocks: tuple[Rows, ...], strides: np.ndarray, high: float, low: float, out: np.ndarray
) -> None:
    (q, starts), (g, g_starts), (m, m_starts), (level, level_starts) = blocks
    across, brighter = q.dtype.type(ACROSS), q.dtype.type(BRIGHTER)
    for row in range(len(starts)):
        at, grades = starts[row], out[row]
        here, lengths, levels = q[at:], m[m_starts[row] :], level[level_starts[row] :]
        for i in range(len(grades)):
            grades[i] = 0
        for k in range(len(strides)):
            slopes = g[g_starts[k * len(starts) + row] :]
            back, ahead = q[at - strides[k] :], q[at + strides[k] :]
            for i in range(len(grades)):
                a, b, own = back[i], ahead[i], here[i]
                dark, bright = (a, b) if slopes[i] > 0 else (b, a)
                is_crest = (own > 0) & (brighter * own < -bright)
                is_crest |= (
                    (own <= 0) & (-own <= brighter * dark) & (dark > 0) & (min(own, bright) < 0)
                )
                grades[i] |= is_crest & (abs(slopes[i]) > across * lengths[i])
        for i in range(len(grades)):
            grade = np.uint8(lengths[i] > low * levels[i]) + np.uint8(lengths[i] > high * levels[i])
            grades[i] *= grade


@local(halo=lambda reach: reach + 1, cost=1, workspace=10)
def _followed(grades: Labels, *, reach: int, ctx: Context) -> Mask:
    state = grades.copy()
    for axis in range(ctx.ndim):  # a rim of nothing keeps the search inside the block
        np.moveaxis(state, axis, 0)[[0, -1]] = 0
    weak = np.flatnonzero(state == _WEAK)
    _follow(state.reshape(-1), weak, flat_offsets(state.shape, neighbours(ctx.ndim)), reach)
    return ctx.core(state) == _STRONG


@kernel
def _follow(state: np.ndarray, queue: np.ndarray, offsets: np.ndarray, reach: int) -> None:
    """Breadth first. `queue` lists the weak voxels at first, and is reused for those reached."""
    done = count = 0
    for at in queue[: len(queue) if reach else 0]:
        for offset in offsets:
            if state[at + offset] == _STRONG:
                queue[count] = at
                count += 1
                break
    for at in queue[:count]:
        state[at] = _STRONG
    for _ in range(reach - 1):
        front, done = queue[done:count], count
        for at in front:
            for offset in offsets:
                if state[at + offset] == _WEAK:
                    state[at + offset] = _STRONG
                    queue[count] = at + offset
                    count += 1
