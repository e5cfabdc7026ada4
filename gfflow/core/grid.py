"""Where an image's voxels lie: axes, shape, spacing, origin and direction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from gfflow.core.units import factor_between

ORDER = ("t", "c", "z", "y", "x")
BATCH = ("t", "c")
SPACE = ("z", "y", "x")

Triple = tuple[float, float, float]
Region = tuple[slice, ...]
"""One slice per axis, each with a start, a stop and no step."""


@dataclass(frozen=True)
class Grid:
    """The geometry of an image.

    Voxel i of a spatial axis has the coordinate `origin + i * spacing`. `spacing`, `origin` and
    `direction` always have three entries, for z, y and x, so that a slice remembers where it lies
    in its volume. `direction[k]` is the unit vector of axis k in patient space (left, posterior,
    superior), and a voxel's position there is the sum of its coordinates times those vectors.
    With no direction, the position is just (x, y, z).
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    spacing: Triple = (1.0, 1.0, 1.0)
    origin: Triple = (0.0, 0.0, 0.0)
    unit: str | None = None
    direction: tuple[Triple, Triple, Triple] | None = None
    time_step: float = 1.0
    time_origin: float = 0.0
    time_unit: str | None = None
    channels: tuple[str, ...] | None = None
    nifti_space: tuple[float, ...] | None = field(default=None, repr=False, compare=False)
    """The sform code and the qform code of the NIfTI file that the image came from.

    If the two forms differ, the 3 × 4 matrix from the sform's space to the qform's follows, row by
    row. No result depends on any of this, so it is in no comparison and no key.
    """

    def __post_init__(self) -> None:
        ordered = tuple(dim for dim in ORDER if dim in self.dims)
        if ordered != self.dims or len(self.shape) != len(self.dims):
            raise ValueError(f"axes {self.dims} of shape {self.shape} do not follow t, c, z, y, x")
        # Plain numbers, so that equal grids print, and so hash, alike.
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        object.__setattr__(self, "spacing", tuple(map(float, self.spacing)))
        object.__setattr__(self, "origin", tuple(map(float, self.origin)))

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Length by axis name."""
        return dict(zip(self.dims, self.shape, strict=True))

    @cached_property
    def batch(self) -> dict[str, int]:
        """The lengths of the time and channel axes: each index there is an image of its own."""
        return {dim: n for dim, n in self.sizes.items() if dim in BATCH}

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The spatial axes that ops see: those longer than 1."""
        return tuple(d for d, n in self.sizes.items() if d in SPACE and n > 1) or self.dims[-1:]

    @cached_property
    def extent(self) -> tuple[int, ...]:
        """The lengths of `axes`."""
        return tuple(self.sizes[dim] for dim in self.axes)

    @property
    def is_rgb(self) -> bool:
        """Whether the channels are named as the colours of one picture."""
        names = tuple(name.lower() for name in self.channels or ())
        return len(names) <= 4 and names[:3] in (("red", "green", "blue"), ("r", "g", "b"))

    @property
    def affine(self) -> np.ndarray:
        """The 4 × 4 matrix from a voxel's index (x, y, z, 1) to its position."""
        columns = np.eye(3) if self.direction is None else np.array(self.direction[::-1]).T
        matrix = np.eye(4)
        matrix[:3, :3] = columns * self.spacing[::-1]
        matrix[:3, 3] = columns @ self.origin[::-1]
        return matrix

    def with_affine(self, matrix: np.ndarray) -> "Grid":
        """This grid with the spacing, origin and direction of `matrix`, as in `affine`."""
        spacing = np.linalg.norm(matrix[:3, :3], axis=0)
        columns = matrix[:3, :3] / spacing
        origin = np.linalg.solve(columns, matrix[:3, 3])
        direction: Any = tuple(map(tuple, (columns.T[::-1] + 0.0).tolist()))
        return replace(
            self, spacing=tuple(spacing[::-1]), origin=tuple(origin[::-1]), direction=direction
        )

    def positions(self, indices: np.ndarray) -> np.ndarray:
        """Positions (n × 3, x first) of `indices` (n × len(axes), which may be fractional)."""
        matrix = self.affine
        columns = [2 - SPACE.index(dim) for dim in self.axes]
        # Not through BLAS, whose rounding may depend on how many points there are.
        return np.einsum("...k,jk->...j", indices, matrix[:3, columns]) + matrix[:3, 3]

    def _unit_in(self, other: str | None) -> float | None:
        """For the standard ops: how many of `other` make one `unit`, or None if that is unknown."""
        return 1.0 if other and other == self.unit else factor_between(self.unit, other)

    def batch_indices(self) -> Iterator[dict[str, int]]:
        """Every combination of time point and channel, in array order."""
        for index in product(*map(range, self.batch.values())):
            yield dict(zip(self.batch, index, strict=True))

    def batch_number(self, item: Mapping[str, int]) -> int:
        """The position of `item` among `batch_indices`."""
        number = 0
        for dim, length in self.batch.items():
            number = number * length + item.get(dim, 0) % length
        return number

    def region(self, item: Mapping[str, int], box: Sequence[slice]) -> Region:
        """The region over all `dims` of a `box` over `axes`, at one time point and channel.

        A time or channel axis of length 1 serves every `item`.
        """
        spans = dict(zip(self.axes, box, strict=True))
        starts = {dim: item.get(dim, 0) % n for dim, n in self.sizes.items()}
        return tuple(spans.get(dim, slice(at, at + 1)) for dim, at in starts.items())

    def with_batch(self, batch: Mapping[str, int]) -> "Grid":
        """This grid with other time and channel axes."""
        sizes = {dim: batch[dim] for dim in BATCH if dim in batch}
        sizes |= {dim: n for dim, n in self.sizes.items() if dim in SPACE}
        channels = self.channels if sizes.get("c") == self.sizes.get("c") else None
        return replace(self, dims=tuple(sizes), shape=tuple(sizes.values()), channels=channels)
