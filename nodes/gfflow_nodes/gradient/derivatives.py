"""The gradient and the Hessian of an image."""

from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Tensor, Vector, composite, local, param
from gfflow_nodes._shared.filtering import wide
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.stencils import correlate_axis, weigh_differences
from gfflow_nodes._shared.filtering.windows import check_odd
from gfflow_nodes._shared.kernels.rows import neighbours
from gfflow_nodes._shared.placeholders import offer
from gfflow_nodes.gradient.bend import bend
from gfflow_nodes.gradient.taylor import most_outliers, robust_fit, taylor_fit
from gfflow_nodes.gradient.taylor_simd import central_differences, quadratic_fit

DerivativeMethod = Literal[
    "least_squares",
    "savitzky_golay",
    "central",
    "sobel",
    "prewitt",
    "roberts",
    "gaussian",
    "forward",
]
_FITS = ("least_squares", "savitzky_golay")

# The weights at the offsets −1, 0, 1: along the derivative's axis, and along each other one.
_CENTRAL, _FORWARD, _SAME = (-0.5, 0, 0.5), (0, -1, 1), (0, 1, 0)
_DIFFERENCES = {
    "central": (_CENTRAL, _SAME),
    "sobel": (_CENTRAL, (1 / 4, 1 / 2, 1 / 4)),
    "prewitt": (_CENTRAL, (1 / 3, 1 / 3, 1 / 3)),
    "roberts": (_FORWARD, (0, 1 / 2, 1 / 2)),
    "forward": (_FORWARD, _SAME),
}


class Derivatives(NamedTuple):
    gradient: Vector
    hessian: Tensor


class _WithBend(NamedTuple):
    gradient: Vector
    hessian: Tensor
    bend: Image


def _halo(method: str, size: int | None, sigma: float | None, ctx: Context) -> Any:
    if method == "gaussian":
        return [max(1, radius) for radius in gaussian_radii(sigma or 1.0, ctx.h, size)]
    return (size or 3) // 2


def _check(method: str, order: int, size: int | None, outliers: int, sigma: float | None) -> None:
    check_odd(size)
    unused = {
        "order": order != 2 and method not in _FITS,
        "outliers": outliers and method not in _FITS,
        "size": size not in (None, 3) and method in _DIFFERENCES,
        "sigma": sigma is not None and method != "gaussian",
    }
    if names := [name for name, is_unused in unused.items() if is_unused]:
        raise ValueError(f'the method "{method}" takes no {" or ".join(names)}. Leave it out.')
    if method in _FITS and order >= (size or 3):
        raise ValueError(f"a mask of size {size or 3} is too small for order {order}. Give size 5.")
    if method in _FITS and (size or 3) > 11:
        raise ValueError('a fit takes a size of at most 11. Smooth first, or use "gaussian".')


def _check_image(method: str, order: int, size: int | None, outliers: int, ctx: Context) -> None:
    if method == "roberts" and ctx.ndim != 2:
        raise ValueError('"roberts" is for 2D images. Use "sobel" or "forward".')
    if outliers and outliers > (most := most_outliers(ctx.ndim, order, size or 3)):
        raise ValueError(
            f"{outliers} outliers can leave this fit singular in {ctx.ndim}D. "
            f"Give at most {most}, or a larger size."
        )


@composite(
    check=[_check, _check_image],
    examples=[
        {},
        {"outliers": 1},
        {"method": "savitzky_golay", "outliers": 2, "physical": True},
        {"order": 4, "size": 5},
        {"method": "gaussian", "sigma": 0.8},
        {"method": "sobel"},
        {"method": "roberts"},
        {"method": "forward"},
    ],
)
def derivatives(
    image: Image,
    *,
    method: Annotated[
        DerivativeMethod, param("How the derivatives are estimated.")
    ] = "least_squares",
    order: Annotated[int, param("For a fit: the degree of the polynomial.", ge=1, le=4)] = 2,
    size: Annotated[
        int | None,
        param("The mask's edge: 3, or 4σ for a Gaussian.", ge=3, unit="window", odd=True),
    ] = None,
    outliers: Annotated[int, param("For a fit: how many neighbours to drop.", ge=0)] = 0,
    sigma: Annotated[
        float | None, param("For a Gaussian: its width, else 1.", gt=0, le=1e4, unit="scale")
    ] = None,
    physical: Annotated[bool, param("Per physical unit, not per smallest spacing.")] = False,
    ctx: Context,
) -> Derivatives:
    """Estimate the gradient and the Hessian. A unit ramp gives 1.

    `least_squares` fits the Taylor terms up to `order` to the differences f_j − f_0 of the
    neighbours in the mask, with the weight 1/r_j. `savitzky_golay` is that fit unweighted, with a
    constant term and the centre as a sample. Given `outliers`, both drop the neighbour with the
    worst score | |g| − |f_j − f_0| / r_j | and fit again, that many times. Scores within 0.1% tie:
    the last drop averages over the tied neighbours, and earlier ones take the first in array order.

    `gaussian` is the derivative of a Gaussian. `forward` gives the differences on the faces between
    voxels, as a staggered field. With it, `central`, `sobel`, `prewitt`, `roberts` and a fit of
    order 1, the Hessian is that of central differences.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> gradient, hessian = ops.derivatives(3 * y + x**2, method="central")
    >>> gradient[:, 2, 2]
    array([3., 4.], dtype=float32)
    >>> hessian[:, :, 2, 2]
    array([[0., 0.],
           [0., 2.]], dtype=float32)
    """
    if method == "gaussian" and wide.is_wide(radii := _halo(method, size, sigma, ctx)):
        return _wide_gaussian(image, sigma or 1.0, radii, physical, ctx)
    how = {"method": method, "order": order, "size": size, "outliers": outliers, "sigma": sigma}
    gradient, hessian, q = _derivatives(image, physical=physical, **how)
    if _gives_bend(method, order, outliers) and not physical:
        offer(q, bend, gradient, hessian)  # as writing out the Hessian costs more than finding it
    return Derivatives(gradient, hessian)


def _gives_bend(method: str, order: int, outliers: int) -> bool:
    return method == "central" or (method in _FITS and order == 2 and outliers <= 1)


@local(
    halo=_halo,
    staggered=lambda method: method == "forward",
    cost=lambda outliers, order: 300 if outliers > (order == 2) else 40 if outliers else 8,
    workspace=lambda method, order, outliers, ctx: (
        ctx.dtype.itemsize * (2 if _gives_bend(method, order, outliers) else 40)
    ),
)
def _derivatives(
    image: Image,
    *,
    method: str,
    order: int,
    size: int | None,
    outliers: int,
    sigma: float | None,
    physical: bool,
    ctx: Context,
) -> _WithBend:
    *wanted, wants_bend = (name in ctx.wanted for name in _WithBend._fields)
    found: list[Any] = [None, None, None]
    if method == "gaussian":
        found[:2] = _gaussian(image, sigma or 1.0, wanted, ctx)
    elif method == "central":
        found = central_differences(image, ctx.h, [*wanted, wants_bend])
    elif method in _FITS:
        fit = taylor_fit(ctx.h, order, size or 3, method == "least_squares")
        ranks = [rank for rank in (1, 2) if rank <= order and wanted[rank - 1]]
        if order == 2 and outliers <= 1:
            found = quadratic_fit(image, ctx.halo, fit, outliers == 1, [*wanted, wants_bend])
        elif outliers:
            fitted = robust_fit(image, ctx.halo, fit, outliers)
            found[:2] = [fitted[fit.rows(rank)] if rank in ranks else None for rank in (1, 2)]
        else:
            for rank in ranks:
                weights = fit.solve[fit.rows(rank)]
                found[rank - 1] = weigh_differences(image, ctx.halo, fit.offsets, weights)
    for index, is_wanted in enumerate(wanted):
        if is_wanted and found[index] is None:
            weights = _differences(method, ctx.h)[index]
            found[index] = weigh_differences(image, ctx.halo, neighbours(ctx.ndim), weights)
        if is_wanted and physical:
            found[index] *= min(ctx.spacing) ** -(index + 1)
    return _WithBend(*found)


@lru_cache(maxsize=64)
def _differences(method: str, h: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the nearest neighbours in the gradient and in the Hessian."""

    def weights(axes: list[int], along: Any, across: Any) -> np.ndarray:
        lines = [(across, along, (1, -2, 1))[axes.count(axis)] for axis in range(len(h))]
        cube = reduce(np.multiply.outer, map(np.array, lines)).ravel()
        return np.delete(cube, len(cube) // 2) / np.prod([h[axis] for axis in axes])

    axes = range(len(h))
    gradient = [weights([i], *_DIFFERENCES.get(method, _DIFFERENCES["central"])) for i in axes]
    hessian = [[weights([i, j], _CENTRAL, _SAME) for j in axes] for i in axes]
    return np.array(gradient), np.array(hessian)


def _gaussian(image: np.ndarray, sigma: float, wanted: list[bool], ctx: Context) -> list[Any]:
    d, eye = ctx.ndim, np.eye(ctx.ndim, dtype=int)
    gradient, hessian = (np.empty((d,) * rank + ctx.size, ctx.dtype) for rank in (1, 2))
    # By how often it is differentiated along each axis, where a result goes.
    places = {tuple(eye[i]): gradient[i] for i in range(d) if wanted[0]}
    pairs = list(combinations_with_replacement(range(d), 2)) if wanted[1] else []
    places |= {tuple(eye[i] + eye[j]): hessian[i, j] for i, j in pairs}
    weights = [gaussian_weights(sigma, ctx.h, ctx.halo, n) for n in range(3 if wanted[1] else 2)]
    _gaussian_passes(image, (), places, weights)
    for i, j in pairs:
        hessian[j, i] = hessian[i, j]
    return [gradient if wanted[0] else None, hessian if wanted[1] else None]


def _gaussian_passes(
    block: np.ndarray, done: tuple[int, ...], places: dict[Any, Any], weights: list[Any]
) -> None:
    """Fill the `places` that start with the orders `done`. They share the passes so far."""
    axis = len(done)
    for order in {int(orders[axis]) for orders in places if orders[:axis] == done}:
        into = places.get((*done, order))
        passed = correlate_axis(block, axis, weights[order][axis], order, into)
        if into is None:
            _gaussian_passes(passed, (*done, order), places, weights)


def _wide_gaussian(
    image: Image, sigma: float, radii: list[int], physical: bool, ctx: Context
) -> Derivatives:
    weights = [gaussian_weights(sigma, ctx.h, radii, order) for order in range(3)]

    def derivative(*axes: int) -> Any:
        orders = [axes.count(k) for k in range(ctx.ndim)]
        return wide.filtered(image, [weights[n][k] for k, n in enumerate(orders)], orders)

    axes, unit = range(ctx.ndim), min(ctx.spacing) if physical else 1.0
    return Derivatives(
        _as_gradient([derivative(i) for i in axes], scale=1 / unit),
        as_tensor([derivative(i, j) for i in axes for j in axes], scale=1 / unit**2),
    )


@local(cost=1, workspace=0)
def _as_gradient(parts: list[Image], *, scale: float) -> Vector:
    gradient = np.stack(parts)
    return np.multiply(gradient, scale, out=gradient)


@local(hidden=True, cost=3, workspace=0)
def as_tensor(parts: list[Image], *, scale: float = 1.0, ctx: Context) -> Tensor:
    """A tensor from its components, row by row."""
    tensor = np.stack(parts).reshape(ctx.ndim, ctx.ndim, *ctx.size)
    return np.multiply(tensor, scale, out=tensor)
