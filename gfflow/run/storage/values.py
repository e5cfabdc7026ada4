"""Where all that is not an image goes: scalars, tables, meshes and partial results."""

import io
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

from gfflow.core.grid import Grid
from gfflow.errors import RunError
from gfflow.io.folder import Folder
from gfflow.node.ports import Mesh
from gfflow.run.storage.damage import Damaged

_COMMENT = b"\x10\0"
"""The length of a ZIP file's comment, which is its last field but for the comment itself."""


class ValueStore(ABC):
    """Numbered items: one for each time point and channel of `grid`, or for each block."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @abstractmethod
    def put(self, number: int, item: Any) -> None: ...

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
    """Gives copies in the forms that a folder would, so that the cache changes no result."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self._items: dict[int, Any] = {}

    def put(self, number: int, item: Any) -> None:
        arrays: list[np.ndarray] = []
        self._items[number] = _pack(item, arrays), arrays

    def get(self, number: int) -> Any:
        outline, arrays = self._items[number]
        return _unpack(outline, {f"arr_{n}": array.copy() for n, array in enumerate(arrays)})

    def numbers(self) -> set[int]:
        return set(self._items)


class FolderValueStore(ValueStore):
    """An .npz file an item: its arrays, and JSON for how they nest. Nothing is pickled.

    The comment of the ZIP file is the XXH3 of all before it, seeded with the key and the number.
    """

    def __init__(self, grid: Grid, folder: Folder) -> None:
        super().__init__(grid)
        self.folder = folder

    def put(self, number: int, item: Any) -> None:
        arrays: list[np.ndarray] = []
        outline = np.frombuffer(json.dumps(_pack(item, arrays)).encode(), np.uint8)
        file = io.BytesIO()
        np.savez(file, *arrays, outline=outline)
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
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return _unpack(json.loads(arrays["outline"].tobytes()), arrays)

    def pieces(self) -> list[str]:
        return [
            n for n, size in self.folder.sizes().items() if size and re.fullmatch(r"\d+\.npz", n)
        ]

    def is_sound(self, name: str) -> bool:
        return self._content(name) is not None

    def numbers(self) -> set[int]:
        return {int(name.removesuffix(".npz")) for name in self.pieces()}


def _pack(item: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(item, np.ndarray | np.generic) and item.dtype != object:
        arrays.append(np.asarray(item))
        return {"array" if isinstance(item, np.ndarray) else "number": len(arrays) - 1}
    if isinstance(item, np.ndarray) and all(isinstance(part, str) for part in item.flat):
        return _pack(item.astype(str), arrays)
    if isinstance(item, Mesh):
        return {"mesh": _pack([item.vertices, item.faces], arrays)}
    if isinstance(item, dict):
        return {"dict": _pack([list(pair) for pair in item.items()], arrays)}
    if isinstance(item, tuple):
        return {"tuple": _pack(list(item), arrays)}
    if isinstance(item, list):
        return [_pack(part, arrays) for part in item]
    if item is None or isinstance(item, int | float | str):
        return item
    raise RunError(
        f"An op returned a {type(item).__name__} that cannot be stored. Return numbers, text, "
        "arrays of them, and lists, tuples and dicts of those."
    )


def _unpack(outline: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(outline, list):
        return [_unpack(part, arrays) for part in outline]
    if not isinstance(outline, dict):
        return outline
    [(form, inner)] = outline.items()
    if form in ("array", "number"):
        array = arrays[f"arr_{inner}"]
        return array if form == "array" else array[()]
    parts = _unpack(inner, arrays)
    return Mesh(*parts) if form == "mesh" else dict(parts) if form == "dict" else tuple(parts)
