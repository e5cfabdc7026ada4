"""What is known of a result before it is computed."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from gfflow.core.grid import Grid

ARRAY_TYPES = ("image", "mask", "labels", "vector", "tensor")
VALUE_TYPES = ("scalar", "table", "mesh")
RANKS = {"vector": 1, "tensor": 2}


@dataclass(frozen=True)
class Spec:
    """The port type, grid and dtype of a result.

    A scalar, table or mesh has one value for each time point and channel of its grid.
    """

    port_type: str
    grid: Grid
    dtype: np.dtype = np.dtype("float32")  # noqa: RUF009 (a dtype is immutable)
    staggered: bool = False
    """Component k of a vector lies on the face after its voxel along axis k."""

    @cached_property
    def is_array(self) -> bool:
        return self.port_type in ARRAY_TYPES

    @cached_property
    def components(self) -> tuple[int, ...]:
        """The lengths of the axes that come before those of the grid."""
        return (len(self.grid.axes),) * RANKS.get(self.port_type, 0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.components + self.grid.shape

    @cached_property
    def voxel_bytes(self) -> int:
        return prod(self.components) * self.dtype.itemsize if self.is_array else 0

    @property
    def nbytes(self) -> int:
        return prod(self.grid.shape) * self.voxel_bytes


@dataclass(frozen=True)
class ChannelStack(Spec):
    """An image whose channels are its components, as an op with a `Channels` port sees it."""

    count: int = 1
    names: tuple[str, ...] | None = None

    @cached_property
    def components(self) -> tuple[int, ...]:
        return (self.count,)
