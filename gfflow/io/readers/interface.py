"""What every reader takes (`ReadOptions`) and gives (`StoredImage`, with its `Voxels`)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from gfflow.core.digest import digest
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.errors import InputError, nearest
from gfflow.io import choices
from gfflow.io.source import HashedInPieces, Map, Readable

NOWHERE = Grid(("y", "x"), (1, 1))
"""The geometry of a file that states none."""
COLOURS = ("red", "green", "blue", "alpha")


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about an input, over and above its metadata. See `ReadKeywords`."""

    axes: str | None = None
    spacing: Sequence[float] | None = None
    channel: Any = None
    region: Any = None
    series: str | None = None
    nan: float | None = None
    uneven: str | None = None
    align: str | None = None

    def __post_init__(self) -> None:
        if self.axes is not None:
            axes = "".join(map(str, self.axes)).lower().replace(",", "")
            if set(axes) - set("tcszyx") or len(set(axes.replace("s", "c"))) < len(axes):
                raise InputError(
                    f'--axes: "{axes}" must name each axis once, with t, c, z, y, x, or s for '
                    "colours. Write it like zyx or yxc."
                )
            object.__setattr__(self, "axes", axes)
        if self.spacing is not None:
            object.__setattr__(self, "spacing", choices.spacing_of(self.spacing))
        if self.channel is not None:
            object.__setattr__(self, "channel", choices.picks_of(self.channel) or None)
        if self.region is not None:
            object.__setattr__(self, "region", choices.region_of(self.region) or None)
        if self.series is not None:
            object.__setattr__(self, "series", str(self.series))
        if self.nan is not None and not (isinstance(self.nan, Real) and isfinite(self.nan)):
            raise InputError(f"--nan: needs a finite number, such as 0, not {self.nan}.")
        if self.align not in (None, *(pairings := ("physical", "index"))):
            raise InputError(
                f'--align: unknown "{self.align}". {nearest(str(self.align), pairings)}'
            )
        if self.uneven not in (None, *(ways := ("accept", "resample", "refuse"))):
            raise InputError(
                f'--uneven: unknown "{self.uneven}". {nearest(str(self.uneven), ways)}'
            )

    @property
    def channels(self) -> dict[str | None, tuple[choices.Channel, ...]]:
        """The picked channels, by the name of an input; under None, those for any input."""
        return dict(self.channel or ())

    @property
    def whole(self) -> "ReadOptions":
        """These options, for all channels and all voxels."""
        return replace(self, channel=None, region=None)


class Voxels(Readable):
    """An array with its axes as stored, slowest first. `read` may give any byte order or layout."""

    shape: tuple[int, ...]
    dtype: np.dtype
    surplus: int = 0
    """The bytes that are known to follow the last voxel in its file."""

    def release(self) -> None:
        """Drop what was decoded and kept for the next read."""
        for each in self.wrapped():
            if isinstance(each, Voxels):
                each.release()

    def read_like(self, other: "Voxels") -> None:
        """Take on the shape, the dtype and the costs of `other`."""
        for name in ("shape", "dtype", "chunks", "sequential", "cost", "workspace", "surplus"):
            setattr(self, name, getattr(other, name))


class Derived(HashedInPieces, Voxels):
    """Voxels that follow from those of `stored`, and from `how`. By default they are read alike."""

    def __init__(self, stored: Voxels, *how: Any) -> None:
        self.read_like(stored)
        self.stored, self.how = stored, how

    def fingerprint_on(self, map: Map) -> str:
        content = self.stored.fingerprint_on(map)
        return digest(content, *self.how) if self.how else content


@dataclass(frozen=True)
class StoredImage:
    """What a reader finds in a file, before the user's options put it in order."""

    format: str
    voxels: Voxels
    axes: str | None = None
    """A letter for each stored axis, or None if the file does not say.

    Beside t, c, z, y and x: s for colours, v and w for a field's components, ? for any other.
    """
    grid: Grid = NOWHERE
    """The geometry. Its dims and shape do not count."""
    port_type: str | None = None
    staggered: bool = False
    paths: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    """More facts for `gfflow info`."""
    as_labels: Voxels | None = None
    """The indices of a palette image, whose `voxels` are colours."""
    coarser: tuple[str, ...] = ()
    """What to put after "::" for each coarser level of its pyramid, from fine to coarse."""


def described(format: str, voxels: Voxels, spec: Spec) -> StoredImage:
    """Voxels whose axes are in order, with all that `spec` says of them."""
    axes = "vw"[: len(spec.components)] + "".join(spec.grid.dims)
    port_type = None if spec.port_type == "image" else spec.port_type
    return StoredImage(format, voxels, axes, spec.grid, port_type, spec.staggered)
