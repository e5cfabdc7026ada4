"""Fitting a model of the noise to a sample: its variance at each level, and its spectrum.

The sample is cut into blocks of 8 × 8, in the cosine basis. The coefficients of noise are nearly
independent. So blocks can be chosen as flat by some coefficients and measured by the others,
and the choice does not bias the measurement.
"""

from collections.abc import Sequence
from functools import reduce
from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.statistics.sample import without_plateaus


def _frequencies(edge: int) -> tuple[np.ndarray, np.ndarray]:
    """For each coefficient of a block: the sum of its indices, and their rounded length."""
    rows, columns = np.indices((edge, edge))
    return rows + columns, np.rint(np.hypot(rows, columns))


_EDGE = 8
_ORDER, _RING = _frequencies(_EDGE)
_FINE, _COARSE = _ORDER >= 6, (_ORDER > 0) & (_ORDER < 6)
_CHI_MEDIAN = 0.455
"""The median square of a standard normal variable."""
_FEWEST = 100
"""With fewer blocks than this, the noise is taken as white and the same at all levels."""
_GROWS = 1.3
"""The variance follows the level if it changes by this factor among the flat blocks."""
_EVEN = 1.7
"""Among blocks of pure noise, the lower quartile of the energy is 1.4 times its 5th percentile."""
_SPREAD = 2.2
"""Half the blocks of pure noise, or more, have at most this times the 5th percentile of energy."""
_TEXTURED = 2.0
"""Flat blocks hold texture if their power falls by this factor from low to high frequencies."""
_QUIETEST = 0.5
"""The first percentile of the fine detail's energy in blocks of white noise, or a little less."""
_FALLS = 1.7
"""Noise is correlated only if its power falls by this factor from middle to high frequencies."""
_SMOOTHEST = 12.0
"""The most power at low frequencies over middle ones: that of noise blurred by a σ of 1.3."""
_LEVELS_OFF = 3.0
"""Against the squared frequency, the log power of blurred noise has about the same slope at low
and high frequencies. That of texture is steeper at the low ones, by this factor or more."""
_STEEPENS = (1.05, 1.4)
"""The ratios of two octaves' slopes at which texture is possible, and certain."""
_ACROSS_SLICES = 0.15
"""A smaller correlation between slices counts as none."""


class Noise(NamedTuple):
    """Noise of the variance max(gain · I + offset, floor), whose mean over the sample is sigma²."""

    sigma: float = 0.0
    gain: float = 0.0
    offset: float = 0.0
    floor: float = 0.0
    power: np.ndarray | None = None
    """In the plane, at the frequencies π k / its edge, with the mean 1. None for white noise."""
    across: float = 0.0
    """The correlation between neighbouring slices."""

    def variance(self, levels: np.ndarray) -> np.ndarray:
        return np.maximum(self.gain * levels.astype(float) + self.offset, self.floor)

    def correlation(self) -> float:
        """Between neighbours in the plane."""
        if self.power is None:
            return 0.0
        cosines = np.cos(np.linspace(0, np.pi, len(self.power), endpoint=False))
        cosines -= cosines.mean()
        return float(np.mean(self.power * np.add.outer(cosines, cosines)) / 2)

    def with_sigma(self, sigma: float) -> "Noise":
        """The same kind of noise at another strength."""
        if not self.sigma:
            return Noise(sigma, offset=sigma**2)
        k = (sigma / self.sigma) ** 2
        return Noise(sigma, k * self.gain, k * self.offset, k * self.floor, self.power, self.across)

    def draw(self, windows: np.ndarray, h: Sequence[float]) -> np.ndarray:
        """Such noise for a stack of windows, always the same."""
        from scipy import fft

        noise = np.random.RandomState(1).choice([-1.0, 1.0], windows.shape)
        if self.power is not None or self.across:
            axes = range(1, windows.ndim)
            spectrum = np.sqrt(self._spectrum(windows.shape[1:], plane(h)))
            noise = fft.idctn(noise * spectrum, axes=axes, norm="ortho")
        return noise * np.sqrt(self.variance(windows))

    def _spectrum(self, shape: Sequence[int], axes: Sequence[int]) -> np.ndarray:
        from scipy import ndimage

        places = np.ix_(*(np.arange(n) / n for n in shape))
        factors = [np.ones(shape)]
        if self.power is not None:
            at = np.broadcast_arrays(*(places[axis] * len(self.power) for axis in axes))
            logs = ndimage.map_coordinates(np.log(self.power), at, order=1, mode="nearest")
            factors.append(np.exp(logs))
        for axis in set(range(len(shape))) - set(axes):
            theta = places[axis] * np.pi
            waves = sum(self.across ** (k * k) * np.cos(k * theta) for k in range(1, 8))
            factors.append(np.maximum(1 + 2 * waves, 0))
        spectrum = reduce(np.multiply, factors)
        return spectrum / spectrum.mean()


def fit(found: dict[str, Any], h: Sequence[float]) -> Noise:
    """The noise of a `sample`."""
    from scipy import fft

    axes = plane(h)
    unit = found["high"] - found["low"] or 1.0
    is_noisy = without_plateaus(found, axes)
    windows = (found["windows"].astype(float) - found["low"]) / unit
    if len(axes) < 2 or min(windows.shape[1 + axis] for axis in axes) < _EDGE:
        return Noise().with_sigma(unit * _of_thin_windows(windows, is_noisy))

    is_used = np.asarray(_blocks(is_noisy, axes, _EDGE).all(axis=(-2, -1)))
    # Where plateaus leave little but their own rims, the image is a drawing.
    if is_used.sum() <= 0.1 * is_noisy.mean() * is_used.size:
        return Noise()
    cosines = fft.dctn(_blocks(windows, axes, _EDGE)[is_used], axes=(1, 2), norm="ortho")
    levels, energy = cosines[:, 0, 0] / _EDGE, cosines**2 + 1e-24
    if len(levels) < _FEWEST:
        return Noise().with_sigma(unit * sqrt(np.median(energy[:, _RING >= 7].mean(axis=1))))

    gain, offset, floor = _variance_line(levels, energy)
    variance = np.maximum(gain * levels + offset, floor)
    energy /= variance[:, None, None]
    power, is_flat, is_even = _flat_spectrum(energy)
    shape = None
    if is_even and _is_blurred(power):
        edge = min(2 * _EDGE, *(windows.shape[1 + axis] for axis in axes))
        if not (is_whole := _blocks(is_noisy, axes, edge).all(axis=(-2, -1))).any():
            edge, is_whole = _EDGE, is_used
        blocks = _blocks(windows, axes, edge)[is_whole]
        shape = _wide_spectrum(blocks, Noise(1, gain, offset, floor))
    if shape is None:
        strength = min(_white_level(power, is_even), _most_under_texture(power, energy))
    else:
        strength = float(shape.mean())
    across = 0.0
    if is_even and is_used.shape[1] > 1:
        band = _RING >= 6 if shape is None else (_RING >= 4) & (_RING <= 6)
        scaled = cosines[:, band] / np.sqrt(variance[:, None] * power[band])
        across = _across_slices(scaled, is_used, is_flat)
    k = strength * unit**2
    gain = k * gain / unit
    return Noise(
        sigma=sqrt(k * variance.mean()),
        gain=gain,
        offset=k * offset - gain * found["low"],
        floor=k * floor,
        power=None if shape is None else shape / strength,
        across=across,
    )


def _blocks(stack: np.ndarray, axes: Sequence[int], edge: int) -> np.ndarray:
    """Overlapping squares along `axes`: by window, slice, row and column."""
    stack = np.moveaxis(stack, [1 + axis for axis in axes], [-2, -1])
    stack = stack.reshape(len(stack), -1, *stack.shape[-2:])
    stride = edge // (2 if stack.size > 2**14 else 4)
    return sliding_window_view(stack, (edge, edge), (2, 3))[:, :, ::stride, ::stride]


def _of_thin_windows(windows: np.ndarray, is_noisy: np.ndarray) -> float:
    """σ from the median second difference along the longest axis."""
    axis = 1 + int(np.argmax(windows.shape[1:]))
    bends = np.diff(np.where(is_noisy, windows, np.nan), 2, axis=axis)
    bends = np.abs(bends[np.isfinite(bends)])
    return float(np.median(bends)) / (0.6745 * sqrt(6)) if bends.size else 0.0


def _variance_line(levels: np.ndarray, energy: np.ndarray) -> tuple[float, float, float]:
    """The gain, offset and floor of the fine detail's energy, in the flat blocks."""
    fine, coarse = (energy[:, band].mean(axis=1) for band in (_FINE, _COARSE))
    is_flat = _as_low_as_noise(coarse / fine, np.median(coarse / fine))
    variance = np.full(len(levels), np.median(fine[is_flat]))
    for turn in range(6):
        # Weighted least squares, as the scatter of an energy is in proportion to its mean.
        values = (fine if turn < 2 else np.minimum(fine, 4 * variance))[is_flat]
        weights = variance[is_flat] ** -2.0
        centre, mean = (np.average(a, weights=weights) for a in (levels[is_flat], values))
        apart = levels[is_flat] - centre
        scatter = max(np.sum(weights * apart**2), 1e-12 * weights.sum())
        gain = np.sum(weights * apart * values) / scatter
        variance = np.maximum(gain * (levels - centre) + mean, 0.05 * values.mean())
        if turn >= 2:
            scores = coarse / variance
            is_flat = _as_low_as_noise(scores, 1.5 * np.quantile(scores, 0.25))
    least, most = np.quantile(variance[is_flat], [0.01, 0.99])
    if most < _GROWS * least:
        return 0.0, 1.0, 0.0
    return float(gain), float(mean - gain * centre), float(least / 2)


def _as_low_as_noise(scores: np.ndarray, most: float) -> np.ndarray:
    """The scores up to `most`. Fewer if they spread more than noise does: those are texture."""
    return scores <= min(most, _SPREAD * np.quantile(scores, 0.05))


def _flat_spectrum(energy: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The mean power of the flattest blocks, which these are, and whether they are alike."""

    def flattest(band: np.ndarray) -> tuple[np.ndarray, float]:
        scores = (energy[:, band] / power[band]).mean(axis=1)
        low, quartile = np.quantile(scores, [0.05, 0.25])
        return scores <= max(1.4 * low, np.partition(scores, 30)[30]), quartile / low

    power = np.median(energy, axis=0)
    for parity in (0, 1, 0, 1):
        is_measured = parity == _ORDER % 2
        is_flat, _ = flattest(~is_measured & (_ORDER > 0) & (_ORDER < 9))
        power = np.where(is_measured, energy[is_flat].mean(axis=0), power)
    spread = flattest((_ORDER > 0) & (_ORDER < 7))[1]
    return power, flattest((_RING > 0) & (_RING < 4))[0], spread < _EVEN


def _is_blurred(power: np.ndarray) -> bool:
    """Whether the spectrum has the shape of blurred noise, and not of white noise or texture."""
    low, middle, high = (power[k == _RING].mean() for k in (2, 4, 7))
    low_slope, high_slope = log(low / middle) / (4**2 - 2**2), log(middle / high) / (7**2 - 4**2)
    falls = middle > _FALLS * power[_RING >= 8].mean()
    return bool(falls and low < _SMOOTHEST * middle and low_slope < _LEVELS_OFF * high_slope)


def _white_level(power: np.ndarray, is_even: bool) -> float:
    """The power at the highest frequencies, less that of texture, which is taken to fall as f⁻³."""
    middle, high = power[_RING == 5].mean(), power[_RING >= 7].mean()
    left = (5 / _RING[_RING >= 7].mean()) ** 3
    texture = 0 if is_even else max(middle - high, 0) * left / (1 - left)
    return float(max(high - texture, high / 4))


def _most_under_texture(power: np.ndarray, energy: np.ndarray) -> float:
    """If even the flat blocks hold texture: the most noise that the quietest few leave room for."""
    if power[_RING == 3].mean() < _TEXTURED * power[_RING >= 7].mean():
        return np.inf
    return float(np.quantile(energy[:, _RING >= 6].mean(axis=1), 0.01)) / _QUIETEST


def _wide_spectrum(blocks: np.ndarray, line: Noise) -> np.ndarray:
    """The noise's power from larger blocks, which show the low frequencies that decide a filter."""
    from scipy import fft

    edge = blocks.shape[-1]
    order, ring = _frequencies(edge)
    cosines = fft.dctn(blocks, axes=(1, 2), norm="ortho")
    energy = cosines**2 / line.variance(cosines[:, :1, :1] / edge) + 1e-24
    power = np.median(energy, axis=0)
    for parity in (0, 1, 0, 1):
        is_measured = parity == order % 2
        band = ~is_measured & (ring > 0) & (ring < 4)
        scores = (energy[:, band] / power[band]).mean(axis=1)
        flat = energy[np.argsort(scores)[: max(len(scores) // 10, 50)]]
        # The median passes over the blocks that still hold a part of the image.
        found = np.where(ring <= 4, np.median(flat, axis=0) / _CHI_MEDIAN, flat.mean(axis=0))
        power = np.where(is_measured, found, power)
    # The lowest frequencies are mostly the image's. They may rise half as steeply as the next ones.
    first, second, fourth = (power[k == ring].mean() for k in (1, 2, 4))
    power = np.where(ring < 2, min(first, second * sqrt(max(second / fourth, 1))), power)
    return _without_texture(power, ring)


def _without_texture(power: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """The spectrum, lowered where it shows a texture that covers the whole image.

    Towards low frequencies, noise rises less in each octave than in the one before. As far as the
    spectrum rises more, it is replaced by a Gaussian that continues its middle frequencies.
    """
    second, fourth, sixth, eighth = (power[k == ring].mean() for k in (2, 4, 6, 8))
    steepening = log(second / fourth) / max(log(fourth / eighth), 0.1)
    share = np.interp(steepening, _STEEPENS, (0, 1))
    slope = max(log(sixth / eighth), 0) / (8**2 - 6**2)
    gaussian = sixth * np.exp(slope * (6**2 - ring**2))
    continued = np.where(ring < 6, np.minimum(power, gaussian), power)
    return power ** (1 - share) * continued**share


def _across_slices(scaled: np.ndarray, is_used: np.ndarray, is_flat: np.ndarray) -> float:
    """The correlation of the flat blocks' coefficients with those of the next slice."""
    numbers = np.full(is_used.shape, -1)
    numbers[is_used] = np.arange(len(scaled))
    first, second = numbers[:, :-1], numbers[:, 1:]
    is_pair = (first >= 0) & (second >= 0) & is_flat[first]
    if is_pair.sum() < 30:
        return 0.0
    a, b = scaled[first[is_pair]], scaled[second[is_pair]]
    correlation = float(np.sum(a * b) / sqrt(np.sum(a * a) * np.sum(b * b) + 1e-24))
    return min(correlation, 0.9) if correlation > _ACROSS_SLICES else 0.0
