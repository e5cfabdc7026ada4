"""Where all that is not an image goes: scalars, tables, meshes and partial results."""

import io
import json
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.errors import RunError
from gfflow.io.folder import Folder
from gfflow.node.ports import Mesh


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
    """An .npz file an item: its arrays, and JSON for how they nest. Nothing is pickled."""

    def __init__(self, grid: Grid, folder: Folder) -> None:
        super().__init__(grid)
        self.folder = folder

    def put(self, number: int, item: Any) -> None:
        arrays: list[np.ndarray] = []
        outline = np.frombuffer(json.dumps(_pack(item, arrays)).encode(), np.uint8)
        file = io.BytesIO()
        np.savez(file, *arrays, outline=outline)
        self.folder.write(f"{number}.npz", file.getbuffer())

    def get(self, number: int) -> Any:
        name = f"{number}.npz"
        try:
            with np.load(io.BytesIO(self.folder.read(name) or b""), allow_pickle=False) as arrays:
                return _unpack(json.loads(arrays["outline"].tobytes()), arrays)
        except (EOFError, ValueError, KeyError, zipfile.BadZipFile):
            (self.folder / name).remove()
            raise RunError(
                f"{self.folder.url}/{name} was removed or damaged. Run again to compute it."
            ) from None

    def numbers(self) -> set[int]:
        stems = [name.removesuffix(".npz") for name, size in self.folder.sizes().items() if size]
        return {int(stem) for stem in stems if stem.isdigit()}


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
