"""Opening a TIFF file, and refusing it if it is damaged.

tifffile goes on with what is left of a damaged file, and only logs the loss. So what it has found
is compared here with what the file declares.
"""

import json
import logging
import os
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any
from xml.etree import ElementTree

import tifffile

from gfflow.errors import InputError
from gfflow.io.readers.errors import damaged

_BASELINE_TAGS = range(254, 1000)
"""The tags that say what the pixels are. A lost private tag costs at most a calibration."""


@contextmanager
def strictly(path: str) -> Iterator[tifffile.TiffFile]:
    """The open file, unless it holds less than it declares."""
    with _quietly(), tifffile.TiffFile(path) as file:
        if not file.series:
            raise damaged(path, "it has no page")
        for page in {id(each.keyframe): each.keyframe for each in file.series}.values():
            _check_tags(path, file, page)
        _check_description(path, file)
        _check_chain(path, file)
        yield file


@contextmanager
def _quietly() -> Iterator[None]:
    """Drop what tifffile logs in this thread."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def is_of_another(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_of_another)
    try:
        yield
    finally:
        logger.removeFilter(is_of_another)


def _check_tags(path: str, file: tifffile.TiffFile, page: Any) -> None:
    """tifffile leaves out a tag whose value lies beyond the end of the file."""
    if page.parent is not file:
        return
    layout, handle = file.tiff, file.filehandle
    handle.seek(page.offset)
    [count] = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    entries = handle.read(count * layout.tagsize)
    for at in range(0, len(entries), layout.tagsize):
        [code] = struct.unpack_from(f"{file.byteorder}H", entries, at)
        if code in _BASELINE_TAGS and code not in page.tags:
            raise damaged(path, f"its tag {code} cannot be read")
    has_sizes = bool({279, 325, 514} & set(page.tags.keys()))
    if not page.dataoffsets or (not has_sizes and page.compression > 1):
        raise damaged(path, "it does not say where its pixels are")


def _check_description(path: str, file: tifffile.TiffFile) -> None:
    """Where the pages do not make the shape that is declared, tifffile takes them one by one."""
    if file.is_shaped:
        for series in file.series:
            text = series.keyframe.shaped_description or ""
            declared = json.loads(text)["shape"] if text.startswith("{") else series.shape
            if series.kind != "shaped" or prod(declared) != prod(series.shape):
                raise damaged(path, "its pages do not make the shape in its description")
    elif file.series[0].kind == "generic" and file.is_imagej:
        raise damaged(path, "its pages do not make the shape in its description")
    elif file.series[0].kind not in ("ome", "mmstack") and absent_files(file, _ome_root(file)):
        raise missing_planes(file)


def _check_chain(path: str, file: tifffile.TiffFile) -> None:
    """The last page that was found must say that it is the last."""
    is_one_block = len(file.series) == 1 and file.series[0].dataoffset is not None
    if file.is_ndpi or file.is_scanimage or (is_one_block and _counts_its_pages(file)):
        return
    file.filehandle.seek(file.pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise damaged(path, f"page {len(file.pages) + 1} lies beyond its end")


def _counts_its_pages(file: tifffile.TiffFile) -> bool:
    """Whether the size of the image is declared, and does not follow from the pages found."""
    series = file.series[0]
    return series.kind not in ("generic", "uniform") and series.shape != series.keyframe.shape


def _ome_root(file: tifffile.TiffFile) -> ElementTree.Element:
    return ElementTree.fromstring(file.ome_metadata or "<OME/>")


def absent_files(file: tifffile.TiffFile, within: ElementTree.Element, own: str = "") -> list[str]:
    """The other files that a part of the OME-XML names, but that are not beside this one."""
    own = own or within.get("UUID", "")
    names = {e.get("FileName", "") for e in within.iterfind(".//{*}UUID") if e.text != own}
    folder = file.filehandle.dirname
    return sorted(name for name in names if name and not os.path.isfile(f"{folder}/{name}"))


def missing_planes(file: tifffile.TiffFile) -> InputError:
    path = file.filehandle.path
    if absent := absent_files(file, _ome_root(file)):
        return InputError(f"{path}: needs {absent[0]}, which is missing. Put it beside this file.")
    return damaged(path, "some of its planes are missing")
