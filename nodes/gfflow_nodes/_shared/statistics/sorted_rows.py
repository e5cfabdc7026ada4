"""Sorting and joining more rows than fit in memory, as the partial result of a reduction.

Rows are gathered until there are too many. They are then joined and put on pages, as one sorted
*batch*. At the end, all batches are read side by side, one range of keys after the other.
"""

from collections.abc import Callable, Iterator
from math import prod
from typing import Any

import numpy as np

from gfflow import Context, Pages

KeyedRows = dict[str, np.ndarray]
"""By name, an array whose last axis has an entry for each row. The first holds the keys, sorted."""
Join = Callable[..., KeyedRows]
"""Makes one `KeyedRows` of several. It must treat the rows of each key on their own."""
SortedBatch = tuple[Pages, np.ndarray]
"""Its pages, and `_MARKS` evenly spaced keys of each, starting with the first."""
GatheredRows = tuple[list[KeyedRows], list[SortedBatch]]
"""The rows that are in memory, of which there is at least one set, and those on pages."""

LOOSE_BYTES = 2**21
PAGE_BYTES = 2**17
RANGE_BYTES = 2**22
"""About so much is joined at a time at the end."""
_MARKS = 16
_KEPT_PAGES = 128
"""Beyond so many, a page that reaches into the next range is read again, and not kept."""


def working_bytes(ctx: Context) -> int:
    """For `holds`: what the rows of one range take, with all copies."""
    return min(8 * RANGE_BYTES, 4 * prod(ctx.shape))


def keys_of(rows: KeyedRows) -> np.ndarray:
    return next(iter(rows.values()))


def in_order(*parts: KeyedRows) -> KeyedRows:
    """A `Join` that keeps every row."""
    rows = {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}
    if len(rows) == 1:
        keys_of(rows).sort(kind="stable")
        return rows
    order = np.argsort(keys_of(rows), kind="stable")
    return {name: column.take(order, -1) for name, column in rows.items()}


def _bytes(*parts: KeyedRows) -> int:
    return sum(column.nbytes for rows in parts for column in rows.values())


def _cut(rows: KeyedRows, start: int, stop: int | None) -> KeyedRows:
    return {name: column[..., start:stop] for name, column in rows.items()}


def _batch(rows: KeyedRows) -> SortedBatch:
    keys = keys_of(rows)
    step = max(1, PAGE_BYTES * len(keys) // (_MARKS * _bytes(rows)))
    starts = range(0, len(keys), _MARKS * step)
    return Pages([_cut(rows, at, at + _MARKS * step) for at in starts]), keys[::step].copy()


def gathered(rows: KeyedRows) -> GatheredRows:
    """The partial result for the sorted `rows` of one tile."""
    if _bytes(rows) <= LOOSE_BYTES // 2:
        return [rows], []
    return [{name: column[..., :0].copy() for name, column in rows.items()}], [_batch(rows)]


def merged(a: GatheredRows, b: GatheredRows, join: Join) -> GatheredRows:
    loose, batches = a[0] + b[0], a[1] + b[1]
    if _bytes(*loose) <= LOOSE_BYTES and len(loose) <= 32:
        return loose, batches
    loose, more = gathered(join(*loose))
    return loose, batches + more


def in_ranges(total: GatheredRows, join: Join) -> Iterator[KeyedRows]:
    """The joined rows in the order of their keys, as at least one part."""
    for (rows,) in in_same_ranges([total], [join]):
        yield rows


def in_same_ranges(totals: list[GatheredRows], joins: list[Join]) -> Iterator[list[KeyedRows]]:
    """For each range of keys in turn, the joined rows of each of `totals`."""
    readers = [_RangeReader(total, join) for total, join in zip(totals, joins, strict=True)]
    marks = [marks for _, batches in totals for _, marks in batches]
    step = _MARKS * RANGE_BYTES // PAGE_BYTES
    ends = np.unique(np.sort(np.concatenate(marks))[step::step]) if marks else ()
    for end in (*ends, None):
        yield [reader.before(end) for reader in readers]


class _RangeReader:
    def __init__(self, total: GatheredRows, join: Join) -> None:
        loose, batches = total
        self.join, self.start = join, None
        self.loose = loose[0] if len(loose) == 1 else join(*loose)
        firsts = [
            (key, k, n)
            for k, (_, marks) in enumerate(batches)
            for n, key in enumerate(marks[::_MARKS].tolist())
        ]
        self.unread = [(key, batches[k][0], n) for key, k, n in sorted(firsts, reverse=True)]
        self.open: list[tuple[Pages, int, KeyedRows | None]] = []

    def before(self, end: Any) -> KeyedRows:
        """The rows from the last `end` to this one. None stands for no end."""
        while self.unread and (end is None or self.unread[-1][0] < int(end)):
            self.open.append((*self.unread.pop()[1:], None))
        parts, self.open, reached = [self._within(self.loose, end)], [], self.open
        for pages, number, kept in reached:
            rows = kept or pages[number]
            part = self._within(rows, end)
            if len(keys_of(part)) < len(keys_of(rows)):  # so that the rest of the page can go
                part = {name: column.copy() for name, column in part.items()}
            parts.append(part)
            if end is not None and keys_of(rows)[-1] >= end:
                self.open.append((pages, number, rows if len(self.open) < _KEPT_PAGES else None))
        self.start = end
        return parts[0] if len(parts) == 1 else self.join(*parts)

    def _within(self, rows: KeyedRows, end: Any) -> KeyedRows:
        keys = keys_of(rows)
        first = 0 if self.start is None else int(np.searchsorted(keys, self.start))
        return _cut(rows, first, None if end is None else int(np.searchsorted(keys, end)))
