"""Where the Pages of one stored item go: into RAM while there is room, and else into files."""

import threading
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from gfflow.core.pages import Pages, leaves_of, set_source, source_of
from gfflow.run.storage import page_files
from gfflow.run.storage.damage import Checked, Damaged
from gfflow.run.storage.packing import Packed, pack, unpack

FILE_BYTES = 2**21
"""Pages are gathered until they fill this much."""
_PAGE_BYTES = 500
"""What a page takes in RAM beside its arrays."""


class PageBudget:
    """The bytes of RAM that all pages of a run may take together."""

    def __init__(self, total: int = 0) -> None:
        self.total, self.used = total, 0
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return PageBudget, (self.total,)

    def take(self, count: int) -> bool:
        with self._lock:
            fits = self.used + count <= self.total
            self.used += count * fits
        return fits

    def give_back(self, count: int) -> None:
        with self._lock:
            self.used -= count


class PageStore:
    """All pages of the item `number`, numbered in one sequence.

    `open_store` gives the store in whose folder the files lie. It is called only if there are any.
    """

    def __init__(
        self,
        number: int,
        open_store: Callable[[], Checked],
        allowance: PageBudget | None = None,
    ) -> None:
        self.number = number
        self.is_damaged = False
        self._open_store = open_store
        self._store: Checked | None = None
        self._allowance = allowance
        self._firsts = [0]
        """The first page of each group of pages."""
        self._groups: list[Any] = [[]]
        """Each is a list of packed pages, or the name and size of a file. The last is open."""
        self._open_bytes = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open_store": None, "_allowance": None}

    @classmethod
    def opened(cls, number: int, store: Checked, contents: Any) -> "PageStore":
        page_store = cls(number, lambda: store)
        page_store._store, page_store._firsts, page_store._groups = store, contents[0], contents[1]
        return page_store

    def contents(self) -> Any:
        """Store the last pages too. Gives what `opened` takes, or None if there is no page."""
        self._close_group()
        return [self._firsts, self._groups] if len(self) else None

    def __len__(self) -> int:
        return self._firsts[-1] + len(self._groups[-1])

    def take_in(self, item: Any) -> None:
        """Store the Pages in `item` that are not stored yet. They then read from here."""
        for leaf in leaves_of(item):
            if isinstance(leaf, Pages) and not isinstance(source_of(leaf), _PageRange):
                self.place_of(leaf)

    def place_of(self, pages: Pages) -> list[int]:
        """Store `pages`, unless they are here already. Gives what `pages_at` takes."""
        span = source_of(pages)
        if not (isinstance(span, _PageRange) and span.page_store is self):
            first = len(self)
            size = sum(self._append(page) for page in pages)
            set_source(pages, span := _PageRange(self, first, len(self) - first, size))
        return [span.first, span.count, span.nbytes]

    def pages_at(self, place: list[int]) -> Pages:
        return Pages(_PageRange(self, *place))

    def _append(self, page: Any) -> int:
        outline, arrays = pack(page)
        arrays = [np.array(array, order="C") for array in arrays]  # an op may reuse its own
        for array in arrays:
            array.flags.writeable = False
        size = sum(array.nbytes for array in arrays)
        self._groups[-1].append((outline, arrays))
        self._open_bytes += size + _PAGE_BYTES
        if self._open_bytes >= FILE_BYTES:
            self._close_group()
        return size

    def _close_group(self) -> None:
        if not (pages := self._groups[-1]):
            return
        count = len(self)
        if self._allowance and self._allowance.take(self._open_bytes):
            weakref.finalize(self, self._allowance.give_back, self._open_bytes)
        else:
            store = self._store = self._store or self._open_store()
            seed = self._seed(store, self._firsts[-1])
            self._groups[-1] = page_files.write(store.folder, str(self.number), pages, seed)
        self._firsts.append(count)
        self._groups.append([])
        self._open_bytes = 0

    def _seed(self, store: Checked, page: int) -> int:
        key = store.folder.url.rsplit("/", 2)[-2]
        return (xxh3_64_intdigest(f"{key}/{self.number}".encode()) >> 1) + page

    def page(self, number: int) -> Any:
        k = bisect_right(self._firsts, number) - 1
        first, group = self._firsts[k], self._groups[k]
        if not isinstance(group[0], str):
            return unpack(*group[number - first])
        assert self._store
        where = self._store.folder, group[0], group[1], number - first
        packed: Packed | None = page_files.read(*where, self._seed(self._store, first))
        if packed is None:
            self.is_damaged = True
            raise Damaged(self._store, f"{self.number}.npz")
        return unpack(*packed)


@dataclass(frozen=True)
class _PageRange:
    """The pages of a store that belong to one `Pages`."""

    page_store: PageStore
    first: int
    count: int
    nbytes: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> Any:
        return self.page_store.page(range(self.first, self.first + self.count)[number])

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(self.count))
