"""The Source of whatever a reader has found."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from math import prod

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import Region
from gfflow.core.spec import ARRAY_TYPES, RANKS, Spec
from gfflow.errors import InputError
from gfflow.io.pieces import pieces
from gfflow.io.readers.axes import DROPPED, settle_axes, settle_grid
from gfflow.io.readers.embedded_spec import holds_only
from gfflow.io.readers.errors import blamed
from gfflow.io.readers.interface import ReadOptions, StoredImage
from gfflow.io.readers.reshaped import as_field
from gfflow.io.source import HashedInPieces, Map, Source

PIECE_VOXELS = 1_000_000
"""Voxels are converted this many at a time, so that no second copy of a window is held."""


class OrderedSource(HashedInPieces, Source):
    """Stored voxels with their axes in order, and their values as the port type needs them."""

    def __init__(
        self, name: str, found: StoredImage, options: ReadOptions, port_type: str | None
    ) -> None:
        port_type = _port_type(name, found, port_type)
        if port_type in ("mask", "labels") and found.as_labels and not options.axes:
            found = replace(found, voxels=found.as_labels, axes=str(found.axes).replace("s", ""))
        if port_type in RANKS:
            found = as_field(found, RANKS[port_type])
        self.name, self.voxels, self.nan = name, found.voxels, options.nan
        self.format, self.details = found.format, found.details
        self.letters = settle_axes(name, found, options.axes, RANKS.get(port_type, 0))
        grid = settle_grid(name, found, self.letters, options)
        self.merged = port_type in ("mask", "labels") and found.port_type is None and grid.is_rgb
        """Whether the colours of a picture make one mask."""
        if self.merged:
            grid = grid.with_batch({dim: n for dim, n in grid.batch.items() if dim != "c"})
        dtype = _dtype(name, found.voxels.dtype, port_type, self.nan)
        self.spec = Spec(port_type, grid, dtype, found.staggered)
        self._dims = self.letters.replace("s", "c")
        sizes = dict(zip(self._dims, self.voxels.shape, strict=True))
        components = tuple(sizes[letter] for letter in "vw" if letter in sizes)
        if components != self.spec.components:
            raise InputError(
                f"{name}: a {port_type} over {', '.join(grid.axes)} needs components of the shape "
                f"{self.spec.components}, before its other axes, but has {components}."
            )
        order = [dim for dim in ("v", "w", *grid.dims) if dim in sizes]
        self._order = [self._dims.index(dim) for dim in order]
        self._order += [k for k in range(len(self._dims)) if k not in self._order]
        if self.voxels.chunks:
            self.chunks = tuple(self.voxels.chunks[self._dims.index(dim)] for dim in grid.dims)
        self.sequential, self.cost = self.voxels.sequential, self.voxels.cost
        self._is_plain = self._dims.replace(DROPPED, "") == "".join(order) and not self.merged
        self._is_plain &= self.voxels.dtype == dtype and (self.nan is None or dtype.kind != "f")
        self.workspace = self.voxels.workspace + (0 if self._is_plain else self._piece_bytes())
        self.paths, self.notes = found.paths, found.notes + self._doubts(found, options)

    def _doubts(self, found: StoredImage, options: ReadOptions) -> tuple[str, ...]:
        shape = self.spec.grid.shape
        if found.axes or options.axes or len(shape) != 3 or not shape[2] <= 4 < min(shape[:2]):
            return ()
        return (f"The axes are taken as zyx, with x {shape[2]} long. For colours, use --axes yxc.",)

    def _piece_bytes(self) -> int:
        voxels = min(max(PIECE_VOXELS, prod(self.chunks or ())), prod(self.spec.grid.shape))
        width = 4 if self.merged else prod(self.spec.components)
        return voxels * width * (2 * self.voxels.dtype.itemsize + 2)

    def read(self, region: Region) -> np.ndarray:
        if self._is_plain:
            return self._stored(region).astype(self.spec.dtype, copy=False)
        out = np.empty(self.spec.components + boxes.shape_of(region), self.spec.dtype)
        dims = self.spec.grid.dims
        stored = sorted(range(len(dims)), key=lambda axis: self._dims.index(dims[axis]))
        chunks = self.chunks and tuple(self.chunks[axis] for axis in stored)
        for piece in pieces(tuple(region[axis] for axis in stored), chunks, PIECE_VOXELS):
            part = tuple(piece[stored.index(axis)] for axis in range(len(dims)))
            self._convert(self._stored(part), out[boxes.within(part, region)])
        return out

    def _blamed(self) -> AbstractContextManager[None]:
        """An error in the caller's own Dask graph is no error of a file."""
        return blamed(self.name) if self.paths else nullcontext()

    def _stored(self, region: Region) -> np.ndarray:
        """The stored values, with axes in order. Merged colours come last."""
        spans = dict(zip(self.spec.grid.dims, region, strict=True))
        pairs = zip(self._dims, self.voxels.shape, strict=True)
        with self._blamed():
            block = self.voxels.read(tuple(spans.get(dim, slice(0, n)) for dim, n in pairs))
        shape = self.spec.components + boxes.shape_of(region)
        return block.transpose(self._order).reshape(shape + (-1,) * self.merged)

    def _convert(self, block: np.ndarray, out: np.ndarray) -> None:
        port_type, is_real = self.spec.port_type, block.dtype.kind == "f"
        if is_real and self.nan is not None:
            block = block.astype(np.result_type(block.dtype, "f4"))
            block[~np.isfinite(block)] = self.nan
        if is_real and port_type in ("mask", "labels") and not np.isfinite(block).all():
            raise InputError(f"{self.name}: has NaN or infinity. Replace them with --nan 0.")
        if self.merged:
            if port_type == "labels" and (block[..., 1:3] != block[..., :1]).any():
                raise InputError(
                    f"{self.name}: has colours, but labels are whole numbers. Save it in one "
                    "channel, or with a palette."
                )
            block = block[..., 0] if port_type == "labels" else np.asarray(block[..., :3].any(-1))
        with np.errstate(invalid="ignore"):
            out[...] = block
        if is_real and port_type == "labels" and (wrong := block[out != block]).size:
            raise InputError(
                f"{self.name}: holds {wrong[0]:g}, but labels are whole numbers of 32 bits. Give "
                "a label image, or threshold and label this one."
            )

    def fingerprint_on(self, map: Map) -> str:
        with self._blamed():
            content = self.voxels.fingerprint_on(map)
        return digest(content, self.letters, self.spec.dtype.str, self.nan)


def _port_type(name: str, found: StoredImage, wanted: str | None) -> str:
    stored = found.port_type or ("mask" if found.voxels.dtype == bool else "image")
    if wanted not in ARRAY_TYPES:
        return stored
    if wanted == "labels" and (stored == "mask" or _is_black_and_white(name, found)):
        return "mask"  # as labels, all of it would be one object
    # A field is no image, nor another kind of field. The caller says so.
    return stored if stored in RANKS else wanted


def _is_black_and_white(name: str, found: StoredImage) -> bool:
    """Whether a file holds a mask as ImageJ and PNG do, with the values 0 and 255 alone."""
    if found.port_type or not found.paths or found.voxels.dtype != np.uint8:
        return False
    if found.as_labels or set("sc") & set(found.axes or ""):  # pure colours hold just these too
        return False
    with blamed(name):
        return holds_only(found.voxels, 255)


def _dtype(name: str, stored: np.dtype, port_type: str, nan: float | None) -> np.dtype:
    if stored.kind not in "biuf":
        remedy = "its magnitude, or its real part" if stored.kind == "c" else "an array of numbers"
        raise InputError(f"{name}: holds {stored.name} values, not real numbers. Give {remedy}.")
    if port_type == "mask":
        return np.dtype(bool)
    if stored.kind == "b":
        return np.dtype("uint8")
    if stored.kind != "f":
        return stored.newbyteorder("=")
    dtype = np.dtype("float32" if stored.itemsize <= 4 else "float64")
    if nan is not None and abs(nan) > float(np.finfo(dtype).max):
        raise InputError(f"--nan: {nan:g} is too large for the {dtype} of {name}. Give less.")
    return np.dtype("int32") if port_type == "labels" else dtype
