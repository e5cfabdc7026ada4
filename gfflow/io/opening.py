"""From whatever a user hands over, to a Source."""

import os
from typing import Any

from gfflow.io.readers.interface import ReadOptions
from gfflow.io.source import Source

__all__ = ["ReadOptions", "open_source"]


def open_source(given: Any, options: ReadOptions, port_type: str | None = None) -> Source:
    """Open a path or wrap an array. `kind` is the port type that the graph wants of it.

    Of a file, only the header is read.
    """
    if isinstance(given, str | os.PathLike):
        from gfflow.io.readers.dispatch import find
        from gfflow.io.readers.ordered_source import OrderedSource

        return OrderedSource(*find(os.fsdecode(given), options), options, port_type)
    from gfflow.io.readers.python_arrays import open_array

    return open_array(given, options, port_type)
