"""What an op may ask about the image and the block that it works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gfflow.core.boxes import last_axes
from gfflow.core.grid import SPACE, Grid, Region
from gfflow.core.slices import SlicedGrid


@dataclass(frozen=True)
class Context:
    """Handed to any op, halo, check or other rule that has an argument named `ctx`.

    The fields from `box` to `label` are set only while a block is being computed.
    """

    grid: Grid
    """The geometry of the whole image; in a `remap`, that of its input."""
    dtype: np.dtype
    """The dtype of every real array that the op gets: float32, or float64 if an input is.

    In an op declared `exact`, it may also be a 32- or 64-bit integer.
    """
    staggered: bool = False
    """Whether the op's first vector input lies on the faces between voxels."""
    halo: tuple[int, ...] = ()
    axis: int = 0
    """In a `separable` op, the axis of this pass."""
    box: Region = ()
    """The voxels to produce, as slices of the whole image. Inputs have `halo` more on each side."""
    window: Region = ()
    """In a `remap`, the part of the input that it was given."""
    item: Mapping[str, int] = field(default_factory=dict)
    """The time point and channel, such as `{"c": 1}`; in a slicewise node also the slice."""
    wanted: frozenset[str] = frozenset()
    """The outputs that will be used. An op may return None for the others."""
    label: int = 0
    """In a `per_object` op, the label of the object."""
    channels: tuple[str, ...] = ()
    """The names of the channels of the first `Channels` input. With none, "0", "1", …."""

    def __post_init__(self) -> None:
        # In a slicewise node, an op sees the slice that it works on, at its place in the stack.
        if isinstance(self.grid, SlicedGrid) and self.grid.along in self.item:
            object.__setattr__(self, "grid", self.grid.at(self.item[self.grid.along]))

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape of the whole image."""
        return self.grid.extent

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return len(self.grid.axes)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The spacing, in physical units."""
        return tuple(self.grid.spacing[SPACE.index(dim)] for dim in self.grid.axes)

    @property
    def h(self) -> tuple[float, ...]:
        """The spacing, in units of the smallest.

        Rounded to 12 digits, so that the same voxel in mm and in µm gives the same bits.
        """
        spacing = self.spacing
        return tuple(float(f"{edge / min(spacing):.12g}") for edge in spacing)

    @property
    def start(self) -> tuple[int, ...]:
        """The index in the whole image of the first voxel of `box`."""
        return tuple(span.start for span in self.box)

    @property
    def size(self) -> tuple[int, ...]:
        """The shape of `box`."""
        return tuple(span.stop - span.start for span in self.box)

    def indices(self) -> tuple[np.ndarray, ...]:
        """The indices of `box` in the whole image: one array an axis, shaped to broadcast."""
        return np.ix_(*(np.arange(span.start, span.stop) for span in self.box))

    def core(self, array: np.ndarray) -> np.ndarray:
        """A view of an input without its halo."""
        return array[last_axes(slice(r, r + n) for r, n in zip(self.halo, self.size, strict=True))]
