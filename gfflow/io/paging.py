"""Tables and meshes, from pages to one piece and back."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from gfflow.core.pages import Pages
from gfflow.node.ports import Mesh

PAGE_ROWS = 2**15
"""The rows of a table, or the vertices or faces of a mesh, that are worked on at a time."""

Columns = dict[str, np.ndarray]


def length_of(table: Mapping[str, Any]) -> int:
    """The rows of a table in one piece."""
    return len(next(iter(table.values()), ()))


def stacked(parts: list[np.ndarray]) -> np.ndarray:
    """One column from its parts. An empty part has no say in the dtype."""
    return np.concatenate([part for part in parts if len(part)] or parts[:1])


def as_whole(item: Any) -> Any:
    """A table or mesh in one piece."""
    if not isinstance(item, Pages):
        return item
    pages = list(item)
    if isinstance(pages[0], Mesh):
        return Mesh(stacked([p.vertices for p in pages]), stacked([p.faces for p in pages]))
    return joined_tables(pages)


def joined_tables(tables: list[Columns]) -> Columns:
    return {name: stacked([table[name] for table in tables]) for name in tables[0]}


def as_stored(item: Any) -> Iterable[Any]:
    """The pages of a table or mesh, of any lengths. One in one piece is a single page."""
    return item if isinstance(item, Pages) else [item]


def first_page(item: Any) -> Any:
    return next(iter(as_stored(item)))


def pages_of(item: Any) -> Iterator[Any]:
    """A table or mesh as at least one page. Tables of equal length are cut at the same rows."""
    rest = iter(as_stored(item))
    pages = chain([first := next(rest)], rest)
    return _mesh_pages(pages) if isinstance(first, Mesh) else table_pages(pages)


def repaged(item: Any) -> Pages:
    """The `pages_of` a table or mesh, for any number of loops."""
    return Pages(_Repaged(item))


class _Repaged:
    def __init__(self, item: Any) -> None:
        self.item = item

    def __iter__(self) -> Iterator[Any]:
        return pages_of(self.item)


def _mesh_pages(meshes: Iterable[Mesh]) -> Iterator[Mesh]:
    for mesh in meshes:
        vertices, faces = np.asarray(mesh.vertices), np.asarray(mesh.faces)
        for start in range(0, len(vertices) or 1, PAGE_ROWS):
            yield Mesh(vertices[start : start + PAGE_ROWS], faces[:0])
        for start in range(0, len(faces), PAGE_ROWS):
            yield Mesh(vertices[:0], faces[start : start + PAGE_ROWS])


def table_pages(tables: Iterable[Mapping[str, Any]], rows: int | None = None) -> Iterator[Columns]:
    """The same rows on pages of `rows` each, but for the last."""
    rows = rows or PAGE_ROWS
    waiting: list[Columns] = []
    count, is_first = 0, True
    for table in tables:
        columns = {name: np.asarray(column) for name, column in table.items()}
        at, length = 0, length_of(columns)
        if not length and not waiting:
            waiting.append(columns)
        while at < length:
            stop = min(length, at + rows - count)
            waiting.append({name: column[at:stop] for name, column in columns.items()})
            count, at = count + stop - at, stop
            if count == rows:
                yield joined_tables(waiting)
                waiting, count, is_first = [], 0, False
    if count or is_first:
        yield joined_tables(waiting)
