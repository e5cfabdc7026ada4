"""From a block of an image to the smoothed images from which the kernels take its features."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from gfflow_nodes._shared.axes import Slices
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import central, smooth, trim
from gfflow_nodes._shared.kernels.simd import WIDTH
from gfflow_nodes.learning import feature_kernel as kernels
from gfflow_nodes.learning.feature_kernel import FeaturePlanes
from gfflow_nodes.learning.feature_names import terms_of

_PRESMOOTH = 0.7
"""The σ of the image whose gradient makes the structure tensor."""
_FARTHEST = 1e4
"""Values are cut off at this many times the image's range, so that their squares stay finite."""
_PLANE_BYTES = 32_000_000
"""A block is worked through in parts whose planes take at most this."""
_JOBS = {
    "smooth": kernels.SMOOTH,
    "gradient": kernels.GRADIENT,
    "hessian": kernels.HESSIAN,
    "structure": kernels.STRUCTURE,
}


class Features:
    """The work for some features. `steps` is the voxel's edges, in the unit of their scales."""

    def __init__(self, names: Sequence[str], steps: Sequence[float], channels: int) -> None:
        self.steps, self.ndim = tuple(steps), len(steps)
        self.sources: dict[tuple[int, float, bool], int] = {}
        """By channel, scale and whether it is a tensor: the first of its planes."""
        self.plane_count = self.row_count = 0
        self.jobs: dict[tuple[int, int, int, float], int] = {}
        """By kind, plane, the distance to its next plane, and scale: the first of its rows."""
        self.rows = np.array([self._add(name, channels) for name in names], np.int64)
        """For each name, its row in the kernels' result."""

    def _add(self, name: str, channels: int) -> int:
        terms = terms_of(name, self.ndim, channels)
        planes = []
        for term in terms:
            is_tensor = term.kind == "structure"
            if (source := (term.channel, term.scale, is_tensor)) not in self.sources:
                self.sources[source] = self.plane_count
                self.plane_count += self.ndim * (self.ndim + 1) // 2 if is_tensor else 1
            planes.append(self.sources[source])
        term = terms[0]
        kind = kernels.DIFFERENCE if terms[1:] else _JOBS[term.kind]
        job = kind, planes[0], planes[1] - planes[0] if terms[1:] else 1, term.scale
        if job not in self.jobs:
            self.jobs[job] = self.row_count
            self.row_count += self.ndim if kind in (kernels.HESSIAN, kernels.STRUCTURE) else 1
        return self.jobs[job] + term.rank

    def _radii(self, scale: float) -> np.ndarray:
        return np.array(gaussian_radii(scale, self.steps, truncate=3))

    def _reach(self, scale: float, is_tensor: bool) -> np.ndarray:
        return 1 + self._radii(scale) + is_tensor * (1 + self._radii(_PRESMOOTH))

    def _weights(self, scale: float) -> list[np.ndarray]:
        return gaussian_weights(scale, self.steps, self._radii(scale).tolist())

    @property
    def halo(self) -> list[int]:
        return np.max([self._reach(*source[1:]) for source in self.sources], axis=0).tolist()

    @property
    def _part(self) -> list[int]:
        """The shape of a part of a block."""
        shape = [512, 512] if self.ndim == 2 else [64, 64, 128]
        while 4 * self.plane_count * prod(n + 2 for n in shape) > _PLANE_BYTES and max(shape) > 16:
            shape[shape.index(max(shape))] //= 2
        return shape

    @property
    def workspace(self) -> float:
        """Bytes for each voxel of a block with its halo, of which the planes cover only a share."""
        edges = zip(self._part, self.halo, strict=True)
        share = prod((edge + 2) / (edge + 2 * radius) for edge, radius in edges)
        return 20 + 4 * (self.plane_count + self.ndim + 2) * share

    def parts(self, size: Sequence[int]) -> Iterator[Slices]:
        """Boxes of about equal size that cover a block."""
        spans = []
        for length, edge in zip(size, self._part, strict=True):
            step = -(-length // -(-length // edge))
            spans.append([slice(at, min(at + step, length)) for at in range(0, length, step)])
        return product(*spans)

    def planes(
        self, image: Any, box: Slices, halo: Sequence[int], levels: np.ndarray
    ) -> FeaturePlanes:
        """For `box` of a block that has a `halo`. `levels` is each channel's low and range."""
        shape = [span.stop - span.start + 2 for span in box]
        size = prod(shape)
        values = np.empty(self.plane_count * size + WIDTH, np.float32)
        values[-WIDTH:] = 0
        stack = values[:-WIDTH].reshape(-1, *shape)
        around = tuple(slice(s.start, s.stop + 2 * r) for s, r in zip(box, halo, strict=True))
        last = None
        for (channel, scale, is_tensor), first in sorted(self.sources.items()):
            if channel != last:
                scaled = _normalized(image[channel][around], *levels[channel].tolist())
                last = channel
            block = trim(scaled, (halo - self._reach(scale, is_tensor)).tolist())
            weights = self._weights(scale)
            if not is_tensor:
                smooth(block, weights, stack[first])
                continue
            # From x on, which gives the planes the order xx, yx, yy, zx, zy, zz.
            gradient = central(smooth(block, self._weights(_PRESMOOTH)), self.steps)[::-1]
            pairs = [(j, k) for j in range(self.ndim) for k in range(j + 1)]
            for plane, (j, k) in enumerate(pairs, first):
                smooth(gradient[j] * gradient[k], weights, stack[plane])
        jobs = [
            (kind, at * size, step * size, row) for (kind, at, step, _), row in self.jobs.items()
        ]
        strides = [prod(shape[axis + 1 :]) for axis in range(self.ndim)]
        factors = np.divide.outer([job[-1] for job in self.jobs], self.steps).astype(np.float32)
        return FeaturePlanes(values, np.array(jobs, np.int64), np.array(strides, np.int64), factors)

    def at(
        self, image: Any, voxels: np.ndarray, halo: Sequence[int], levels: np.ndarray
    ) -> np.ndarray:
        """The features of some voxels of a block, one row for each. Only their box is smoothed."""
        first = voxels.min(axis=0)
        box = tuple(map(slice, first, voxels.max(axis=0) + 1))
        planes = self.planes(image, box, halo, levels)
        out = np.empty((len(voxels), self.row_count), np.float32)
        kernels.fill_voxels(planes, (voxels - first + 1) @ planes.strides, out)
        return out[:, self.rows]


def _normalized(block: np.ndarray, low: float, extent: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        block = block - low
        block /= extent
    return np.clip(block, -_FARTHEST, _FARTHEST, out=block).astype(np.float32, copy=False)
