"""Vector calculus: magnitude, divergence, curl and the Laplacian."""

from typing import Annotated, NamedTuple

import numpy as np

from gfflow import Context, Field, Image, Vector, kernel, local, param
from gfflow_nodes._shared.filtering.stencils import weigh_differences, weigh_pairs
from gfflow_nodes._shared.kernels import simd
from gfflow_nodes._shared.kernels.rows import flat, neighbours, rows_in_place


@local(cost=1, workspace=0, _strided=True)
def magnitude(image: Vector, *, ctx: Context) -> Image:
    """The length of a vector field: √(Σ v_k²).

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> field = np.stack([np.full((2, 2), 3), np.full((2, 2), 4)])
    >>> ops.magnitude(field)
    array([[5., 5.],
           [5., 5.]], dtype=float32)
    """
    has_short_rows = image.shape[-1] < simd.WIDTH
    vector = simd.widened(flat(image, ctx.ndim), 0) if has_short_rows else image
    out = np.empty(vector.shape[1:], image.dtype)
    _magnitude(*rows_in_place(vector), out.reshape(-1, out.shape[-1]))
    return out.reshape(-1)[: image[0].size].reshape(ctx.size)


@kernel
def _magnitude(vector: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    rows, width = out.shape
    ndim = len(starts) // rows
    for row in range(rows):
        for start in range(0, width, simd.WIDTH):
            x, squares = min(start, width - simd.WIDTH), simd.zeros(vector)
            for k in range(ndim):
                component = simd.load(vector, starts[k * rows + row] + x)
                squares += component * component
            simd.store(out, row * width + x, simd.sqrt(squares))


@local(halo=1, cost=2, workspace=0)
def divergence(image: Vector, *, ctx: Context) -> Image:
    """The net flow out of each voxel: Σ_k (v_k on the face after − on the face before) / h_k.

    A face has the mean of the two voxels beside it, unless the field is staggered and so lies on
    the faces already. Nothing flows through the image's border, so the result sums to 0.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> print(ops.divergence(np.stack([y, 2 * x]))[2, 2])
    3.0
    """
    axes, steps = np.arange(ctx.ndim), np.eye(ctx.ndim, dtype=int)
    after = np.column_stack([axes, 0 * steps if ctx.staggered else steps])
    before = np.column_stack([axes, -steps])
    weights = (1.0 if ctx.staggered else 0.5) / np.array(ctx.h)
    out = weigh_pairs(image, ctx.halo, after, before, weights)
    # The mirror lets a border voxel's own flow through its outer face. Take that back.
    for k, flow in enumerate(ctx.core(image)):
        for end, is_border in ((0, ctx.box[k].start == 0), (-1, ctx.box[k].stop == ctx.shape[k])):
            if is_border:
                face = (slice(None),) * k + (end,)
                out[face] += flow[face] / (-ctx.h[k] if end else ctx.h[k])
    return out


class Curl(NamedTuple):
    image: Image
    vector: Vector


@local(halo=1, cost=6, staggered=False)
def curl(image: Vector, *, ctx: Context) -> Curl:
    """The rotation of a vector field, by central differences; forward ones if it is staggered.

    In 2D, `image` is ∂v_y/∂x − ∂v_x/∂y. In 3D, `vector` is ∇ × v for right-handed x, y, z, with
    its components in the order z, y, x, and `image` is its length. In 2D the rotation's axis
    leaves the plane, so `vector` is 0.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> print(ops.curl(np.stack([x, -y])).image[2, 2])
    2.0
    """

    def slope(component: int, axis: int) -> np.ndarray:
        step = np.eye(ctx.ndim, dtype=int)[axis]
        weights = np.array([1.0, 0.0] if ctx.staggered else [0.5, -0.5]) / ctx.h[axis]
        return weigh_differences(image[component], ctx.halo, np.array([step, -step]), weights)

    if ctx.ndim == 2:
        return Curl(slope(0, 1) - slope(1, 0), np.zeros((2, *ctx.size), ctx.dtype))
    vector = np.array([slope(i, j) - slope(j, i) for i, j in ((1, 2), (2, 0), (0, 1))])
    return Curl(np.sqrt(np.square(vector).sum(axis=0)), vector)


@local(halo=1, cost=3, examples=[{}, {"diagonals": True}])
def laplacian(
    image: Field,
    *,
    diagonals: Annotated[bool, param("Use all 3^d − 1 neighbours, not just the faces'.")] = False,
    ctx: Context,
) -> Field:
    """The sum of the second derivatives: Σ_k (f₊ − 2f + f₋) / h_k².

    With `diagonals`, each second difference is averaged across the other axes by (1, 4, 1) / 6.
    In 2D that is the familiar mask of eight ones around −8, divided by 3 so that r² still gives 4.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.laplacian(image)[1:4, 1:4]
    array([[  0.,   9.,   0.],
           [  9., -36.,   9.],
           [  0.,   9.,   0.]], dtype=float32)
    """
    offsets = neighbours(ctx.ndim)
    across = np.where(offsets, 1 / 6, 4 / 6) if diagonals else 1.0 * (offsets == 0)
    weights = sum(
        np.where(offsets[:, k], 1, -2) * np.delete(across, k, axis=1).prod(axis=1) / edge**2
        for k, edge in enumerate(ctx.h)
    )
    return weigh_differences(image, ctx.halo, offsets, np.asarray(weights))
