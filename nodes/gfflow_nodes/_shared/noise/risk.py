"""The mean squared error of a filter, estimated with no clean image.

This is Stein's unbiased risk estimate (SURE). For an image y with noise n, and a filter f,

    MSE = ⟨(f(y) − y)²⟩ + 2 ⟨n · f(y)⟩ − ⟨n²⟩.

The middle term is the noise that passes the filter. It is measured by adding a little more noise
of the same kind, and seeing how much of that passes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gfflow import Context, Image, Mask
from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.noise.noise_fit import Noise
from gfflow_nodes._shared.statistics.sample import sample, without_plateaus

_EDGES = {1: 1024, 2: 48, 3: 24}
_PROBE = 0.1
"""The strength of the added noise, as a share of the image's own."""


def trial_sample(image: Image, mask: Mask | None, ctx: Context, voxels: int = 2**17) -> Any:
    """In a composite: the sample for a `Trial`."""
    return sample(image, mask, voxels=voxels, edge=_EDGES[ctx.ndim])


class Trial:
    """A sample on which to try filters. They are given `stack`, and their results are scored."""

    def __init__(self, found: dict[str, Any], noise: Noise, ctx: Context) -> None:
        windows = found["windows"]
        is_noisy = without_plateaus(found, plane(ctx.h))
        probe = noise.draw(windows, ctx.h) * is_noisy
        self.stack = np.concatenate([windows, windows + _PROBE * probe]).astype(windows.dtype)
        """The windows, and then the same with more noise."""
        self._counts = found["masks"] & _inner(windows.shape[1:], ctx.shape)
        if not self._counts.any():
            self._counts = found["masks"] | ~found["masks"].any()
        self._values = windows[self._counts].astype(float)
        self._probe = probe[self._counts]
        self.variance = float(np.mean(self._probe**2))
        """The MSE of the image as it is."""

    def terms(self, result: np.ndarray) -> tuple[np.ndarray, float]:
        """The change f(y) − y of each voxel that counts, and the mean noise that passed."""
        plain, probed = (half[self._counts].astype(float) for half in np.split(result, 2))
        return plain - self._values, float(np.mean(self._probe * (probed - plain))) / _PROBE

    def error(self, result: np.ndarray) -> float:
        """The estimated MSE of a filter's result for `stack`."""
        return self.errors(result)(1.0)

    def errors(self, result: np.ndarray) -> Callable[[float], float]:
        """The same, for any share of the variance that is noise. The rest belongs to the image."""
        change, passed = self.terms(result)
        squares = float(np.mean(change**2))
        return lambda share: squares + share * (2 * passed - self.variance)


def _inner(size: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """A window less its rim, where a filter lacks the neighbours that it has in the image."""
    margins = [0 if n == whole else n // 10 for n, whole in zip(size, shape, strict=True)]
    inner = np.ones(np.subtract(size, 2 * np.array(margins)), bool)
    return np.pad(inner, [(m, m) for m in margins])


def descend(error: Callable[[int], float], start: int, low: int, high: int) -> dict[int, float]:
    """The errors met on the way from `start` to the nearest minimum among the whole numbers."""
    start = min(max(start, low), high)
    known = {start: error(start)}
    while True:
        best = min(known, key=known.__getitem__)
        untried = [k for k in (best + 1, best - 1) if low <= k <= high and k not in known]
        if not untried:
            return dict(sorted(known.items()))
        known[untried[0]] = error(untried[0])


def least(errors: dict[int, float]) -> int:
    """Where the errors are least."""
    return min(errors, key=errors.__getitem__)
