"""Long results that are made, stored and read one page at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Pages(Generic[T]):
    """A long result that never has to be in memory as a whole.

    Make one from a generator or a list, and return it, alone or inside lists, tuples and dicts.
    Each page is stored as soon as it is made. Whoever gets the result can loop over it, or take
    `pages[n]`, which reads only that page. Its arrays are read-only.

    As the annotation of a port, `Pages[Table]` and `Pages[Mesh]` say that an op takes or gives a
    table or mesh in this way. It can only loop over those that it takes. There is at least one
    page. Those of a table all have the same columns, and two tables of one length come in pages of
    equal lengths. The faces of a mesh count its vertices from the first page on, and use no vertex
    of a later one.
    """

    def __init__(self, pages: Iterable[T]) -> None:
        self._pages: Any = pages

    def __iter__(self) -> Iterator[T]:
        return iter(self._pages)

    def __len__(self) -> int:
        return len(self._pages)

    def __getitem__(self, number: int) -> T:
        page: T = self._pages[number]
        return page


def source_of(pages: Pages) -> Any:
    """What gives the pages. If they are stored, it has their size as `nbytes`."""
    return pages._pages


def set_source(pages: Pages, source: Any) -> None:
    pages._pages = source


def leaves_of(item: Any) -> Iterator[np.ndarray | Pages]:
    """The arrays and the Pages in a value that can be stored."""
    pending = [item]
    while pending:
        item = pending.pop()
        if isinstance(item, np.ndarray | Pages):
            yield item
        elif isinstance(item, list | tuple):
            pending += item
        elif isinstance(item, dict):
            pending += item.values()
        elif is_dataclass(item):
            pending += getattr(item, "__dict__", {}).values()


def held_bytes(item: Any) -> int:
    """What the arrays of a value take in memory, without those on pages."""
    return sum(leaf.nbytes for leaf in leaves_of(item) if isinstance(leaf, np.ndarray))


def whole_bytes(item: Any) -> int:
    """What the arrays of a value take in memory once its stored pages are read."""
    sized = (source_of(leaf) if isinstance(leaf, Pages) else leaf for leaf in leaves_of(item))
    return sum(getattr(each, "nbytes", 0) for each in sized)
