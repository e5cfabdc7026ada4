"""Denoising that measures the noise, and then mixes the filters that suit the image."""

from itertools import combinations
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, formula, local, note, param
from gfflow_nodes._shared.noise.noise_fit import Noise
from gfflow_nodes._shared.noise.risk import Trial, descend, least, trial_sample
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.filters.gaussian import gaussian
from gfflow_nodes.measures.noise_model import figures, fitted_noise
from gfflow_nodes.restoration.anscombe import stabilised, unstabilised
from gfflow_nodes.restoration.denoising import Denoised
from gfflow_nodes.restoration.nlm import nlm, nlm_block, nlm_halo, nlm_windows
from gfflow_nodes.restoration.total_variation import best_weight, solved, solved_stack

_TV_STEPS = 30
_NLM_STRENGTH = 0.9
_WIDTHS = (0.8, 1.6, 3.2)
"""The σ of the Gaussians."""
_NAMES = ("total_variation", "nlm", *(f"gaussian {width}" for width in _WIDTHS))


@composite()
def auto_denoise(
    image: Image,
    mask: Mask | None = None,
    *,
    sigma: Annotated[
        float | Literal["auto"],
        param('The σ of the noise; "auto" is that of `estimate_noise_model`.', ge=0, port=True),
    ] = "auto",
    ctx: Context,
) -> Denoised:
    """Remove noise with no settings, also where it grows with the signal or neighbours share it.

    `estimate_noise_model` measures the noise, and the transform of `anscombe` makes it equal at all
    levels. `total_variation` and `nlm` filter the transformed image. The result is a weighted mean
    of those two, transformed back, and of three Gaussians of the image. The strengths and the
    weights are those with the least estimated error (SURE) on a sample of the image, or of the
    `mask`.

    The result is in the image's own units. If no noise is found, it is the image itself. A larger
    `sigma` than the measured one smooths more.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([20.0, 200.0], 32), (64, 1))
    >>> noisy = np.random.default_rng(0).poisson(clean)
    >>> result = ops.auto_denoise(noisy).image
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    11 → 1
    """
    fitted = fitted_noise(image, mask, sigma)
    noise, chosen = figures(fitted), _choose(trial_sample(image, mask, ctx), fitted)
    note(**noise._asdict(), weight=chosen.weight, nlm_sigma=chosen.nlm_sigma)
    note(shares=chosen.shares, estimated_rmse=chosen.error)
    even = _stabilise(image, fitted)
    stepped = solved(even, chosen.weight, _TV_STEPS)
    patched = nlm(even, sigma=chosen.nlm_sigma, strength=_NLM_STRENGTH)
    blurred = [gaussian(image, sigma=width) for width in _WIDTHS]
    return Denoised(_mix(image, [stepped, patched], blurred, fitted, chosen.shares), noise.sigma)


def _forward(image: np.ndarray, noise: Noise) -> np.ndarray:
    return stabilised(image, noise.gain, noise.offset, noise.floor).astype(image.dtype)


def _back(image: np.ndarray, noise: Noise) -> np.ndarray:
    """The unbiased inverse."""
    return unstabilised(image, noise.gain, noise.offset, noise.floor) + noise.gain / 4


@local(cost=6, workspace=32)
def _stabilise(image: Image, fitted: Scalar) -> Image:
    noise = Noise(**fitted)
    return _forward(image, noise) if noise.sigma else np.zeros_like(image)


@local(cost=15, workspace=48)
def _mix(
    image: Image, of_even: list[Image], blurred: list[Image], fitted: Scalar, shares: Scalar
) -> Image:
    """`of_even` are the results for the stabilised image, and `blurred` those for the image."""
    noise = Noise(**fitted)
    if not noise.sigma:
        return image
    parts = [_back(part, noise) for part in of_even] + blurred
    change = sum(shares[name] * (part - image) for name, part in zip(_NAMES, parts, strict=True))
    return (image + change).astype(image.dtype)


class _Blend(NamedTuple):
    weight: Scalar
    nlm_sigma: Scalar
    shares: Scalar
    error: Scalar


@formula()
def _choose(found: Scalar, fitted: Scalar, *, ctx: Context) -> _Blend:
    from scipy import ndimage

    noise = Noise(**fitted)
    if not noise.sigma:
        return _Blend(0.0, 0.0, dict.fromkeys(_NAMES, 0.0), 0.0)
    trial = Trial(found, noise, ctx)
    even = _forward(trial.stack, noise)
    windows = nlm_windows(None, None, True, ctx)
    padded = mirror(even, nlm_halo(windows))
    stepped: dict[float, Any] = {}
    patched: dict[int, Any] = {}

    def try_total_variation(weight: float) -> float:
        stepped[weight] = _back(solved_stack(even, weight, _TV_STEPS, ctx.h), noise)
        return trial.error(stepped[weight])

    def try_nlm(k: int) -> float:
        means = [nlm_block(w, 1.25**k, "gaussian", _NLM_STRENGTH, windows, ctx) for w in padded]
        patched[k] = _back(np.array(means), noise)
        return trial.error(patched[k])

    weight, _ = best_weight(try_total_variation, 1.0)
    k = least(descend(try_nlm, 0, -3, 4))
    results = [stepped[weight], patched[k]]
    results += [ndimage.gaussian_filter(trial.stack, [0, *np.divide(w, ctx.h)]) for w in _WIDTHS]
    shares, error = _best_shares(trial, results)
    return _Blend(weight, 1.25**k, dict(zip(_NAMES, shares.tolist(), strict=True)), error**0.5)


def _best_shares(trial: Trial, results: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """The weights, not negative and with the sum 1, whose mean has the least error; and that error.

    The error is quadratic in them. It is minimised for each subset of the results in turn.
    """
    changes, passed = map(np.array, zip(*map(trial.terms, results), strict=True))
    unit = trial.variance or 1.0
    products, passed = changes @ changes.T / (changes.shape[1] * unit), passed / unit
    best, lowest = np.zeros(len(results)), np.inf
    for count in range(1, len(results) + 1):
        for subset in map(list, combinations(range(len(results)), count)):
            system = np.pad(products[np.ix_(subset, subset)], (0, 1), constant_values=1)
            system[-1, -1] = 0
            shares = np.zeros(len(results))
            shares[subset] = np.linalg.lstsq(system, [*-passed[subset], 1], rcond=None)[0][:-1]
            error = shares @ products @ shares + 2 * shares @ passed
            if shares.min() >= 0 and error < lowest:
                best, lowest = shares, error
    return best, max(lowest * unit - trial.variance, 0.0)
