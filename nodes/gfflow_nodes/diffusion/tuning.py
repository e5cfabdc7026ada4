"""Choosing β and the number of steps, by trying them on a sample of the image."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Image, Mask, Scalar, Table, formula, note, param
from gfflow_nodes._shared.filtering.valid_filters import box_weights
from gfflow_nodes._shared.statistics.sample import mirror, sample
from gfflow_nodes.measures.noise_level import estimate_noise
from gfflow_nodes.measures.quality import similarity, window_variance

_TRIAL_STEPS = 30
MOST_STEPS = 200
FIRST_BETAS = (1, 2, 3, 5, 8, 12, 17, 23, 31, 40, 50)
_SETTLED = 1e-2
"""The MSE has settled once its relative change in a step is under this."""
_CHANGED = 0.7
"""The image has changed once its SSIM against the input is under this."""
_REMOVED = (0.6, 0.9)
"""The least and the most MSE, as shares of the noise's variance. Some of it is always signal."""

NoiseSigma = Annotated[
    float | Literal["auto"] | None,
    param("The noise's σ, which bounds automatic steps; null for no bounds.", ge=0, port=True),
]

Evolve = Callable[[np.ndarray, float], Iterator[np.ndarray]]
"""Given a stack of windows and β, yields them after each step, without end."""


class Tuned(NamedTuple):
    beta: Scalar
    steps: Scalar
    beta_curve: Table
    steps_curve: Table


def settle(
    tuner: Any, image: Image, mask: Mask | None, beta: Any, steps: Any, noise: Any, **settings: Any
) -> tuple[Any, Any]:
    """In a composite: β and the steps, as given or else from `tuner`, a formula around `tune`."""
    if "auto" not in (beta, steps):
        return beta, steps
    if steps != "auto":
        noise = None
    elif noise == "auto":
        note(noise=(noise := estimate_noise(image, mask)))
    tuned = tuner(request_for(sample(image, mask), beta, steps, noise), **settings)
    return noted(tuned, beta, steps)


def noted(tuned: Any, beta: Any, steps: Any) -> tuple[Any, Any]:
    """In a composite: the tuned β and steps. Those that were "auto" go in the record."""
    if beta == "auto":
        note(beta=tuned.beta, beta_curve=tuned.beta_curve)
    if steps == "auto":
        note(steps=tuned.steps, steps_curve=tuned.steps_curve)
    return tuned.beta, tuned.steps


@formula(hidden=True)
def request_for(
    found: Scalar, beta: Scalar, steps: Scalar, noise: Scalar | None, *, flags: Any = None
) -> Scalar:
    """What a tuner gets: a sample, with β and the steps, which may be "auto", and the noise."""
    return {**found, "beta": beta, "steps": steps, "noise": noise, **(flags or {})}


def level(low: float, high: float) -> float:
    """One grey level, were the image scaled to [0, 255]."""
    return (high - low) / 255 or 1.0


def after(evolve: Evolve, windows: np.ndarray, beta: float, steps: int) -> np.ndarray:
    """The windows after so many steps."""
    return next(islice(chain([windows], evolve(windows, beta)), steps, None))


def tune(evolve: Evolve, request: dict[str, Any]) -> Tuned:
    """Replace each "auto". The curves are on the scale [0, 255], but for β itself."""
    windows, beta, steps = request["windows"], request["beta"], request["steps"]
    unit = level(request["low"], request["high"])

    def scaled(stack: np.ndarray) -> np.ndarray:
        return (stack - request["low"]) / unit

    def trial(levels: int) -> float:
        return _mse(scaled(after(evolve, windows, levels * unit, _TRIAL_STEPS)), scaled(windows))

    beta_curve: dict[str, np.ndarray] = {}
    steps_curve: dict[str, np.ndarray] = {}
    if beta == "auto":
        levels, tried, errors = _steepest(trial)
        beta, beta_curve = levels * unit, {"beta": tried * unit, "mse": errors}
    if steps == "auto":
        steps_curve = _follow(scaled(windows), map(scaled, evolve(windows, beta)))
        noise = request["noise"]
        steps = _stop(steps_curve, None if noise is None else (noise / unit) ** 2)
    return Tuned(beta, steps, beta_curve, steps_curve)


def _mse(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.square(a - b).mean(dtype=float))


def _steepest(trial: Callable[[int], float]) -> tuple[int, np.ndarray, np.ndarray]:
    """The β in 1…50 where |MSE(β + 1) − MSE(β)| peaks, with the βs tried and their MSEs.

    It halves the steepest stretch and those beside it until all three are 1 wide. Where the curve
    has one peak, that is the answer of trying all fifty.
    """
    known: dict[int, float] = {}
    pending = set(FIRST_BETAS)
    while pending:
        known |= {beta: trial(beta) for beta in pending}
        betas, errors = map(np.array, zip(*sorted(known.items()), strict=True))
        peak = int(np.argmax(np.abs(np.diff(errors)) / np.diff(betas)))
        near = betas[max(peak - 1, 0) : peak + 3]
        pending = set(((near[1:] + near[:-1]) // 2).tolist()) - set(known)
    return int(betas[peak]), betas, errors


def _is_done(before: float, error: float, index: float) -> bool:
    return abs(error - before) < _SETTLED * error and index < _CHANGED


def _follow(start: np.ndarray, states: Iterator[np.ndarray]) -> dict[str, np.ndarray]:
    """The curves by step, until the image has changed and settled, or to the most steps."""
    ndim = start.ndim - 1
    padded, window = mirror(start, 3), box_weights([3] * ndim)

    def measures(state: np.ndarray) -> tuple[float, float, float]:
        index = similarity(mirror(state, 3), padded, 255, window, 7**ndim / (7**ndim - 1))
        variance = window_variance(mirror(state), 3, ndim)
        return _mse(state, start), float(index.mean()), float(variance.mean())

    rows = [measures(start)]
    for state in islice(states, MOST_STEPS):
        rows.append(measures(state))
        if _is_done(rows[-2][0], *rows[-1][:2]):
            break
    errors, indices, variances = np.array(rows).T
    steps = np.arange(len(rows))
    return {"step": steps, "mse": errors, "ssim": indices, "local_variance": variances}


def _stop(curves: dict[str, np.ndarray], noise_variance: float | None) -> int:
    """Where the image is done, or else the knee; kept to what the noise calls for."""
    errors, variances = curves["mse"], curves["local_variance"]
    steps = len(errors) - 1
    if not _is_done(errors[-2], errors[-1], curves["ssim"][-1]):
        chord = np.linspace(variances[0], variances[-1], len(variances))
        steps = int(np.argmax(chord - variances))
    if noise_variance is not None and errors[-1]:
        least, most = (np.cumprod(errors[1:] <= share * noise_variance).sum() for share in _REMOVED)
        steps = int(np.clip(steps, least, most))
    return max(steps, 1)
