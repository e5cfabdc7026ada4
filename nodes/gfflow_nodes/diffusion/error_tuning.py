"""Choosing β and the number of steps for the least estimated error, on a sample of the image."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from math import log2, sqrt
from typing import Any

import numpy as np

from gfflow import Context, Image, Mask, note
from gfflow_nodes._shared.arithmetic_steps import share_of
from gfflow_nodes._shared.noise.noise_fit import Noise
from gfflow_nodes._shared.noise.risk import Trial, descend, least, trial_sample
from gfflow_nodes.diffusion.tuning import Tuned, level, request_for
from gfflow_nodes.measures.noise_model import figures, fitted_noise

_VOXELS = 2**16
_SCREENING = 0.02
"""That of the Poisson solve in `four_step`."""
_BETAS = (-4, 3)
"""The range of log₂(β / σ)."""
_CLEAR_GAIN = 0.3
"""If the best filter removes less than this share of the error, fine detail outweighs the noise.
A measured noise then holds some of that detail, and only a part of it is trusted."""

Filter = Callable[[np.ndarray, float, int], np.ndarray]
"""Given a stack of windows, β and the steps, gives the filtered stack."""


def error_request(
    image: Image, mask: Mask | None, source: Any, beta: Any, steps: Any, noise: Any, ctx: Context
) -> Any:
    """In a composite: the request for `tune_by_error`. With a `source`, `image` is its gradient."""
    is_gradient, is_measured = source is not None, noise == "auto"
    # A forward difference has √2 times the noise of the image.
    subject, gain = (source, sqrt(2)) if is_gradient else (image, 1.0)
    fitted = fitted_noise(subject, mask, noise if is_measured else share_of(noise, share=1 / gain))
    if is_measured:
        note(noise=share_of(figures(fitted).sigma, share=gain))
    flags = {"is_gradient": is_gradient, "is_measured": is_measured}
    return request_for(trial_sample(subject, mask, ctx, _VOXELS), beta, steps, fitted, flags=flags)


def tune_by_error(filtered: Filter, request: dict[str, Any], most: int, ctx: Context) -> Tuned:
    """Replace each "auto". The steps are at most `most`, and 0 if no filter beats the input."""
    noise = Noise(**request["noise"])
    trial = Trial(request, noise, ctx)
    unit = noise.sigma or level(request["low"], request["high"])
    if request["is_gradient"]:
        filtered = _through_gradient(filtered, ctx.h)

    def beta_at(k: int) -> float:
        return unit * 2.0**k if request["beta"] == "auto" else request["beta"]

    @cache
    def errors(k: int, steps: int) -> Callable[[float], float]:
        if not steps:
            return lambda share: share * trial.variance
        return trial.errors(filtered(trial.stack, beta_at(k), steps))

    def search(share: float) -> tuple[dict[int, float], dict[int, float]]:
        return _search(lambda k, steps: errors(k, steps)(share), request, most)

    by_beta, by_steps = search(1.0)
    if request["is_measured"] and trial.variance:
        gain = 1 - min(by_steps.values()) / trial.variance
        if 0 < gain < _CLEAR_GAIN:
            by_beta, by_steps = search(gain / _CLEAR_GAIN)
    return Tuned(
        beta_at(least(by_beta)),
        least(by_steps),
        _curve("beta", {beta_at(k): value for k, value in by_beta.items()}),
        _curve("step", by_steps),
    )


def _search(
    error: Callable[[int, int], float], request: dict[str, Any], most: int
) -> tuple[dict[int, float], dict[int, float]]:
    """The errors by log₂(β / σ), and by the steps for the best of those."""
    counts: dict[int, int] = {}
    halvings = max(int(log2(max(most, 1))), 0)

    def best_error(k: int) -> float:
        if request["steps"] != "auto":
            counts[k] = request["steps"]
        elif not request["noise"]["sigma"]:
            counts[k] = 0
        else:
            # A smaller β diffuses more slowly, so the search starts beside the neighbour's count.
            near = min(counts, key=lambda other: abs(other - k), default=None)
            start = 3 if near is None else round(log2(most / counts[near])) + k - near
            found = descend(lambda j: error(k, max(most >> j, 1)), start, 0, halvings)
            counts[k] = max(most >> least(found), 1)
        return error(k, counts[k])

    by_beta = descend(best_error, -1, *(_BETAS if request["beta"] == "auto" else (0, 0)))
    k = least(by_beta)
    tried = {counts[k]}
    if request["steps"] == "auto":
        tried |= {0, *(min(round(counts[k] * factor), most) for factor in (0.7, 1.4))}
    return by_beta, {steps: error(k, steps) for steps in sorted(tried)}


def _curve(name: str, errors: dict[Any, float]) -> dict[str, np.ndarray]:
    return {name: np.array([*errors]), "estimated_mse": np.array([*errors.values()])}


def _through_gradient(filtered: Filter, h: Sequence[float]) -> Filter:
    """The filter of each forward difference, with the windows rebuilt as `poisson` does."""
    from scipy import fft

    def rebuilt(windows: np.ndarray, beta: float, steps: int) -> np.ndarray:
        axes, known = range(1, windows.ndim), np.zeros_like(windows)
        for axis, edge in zip(axes, h, strict=True):
            slopes = np.diff(windows, axis=axis, append=windows.take([-1], axis)) / edge
            change = filtered(slopes, beta, steps) - slopes
            np.moveaxis(change, axis, 0)[-1] = 0
            known -= np.diff(change, axis=axis, prepend=change.dtype.type(0)) / edge
        theta = np.ix_(*(np.pi * np.arange(n) / n for n in windows.shape[1:]))
        lines = [(2 * np.sin(t / 2) / edge) ** 2 for t, edge in zip(theta, h, strict=True)]
        divisor = (reduce(np.add, lines) + _SCREENING).astype(windows.dtype)
        return windows + fft.idctn(fft.dctn(known, axes=axes) / divisor, axes=axes)

    return rebuilt
