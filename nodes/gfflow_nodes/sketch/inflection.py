"""Inflection lines and surfaces: where the image's slope is steepest or flattest."""

from typing import NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Tensor, Vector, composite, kernel, local
from gfflow_nodes._shared.filtering.stencils import Rows, inner_rows
from gfflow_nodes._shared.kernels.rows import rows_in_place
from gfflow_nodes._shared.placeholders import offered
from gfflow_nodes.gradient.bend import bend
from gfflow_nodes.gradient.calculus import magnitude

EVEN = 1.001
"""Two voxels this near to equally far from a crossing are both marked."""


class Inflection(NamedTuple):
    mask: Mask
    field: Image


@composite()
def inflection(gradient: Vector, hessian: Tensor) -> Inflection:
    """T: where the second derivative along the gradient, q = nᵀ H n, crosses zero.

    `field` is q, set to 0 where |q| ≤ 0.001 m. `mask` marks a voxel if m > 0 and q = 0, or if a
    face neighbour has q of the opposite sign and |q| ≤ 1.001 |q_neighbour|.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.inflection(gradient, hessian).mask[1].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """
    q = offered(bend, gradient, hessian)
    return Inflection(_crossings(q, magnitude(gradient)), q)


@local(halo=1, cost=2, workspace=0, _strided=True, _without_halo=("m",))
def _crossings(q: Image, m: Image, *, ctx: Context) -> Mask:
    rows, strides = inner_rows(q, ctx.ndim)
    out = np.empty(ctx.size, bool)
    _mark(rows, rows_in_place(m), (*-strides, *strides), out.reshape(-1, out.shape[-1]))
    return out


@kernel
def _mark(bends: Rows, lengths: Rows, offsets: tuple[int, ...], out: np.ndarray) -> None:
    (q, starts), (m, m_starts) = bends, lengths
    even = q.dtype.type(EVEN)
    for row in range(len(starts)):
        marks, at, m_at = out[row], starts[row], np.uint64(m_starts[row])
        for i in range(np.uint64(len(marks))):  # unsigned: no check for wrapping around
            here = q[np.uint64(at) + i]
            is_marked = (m[m_at + i] > 0) & (here == 0)
            for k in range(len(offsets)):
                there = q[np.uint64(at + offsets[k]) + i]
                is_opposite = ((here > 0) & (there < 0)) | ((here < 0) & (there > 0))
                is_marked |= is_opposite & (abs(here) <= even * abs(there))
            marks[i] = is_marked
