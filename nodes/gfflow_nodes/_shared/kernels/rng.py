"""Random numbers that belong to a voxel, and so do not depend on the block that draws them.

Each voxel has a SplitMix64 stream of its own, started from a key and its index in the whole image.
A draw takes a flat array of such streams, and moves each one on.
"""

import math
from collections.abc import Sequence

import numpy as np

from gfflow import kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)


def streams(key: Sequence[int], indices: Sequence[np.ndarray]) -> np.ndarray:
    """The flat streams of the voxels at `indices`, one array an axis, shaped to broadcast."""
    state = np.random.SeedSequence(list(key)).generate_state(1, np.uint64)
    for index in indices:
        state = state + index.astype(np.uint64) * _STEP
        _scramble(state.reshape(-1))
    return state.reshape(-1)


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _scramble(states: np.ndarray) -> None:
    for i in range(len(states)):
        states[i] = _mix(states[i])


@kernel
def _uniform(states: np.ndarray, i: int) -> float:
    states[i] += _STEP
    return (np.int64(_mix(states[i]) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def _normal(states: np.ndarray, i: int) -> float:
    """By the polar method."""
    while True:
        x, y = 2 * _uniform(states, i) - 1, 2 * _uniform(states, i) - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * math.log(square) / square)


@kernel
def uniform(states: np.ndarray) -> np.ndarray:
    """Between 0 and 1, and never either."""
    out = np.empty(len(states))
    for i in range(len(states)):
        out[i] = _uniform(states, i)
    return out


@kernel
def normal(states: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1."""
    out = np.empty(len(states))
    for i in range(len(states)):
        out[i] = _normal(states, i)
    return out


@kernel
def gamma(states: np.ndarray, shape: float) -> np.ndarray:
    """With mean and variance `shape`, by Marsaglia and Tsang's rejection method."""
    out = np.empty(len(states))
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    for i in range(len(states)):
        while True:
            x = _normal(states, i)
            v = (1 + x / math.sqrt(9 * d)) ** 3
            if v > 0 and math.log(_uniform(states, i)) < x * x / 2 + d * (1 - v + math.log(v)):
                break
        out[i] = d * v * (_uniform(states, i) ** (1 / shape) if shape < 1 else 1.0)
    return out


@kernel
def poisson(states: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Counts with the given means."""
    out = np.empty(len(states))
    for i in range(len(states)):
        mean = means[i]
        if mean < 10:
            count, product, floor = 0, _uniform(states, i), math.exp(-mean)
            while product > floor:
                count, product = count + 1, product * _uniform(states, i)
            out[i] = count
        elif mean < 1e9:
            out[i] = _many(states, i, mean)
        else:  # as good as normal, and too large for the logarithms of `_many`
            out[i] = np.rint(mean + math.sqrt(mean) * _normal(states, i))
    return out


@kernel
def _many(states: np.ndarray, i: int, mean: float) -> float:
    """A Poisson count with a mean of 10 or more, by Hörmann's transformed rejection."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = _uniform(states, i) - 0.5, _uniform(states, i)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0:
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count
