"""Non-local means, under Gaussian or Rician noise."""

from functools import reduce
from math import exp, frexp, log, prod
from typing import Annotated, Any

import numpy as np

from gfflow import Context, Field, Image, Mask, Scalar, composite, local, param
from gfflow_nodes._shared.axes import per_axis
from gfflow_nodes._shared.filtering.windows import Edges, Isotropic, check_odd, radii, widths
from gfflow_nodes.measures.noise_level import NoiseDistribution
from gfflow_nodes.restoration.noise_sigma import Sigma, given_or_estimated
from gfflow_nodes.restoration.patches import Likeness, weighted_means

Strength = Annotated[float, param("nlm: h in units of σ. More smooths more.", ge=0.01, le=100)]

STRENGTH = 0.9
_RHO = 0.19
"""The width of a patch's Gaussian, as a share of the patch's edge."""
_PATCH_VOXELS = 37
"""The default patch is the one that averages about so many voxels: 9² or 5³."""
_SEARCH_VOXELS = 320
"""And the default search window holds about so many: 17² or 7³."""

Windows = tuple[tuple[int, ...], tuple[np.ndarray, ...]]
"""The radii of the search window, and the patch's Gaussian along each axis."""


def _check_nlm(size: Edges | None, patch: Edges | None) -> None:
    check_odd(size)
    check_odd(patch, "patch")


@composite(
    check=_check_nlm,
    examples=[{"sigma": 20, "size": 5, "patch": 3}, {"model": "rician", "size": 3, "patch": 3}],
)
def nlm(
    image: Field,
    mask: Mask | None = None,
    *,
    sigma: Sigma = "auto",
    model: NoiseDistribution = "gaussian",
    strength: Strength = STRENGTH,
    size: Annotated[
        Edges | None,
        param(
            "The search window's edge, or one for each axis; by default 17² or 7³.",
            ge=1,
            unit="window",
            odd=True,
        ),
    ] = None,
    patch: Annotated[
        Edges | None,
        param(
            "A patch's edge, or one for each axis; by default 9² or 5³.",
            ge=1,
            le=31,
            unit="window",
            odd=True,
        ),
    ] = None,
    isotropic: Isotropic = True,
    ctx: Context,
) -> Field:
    """Non-local means: average each voxel with those near it whose surroundings look alike.

    A voxel at the distance r has the weight exp(−max(d − 2σ², 0) / h²) / r, with h = strength · σ.
    d is the mean squared difference of the two patches, under a Gaussian of 0.19 · `patch` whose
    centre counts like its greatest neighbour. A voxel's own weight is that of its best neighbour,
    and at least exp(−σ² / h²), so that a detail that has no like is kept.

    `rician` averages I² and gives √max(mean − 2σ², 0), which removes the bias of dark regions.
    With unequal spacing, the default sizes grow so as to hold as many voxels.

    With a `mask`, an automatic σ is estimated from the voxels in it.

    References
    ----------
    Buades, Coll and Morel (2005), A review of image denoising algorithms, with a new one.
    Multiscale Model. Simul. 4(2), 490–530.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.nlm(noisy, sigma=10)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 2
    """
    windows = nlm_windows(size, patch, isotropic, ctx)
    level = given_or_estimated(image, mask, sigma, model)
    return _patch_means(image, level, model=model, strength=strength, windows=windows)


def nlm_windows(size: Edges | None, patch: Edges | None, isotropic: bool, ctx: Context) -> Windows:
    """Those of the given sizes, or else of the default ones."""

    def nearest(goal: int, count: Any) -> int:
        return min(range(3, 32, 2), key=lambda edge: abs(log(count(edge) / goal)))

    def averaged(edge: int) -> float:
        return prod(1 / np.sum(line**2) for line in _taps(edge, isotropic, ctx))

    size = size or nearest(_SEARCH_VOXELS, lambda edge: prod(widths(radii(edge, isotropic, ctx))))
    taps = _taps(patch or nearest(_PATCH_VOXELS, averaged), isotropic, ctx)
    return radii(size, isotropic, ctx), taps


def nlm_halo(windows: Windows) -> list[int]:
    return [r + len(line) // 2 for r, line in zip(*windows, strict=True)]


def _taps(patch: Edges, isotropic: bool, ctx: Context) -> tuple[np.ndarray, ...]:
    """A patch's Gaussian along each axis, with the sum 1."""
    reach, edges = radii(patch, isotropic, ctx, "patch"), per_axis("patch", patch, ctx)
    lines = [
        np.exp(-0.5 * (np.arange(-r, r + 1) * (h if isotropic else 1) / (_RHO * edge)) ** 2)
        for r, edge, h in zip(reach, edges, ctx.h, strict=True)
    ]
    return tuple(line / line.sum() for line in lines)


def _likeness(windows: Windows, sigma: float, h: float, ctx: Context) -> Likeness:
    reach, taps = windows
    weights = np.sort(reduce(np.multiply.outer, taps), axis=None)
    excess = weights[-1] - weights[-2] if weights.size > 1 else 0.0
    steps = np.ix_(*(np.arange(-r, r + 1) * edge for r, edge in zip(reach, ctx.h, strict=True)))
    distance = np.sqrt(reduce(np.add, [step**2 for step in steps]))
    return Likeness(
        nearness=1 / np.maximum(distance, 1),
        taps=(taps[0] / (1 - excess), *taps[1:]),
        excess=excess / (1 - excess),
        free=2 * sigma**2,
        h=h,
        own=exp(-min((sigma / h) ** 2, 30)),
    )


@local(
    halo=nlm_halo,
    cost=lambda windows: 10 + 1.3 * prod(widths(windows[0])),
    workspace=lambda ctx: 10 * ctx.dtype.itemsize,
)
def _patch_means(
    image: Image, sigma: Scalar, *, model: str, strength: float, windows: Windows, ctx: Context
) -> Image:
    return image if sigma == 0 else nlm_block(image, sigma, model, strength, windows, ctx)


def nlm_block(
    image: np.ndarray, sigma: float, model: str, strength: float, windows: Windows, ctx: Context
) -> np.ndarray:
    """Non-local means of a block, less its halo."""
    # In units of a power of two near σ, which is exact and keeps squares in range.
    level, exponent = frexp(abs(float(sigma)))
    scaled = image * 2.0**-exponent
    likeness = _likeness(windows, level, strength * level, ctx)
    if model == "gaussian":
        return weighted_means(scaled, scaled, likeness) * 2.0**exponent
    squares = weighted_means(scaled, scaled * scaled, likeness)
    return np.sqrt(np.maximum(squares - 2 * level**2, 0)) * 2.0**exponent
