"""Windows of TIFF pages that are tiled, compressed or scattered, a strip or tile at a time."""

import logging
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.errors import InputError
from gfflow.io import memory_map
from gfflow.io.readers.compressed_stream import CompressedStream
from gfflow.io.readers.errors import damaged
from gfflow.io.readers.interface import Voxels
from gfflow.io.readers.raw import Raw
from gfflow.io.source import change_stamp, fingerprint_files

LARGE_BYTES = 16_000_000
"""A larger compressed strip is read from front to back, once."""
_LOG_LOCK = threading.RLock()
_DEFLATE = (8, 32946)
_LOSSES = re.compile(
    r"corrupt|missing|invalid (page )?offset|cannot be reshaped|does not match|series failed"
    r"|invalid (shape|metadata)|failed to (read|reshape)|incorrect (Strip|Tile)|invalid circular"
    r"|TiffTag \d{3} .*invalid",
    re.IGNORECASE,
)


@contextmanager
def strictly(path: str) -> Iterator[tifffile.TiffFile]:
    """The open file. Where tifffile would log a loss and go on with what is left, this raises."""
    thread, losses = threading.get_ident(), []

    def catch(record: logging.LogRecord) -> bool:
        if record.thread == thread and (loss := _LOSSES.search(record.getMessage())):
            losses.append(re.sub(r"<.*?> ?", "", loss.string))
        return record.thread != thread

    with _listening(catch), tifffile.TiffFile(path) as file:
        if file.series and not losses:
            _check_chain(path, file)
            yield file
        elif not losses:
            losses.append("it has no page")
    if losses:
        raise damaged(path, losses[0][:200])


@contextmanager
def _listening(catch: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Filter tifffile's log, even if the user has silenced it."""
    logger = logging.getLogger("tifffile")
    with _LOG_LOCK:
        level, disabled, logger.disabled = logger.level, logger.disabled, False
        logger.setLevel(logging.WARNING)
        logger.addFilter(catch)
        try:
            yield
        finally:
            logger.removeFilter(catch)
            logger.setLevel(level)
            logger.disabled = disabled


def _check_chain(path: str, file: tifffile.TiffFile) -> None:
    """The last page that was found must say that it is the last."""
    if file.is_ndpi or file.is_scanimage or file.series[0].dataoffset is not None:
        return
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise damaged(path, f"page {len(file.pages) + 1} lies beyond its end")


@dataclass(frozen=True)
class _Page:
    path: str
    offsets: np.ndarray
    sizes: np.ndarray
    tables: bytes | None
    first: Any
    """The page whose tags this one shares. It decodes without its file."""


def pages_of(file: tifffile.TiffFile, number: int | None) -> list[_Page]:
    """The pages of a series, or of all."""
    chosen: Any = file.series if number is None else file.series[number : number + 1]
    pages: list[_Page] = []
    lengths = {}
    for page in (page for series in chosen for page in series):
        if page is None:
            raise damaged(file.filehandle.path, "some of its planes are missing")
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
def _pages_again(path: str, number: int | None, stamp: tuple[int, ...]) -> list[_Page]:
    with strictly(path) as file:
        return pages_of(file, number)


class Pages(Voxels):
    """`shape` has the axes that count pages, then those of a page."""

    def __init__(
        self, path: str, number: int | None, shape: tuple[int, ...], pages: list[_Page]
    ) -> None:
        first = pages[0].first
        self.path, self.number, self.shape, self.dtype = path, number, shape, first.dtype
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
        pages = known[1] if is_known else _pages_again(self.path, self.number, stamp)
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
        return fingerprint_files(map(Path, dict.fromkeys((self.path, *self.paths))), self.number)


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
