"""Windows of TIFF pages that are tiled, compressed or scattered, a strip or tile at a time."""

import os
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np
import tifffile

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io.files import memory_map
from gfflow.io.files.stamps import change_stamp, fingerprint_files
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.formats.tiff.structure import missing_planes, strictly
from gfflow.io.readers.interface import Voxels
from gfflow.io.readers.raw import Raw

LARGE_BYTES = 16_000_000
"""A larger compressed strip is read from front to back, once."""
_DEFLATE = (8, 32946)


@dataclass(frozen=True)
class _Page:
    path: str
    offsets: np.ndarray
    sizes: np.ndarray
    tables: bytes | None
    first: Any
    """The page whose tags this one shares. It decodes without its file."""


@dataclass(frozen=True)
class Selection:
    """Some pages of a file."""

    series: int | None
    """None stands for every series."""
    lead: tuple[int, ...] = ()
    """The lengths of the axes that count its pages."""
    kept: tuple[range, ...] = ()
    """The indices along each of those, if not all."""

    def frames(self, file: tifffile.TiffFile) -> list[Any]:
        """tifffile's pages, with None for one that is missing."""
        chosen: Any = file.series if self.series is None else [file.series[self.series]]
        frames = [frame for series in chosen for frame in series]
        if not self.kept:
            return frames
        if len(frames) != prod(self.lead):
            raise damaged(
                file.filehandle.path, f"it has {len(frames)} of its {prod(self.lead)} pages"
            )
        numbers = np.arange(len(frames)).reshape(self.lead)[np.ix_(*self.kept)]
        return [frames[number] for number in numbers.ravel()]


def pages_of(file: tifffile.TiffFile, selection: Selection) -> list[_Page]:
    pages: list[_Page] = []
    lengths = {}
    for page in selection.frames(file):
        if page is None or not (page.offset or any(page.dataoffsets)):
            raise missing_planes(file)
        path, first = os.path.abspath(page.parent.filehandle.path), page.keyframe
        offsets, sizes = np.array(page.dataoffsets, "i8"), np.array(page.databytecounts, "i8")
        if path not in lengths:
            lengths[path] = os.path.getsize(path)
        if len(offsets) < prod(first.chunked) or len(sizes) != len(offsets):
            raise damaged(path, "it has fewer strips or tiles than its size needs")
        if (offsets + sizes).max() > lengths[path]:
            raise damaged(path, f"the data of page {len(pages) + 1} lie beyond its end")
        if first.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise InputError(f"{path}: its compression is unknown. Export it with LZW or Deflate.")
        first.decode  # noqa: B018 (made while the file is open)
        pages.append(_Page(path, offsets, sizes, page.jpegtables, first))
    return pages


@lru_cache(maxsize=4)
def _pages_again(path: str, selection: Selection, stamp: tuple[int, ...]) -> list[_Page]:
    with strictly(path) as file:
        return pages_of(file, selection)


class PageVoxels(Voxels):
    """`shape` has the axes that count pages, then those of a page."""

    def __init__(
        self, path: str, selection: Selection, shape: tuple[int, ...], pages: list[_Page]
    ) -> None:
        first = pages[0].first
        self.path, self.selection, self.shape, self.dtype = path, selection, shape, first.dtype
        self.paths = tuple(dict.fromkeys(page.path for page in pages))
        self.lead = len(shape) - len(first.shape)
        if len(pages) != prod(shape[: self.lead]):
            raise damaged(path, f"it has {len(pages)} of its {prod(shape[: self.lead])} pages")
        # A page is samples × depth × rows × columns × samples, but shows only some of those axes.
        planar = "S" in first.axes and not first.axes.endswith("S")
        self.held = (planar, "Z" in first.axes, True, True, first.axes.endswith("S"))
        self.whole = first.shaped
        rows = min(first.rowsperstrip or self.whole[2], self.whole[2])
        tile = (first.tiledepth, first.tilelength, first.tilewidth)
        self.edges = (1, *(tile if first.is_tiled else (1, rows, self.whole[3])), self.whole[4])
        shown = (edge for edge, is_held in zip(self.edges, self.held, strict=True) if is_held)
        chunks = tuple(map(min, (*(1,) * self.lead, *shown), shape))
        size = prod(self.edges) * self.dtype.itemsize
        packed = max(int(page.sizes.max()) for page in pages)
        if size > 2**16 * max(1, packed) and size > 2**30:
            raise damaged(path, "it is too short for the size in its header")
        is_plain = first.bitspersample == 8 * self.dtype.itemsize and first.fillorder == 1
        is_plain &= not first.is_subsampled and not first.is_tiled and size > LARGE_BYTES
        self.is_mapped = is_plain and first.compression == 1 and first.predictor == 1
        self.is_streamed = is_plain and first.compression in _DEFLATE and first.predictor < 3
        self.sequential = size > LARGE_BYTES and not self.is_mapped
        self.chunks = None if self.sequential or self.is_mapped else chunks
        self.cost = self.dtype.itemsize * (0.5 if first.compression == 1 else 6.0)
        self.workspace = 2 * size + packed
        if self.is_mapped or self.is_streamed:
            self.workspace = 2 * memory_map.MAP_BYTES + CompressedStream.workspace
        self._known: Any = (change_stamp(self.path), pages) if len(pages) > 1 else None
        self._kept: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": None, "_kept": None}

    def release(self) -> None:
        self._kept = None

    def read(self, window: Region) -> np.ndarray:
        stamp, known = change_stamp(self.path), self._known
        is_known = known and known[0] == stamp
        pages = known[1] if is_known else _pages_again(self.path, self.selection, stamp)
        lead, spans = window[: self.lead], iter(window[self.lead :])
        box = tuple(next(spans) if is_held else slice(0, 1) for is_held in self.held)
        out = np.empty((prod(boxes.shape_of(lead)), *boxes.shape_of(box)), self.dtype)
        for at, index in enumerate(product(*(range(span.start, span.stop) for span in lead))):
            number = int(np.ravel_multi_index(index, self.shape[: self.lead])) if index else 0
            self._read_page(pages[number], box, out[at], stamp)
        if tuple(span.stop for span in window) == self.shape:
            self.release()
        return out.reshape(boxes.shape_of(window))

    def _read_page(self, page: _Page, box: Region, out: np.ndarray, stamp: Any) -> None:
        counts = boxes.counts(self.whole, self.edges)
        with open(page.path, "rb") as file:
            for tile in boxes.tiles(boxes.snap(box, self.edges), self.edges):
                number = 0
                for span, edge, count in zip(tile, self.edges, counts, strict=True):
                    number = number * count + span.start // edge
                part = boxes.overlap(tile, box)
                target, inside = out[boxes.within(part, box)], boxes.within(part, tile)[1:]
                key, kept = (page.path, int(page.offsets[number]), stamp), self._kept
                if not page.sizes[number]:  # a sparse file
                    target[...] = page.first.nodata
                    continue
                segment = kept[1] if kept and kept[0] == key else None
                if segment is None:
                    self._kept = kept = None
                    segment = self._segment(file, page, number, tile)
                if self.sequential:
                    self._kept = key, segment
                if isinstance(segment, Raw):
                    _copy_rows(segment, page.first.predictor, inside, target)
                else:
                    target[...] = segment[inside]

    def _segment(self, file: Any, page: _Page, number: int, tile: Region) -> Any:
        """The decoded strip or tile, or the Raw of one that is too large for that."""
        offset, first = int(page.offsets[number]), page.first
        if self.is_mapped or self.is_streamed:
            shape = boxes.shape_of(boxes.overlap(tile, boxes.whole(self.whole)))
            dtype = self.dtype.newbyteorder(first.parent.byteorder)
            if self.is_mapped:
                return Raw(page.path, offset, shape, dtype)
            return Raw(page.path, 0, shape, dtype, CompressedStream(page.path, offset))
        file.seek(offset)
        content = file.read(page.sizes[number])
        if len(content) < page.sizes[number]:
            raise damaged(page.path, "a strip or tile lies beyond its end")
        return first.decode(content, number, jpegtables=page.tables, jpegheader=first.jpegheader)[
            0
        ][None]

    def fingerprint(self) -> str:
        return fingerprint_files(dict.fromkeys((self.path, *self.paths)), self.selection)


def _copy_rows(strip: Raw, predictor: int, inside: Region, target: np.ndarray) -> None:
    """With predictor 2 a row holds differences, so it is read from its start."""
    rows, step = (
        inside[2],
        max(1, memory_map.MAP_BYTES // (prod(strip.shape[3:]) * target.itemsize)),
    )
    for start in range(rows.start, rows.stop, step):
        span = slice(start, min(start + step, rows.stop))
        block = strip.read((*inside[:2], span, *boxes.whole(strip.shape[3:])))
        if predictor == 2:
            block = block.astype(target.dtype, copy=False)
            sums = block.view(f"u{block.itemsize}")
            np.cumsum(sums, axis=3, dtype=sums.dtype, out=sums)
        target[:, :, start - rows.start : span.stop - rows.start] = block[..., inside[3], inside[4]]
