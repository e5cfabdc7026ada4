"""From a gradient field back to an image."""

from functools import reduce
from typing import Annotated, Literal

import numpy as np

from gfflow import Context, Image, Scalar, Vector, composite, local, param
from gfflow_nodes._shared.arithmetic_steps import plus
from gfflow_nodes._shared.filtering.transforms import angles, cosine, inner_sine, inverse_cosine
from gfflow_nodes._shared.statistics.summaries import average
from gfflow_nodes.gradient.calculus import divergence, laplacian

# For each scheme: the weight of sin²θ (centred rows), and of 4 sin²(θ/2) (first-order rows).
_SCHEMES = {"mixed": (1, 1), "compact": (0, 1), "central": (1, 0)}


def _check(reference: Image | None, screening: float, boundary: str) -> None:
    if reference is None and (screening or boundary == "dirichlet"):
        what = "screening" if screening else 'the boundary "dirichlet"'
        raise ValueError(f'{what} needs an image at the port "reference". Connect one.')


@composite(
    check=_check, examples=[{}, {"scheme": "compact", "screening": 0.1}, {"boundary": "dirichlet"}]
)
def poisson(
    gradient: Vector,
    reference: Image | None = None,
    *,
    scheme: Annotated[
        Literal["mixed", "compact", "central"], param("Which differences must match the field.")
    ] = "mixed",
    screening: Annotated[float, param("λ: how hard to pull towards the reference.", ge=0)] = 0.0,
    boundary: Annotated[
        Literal["neumann", "dirichlet"],
        param('"dirichlet" keeps the reference\'s border, and always uses the compact scheme.'),
    ] = "neumann",
) -> Image:
    """Find the image whose gradient is nearest to a field, by one global solve.

    In the cosine basis, with θ_k = π i / n_k and `div` as in `divergence`, the solution is

        mixed     (−2 div + λ · reference) / (Σ (sin²θ_k + 4 sin²(θ_k/2)) / h_k² + λ)
        compact   (−div + λ · reference) / (Σ 4 sin²(θ_k/2) / h_k² + λ)
        central   (−div + λ · reference) / (Σ sin²θ_k / h_k² + λ)

    Its mean is the reference's, or else 0. `compact` undoes `forward` differences exactly;
    `central` leaves a chequerboard, which `mixed` avoids.

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> image = xr.DataArray([[5, 10, 20, 40]] * 2, dims=("y", "x"))
    >>> gradient = ops.derivatives(image, method="forward").gradient
    >>> ops.poisson(gradient, image, scheme="compact").values[0].round(2)
    array([ 5., 10., 20., 40.], dtype=float32)
    """
    div = divergence(gradient)
    if boundary == "dirichlet":
        # What must be added to the reference is 0 on the border, and so a sum of sines.
        source = inner_sine(plus(laplacian(reference), div, factor=-1), inverse=False)
        change = inner_sine(_divide_sines(source, screening=screening), inverse=True)
        return plus(reference, change)
    rows = sum(_SCHEMES[scheme])
    source = plus(div, reference, factor=-screening / rows) if screening else div
    mean = 0.0 if reference is None else average(reference)
    return inverse_cosine(_divide_cosines(cosine(source), mean, scheme=scheme, screening=screening))


def _total(lines: list[np.ndarray], screening: float, scale: float, ctx: Context) -> np.ndarray:
    """(λ + Σ_k lines_k / h_k²) / scale, over the block."""
    terms = [line / edge**2 for line, edge in zip(lines, ctx.h, strict=True)]
    terms[0] = terms[0] + screening
    return reduce(np.add, [(term / scale).astype(ctx.dtype) for term in terms])


@local(cost=1, workspace=0, _strided=True)
def _divide_cosines(
    spectrum: Image, mean: Scalar, *, scheme: str, screening: float, ctx: Context
) -> Image:
    centred, compact = _SCHEMES[scheme]
    lines = [centred * np.sin(t) ** 2 + compact * 4 * np.sin(t / 2) ** 2 for t in angles(ctx)]
    out = _total(lines, screening, -(centred + compact), ctx)
    with np.errstate(divide="ignore", invalid="ignore"):
        np.divide(spectrum, out, out=out)
    if not any(ctx.start):
        out.flat[0] = mean * np.sqrt(np.prod(ctx.shape, dtype=float))
    return out


@local(cost=1)
def _divide_sines(spectrum: Image, *, screening: float, ctx: Context) -> Image:
    # The border holds no coefficient; index 1 in its place avoids a division of 0 by 0.
    pairs = zip(ctx.indices(), ctx.shape, strict=True)
    lines = [4 * np.sin(np.pi / 2 * np.maximum(index, 1) / (n - 1)) ** 2 for index, n in pairs]
    return spectrum / _total(lines, screening, 1, ctx)
