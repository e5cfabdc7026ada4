"""Where all that is not an image goes: scalars, tables, meshes and partial results."""

import io
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

from gfflow.core.grid import Grid
from gfflow.io.files.folder import Folder
from gfflow.run.storage.damage import Damaged
from gfflow.run.storage.packing import Packed, pack, unpack
from gfflow.run.storage.page_stores import PageBudget, PageStore

_COMMENT = b"\x10\0"
"""The length of a ZIP file's comment, which is its last field but for the comment itself."""
_PAGE_INDEX = "book"
"""The member of an .npz file that says where its pages are."""


class ValueStore(ABC):
    """Numbered items: one for each time point and channel of `grid`, or for each block."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @abstractmethod
    def page_store(self, number: int) -> PageStore:
        """A place for the Pages of an item while it is being made."""

    @abstractmethod
    def put(self, number: int, item: Any, page_store: PageStore | None = None) -> None:
        """Store an item, some of whose Pages may be in its `page_store` already."""

    @abstractmethod
    def get(self, number: int) -> Any: ...

    @abstractmethod
    def numbers(self) -> set[int]:
        """Those of the items that are there."""

    def of(self, item: Mapping[str, int]) -> Any:
        """The item of a time point and channel."""
        return self.get(self.grid.batch_number(item))

    def items(self) -> list[Any]:
        return [self.of(item) for item in self.grid.batch_indices()]

    def is_complete(self) -> bool:
        return len(self.numbers()) == prod(self.grid.batch.values())


class MemoryValueStore(ValueStore):
    """Gives copies in the forms that a folder would, so that the cache changes no result.

    Pages beyond the `allowance` go to the folder of the store that `overflow` gives.
    """

    def __init__(
        self, grid: Grid, allowance: PageBudget, overflow: Callable[[], "FolderValueStore"]
    ) -> None:
        super().__init__(grid)
        self._allowance, self._overflow = allowance, overflow
        self._items: dict[int, tuple[Packed, PageStore]] = {}

    def page_store(self, number: int) -> PageStore:
        return PageStore(number, self._overflow, self._allowance)

    def put(self, number: int, item: Any, page_store: PageStore | None = None) -> None:
        page_store = self.page_store(number) if page_store is None else page_store
        outline, arrays = pack(item, page_store.place_of)
        page_store.contents()
        self._items[number] = (outline, [array.copy() for array in arrays]), page_store

    def get(self, number: int) -> Any:
        (outline, arrays), page_store = self._items[number]
        return unpack(outline, [array.copy() for array in arrays], page_store.pages_at)

    def numbers(self) -> set[int]:
        return {n for n, (_, pages) in list(self._items.items()) if not pages.is_damaged}


class FolderValueStore(ValueStore):
    """An .npz file an item: its arrays, and JSON for how they nest. Nothing is pickled.

    The comment of the ZIP file is the XXH3 of all before it, seeded with the key and the number.
    The item's Pages lie in files beside it, which are written first.
    """

    def __init__(self, grid: Grid, folder: Folder) -> None:
        super().__init__(grid)
        self.folder = folder

    def page_store(self, number: int) -> PageStore:
        return PageStore(number, lambda: self)

    def put(self, number: int, item: Any, page_store: PageStore | None = None) -> None:
        page_store = self.page_store(number) if page_store is None else page_store
        outline, arrays = pack(item, page_store.place_of)
        texts: dict[str, Any] = {"outline": _as_bytes(outline)}
        if contents := page_store.contents():
            texts[_PAGE_INDEX] = _as_bytes(contents)
        file = io.BytesIO()
        np.savez(file, *arrays, **texts)
        file.seek(-len(_COMMENT), io.SEEK_END)
        file.write(_COMMENT)
        file.write(self._checksum(name := f"{number}.npz", file.getvalue()))
        self.folder.write(name, file.getbuffer())

    def _checksum(self, name: str, content: bytes | memoryview) -> bytes:
        key = self.folder.url.rsplit("/", 2)[-2]
        return xxh3_64_hexdigest(content, xxh3_64_intdigest(f"{key}/{name}".encode())).encode()

    def _content(self, name: str) -> bytes | None:
        content = self.folder.read(name) or b""
        return content if content[-16:] == self._checksum(name, memoryview(content)[:-16]) else None

    def get(self, number: int) -> Any:
        if (content := self._content(name := f"{number}.npz")) is None:
            raise Damaged(self, name)
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            count = sum(member.startswith("arr_") for member in file.files)
            arrays = [file[f"arr_{n}"] for n in range(count)]
            pages_at = self._page_store_in(file, number).pages_at
            return unpack(json.loads(file["outline"].tobytes()), arrays, pages_at)

    def _page_store_in(self, file: Any, number: int) -> PageStore:
        if _PAGE_INDEX not in file.files:
            return self.page_store(number)
        return PageStore.opened(number, self, json.loads(file[_PAGE_INDEX].tobytes()))

    def pieces(self) -> list[str]:
        sizes = self.folder.sizes()
        return [name for name in sizes if sizes[name] and re.fullmatch(r"\d+\.npz", name)]

    def is_sound(self, name: str) -> bool:
        if (content := self._content(name)) is None:
            return False
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            page_store = self._page_store_in(file, int(name.removesuffix(".npz")))
        try:
            for number in range(len(page_store)):
                page_store.page(number)
        except Damaged:
            return False
        return True

    def numbers(self) -> set[int]:
        return {int(name.removesuffix(".npz")) for name in self.pieces()}


def _as_bytes(plain: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(plain).encode(), np.uint8)
