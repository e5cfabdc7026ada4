"""From whatever a user hands over, to a Source."""

import os
from functools import partial
from typing import Any

from gfflow.errors import InputError
from gfflow.io.files import changes
from gfflow.io.parts import box_of, cut, pick_channels
from gfflow.io.readers.interface import ReadOptions
from gfflow.io.source import Source

__all__ = ["ReadOptions", "open_source"]


def open_source(given: Any, options: ReadOptions, port_type: str | None = None) -> Source:
    """Open a path or wrap an array. `port_type` is the port type that the graph wants of it.

    Of a file, only the header is read.
    """
    return changes.opened(given, partial(_open, options=options, port_type=port_type))


def _open(given: Any, options: ReadOptions, port_type: str | None) -> Source:
    if named := [name for name in options.channels if name]:
        raise InputError(
            f'--channel: "{named[0]}" names an input of a graph, but here is only one image. '
            "Give just the channel."
        )
    source = _open_whole(given, options.whole, port_type)
    if options.channel:
        source = pick_channels(source, options.channels[None], "the image")
    if options.region:
        source = cut(source, box_of(options.region, source.spec.grid, "the image"))
    return source


def _open_whole(given: Any, options: ReadOptions, port_type: str | None) -> Source:
    if isinstance(given, str | os.PathLike):
        from gfflow.io.readers.dispatch import find
        from gfflow.io.readers.ordered_source import OrderedSource

        return OrderedSource(*find(os.fsdecode(given), options), options, port_type)
    from gfflow.io.readers.python_arrays import open_array

    return open_array(given, options, port_type)
