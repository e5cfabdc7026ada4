"""A value as its arrays, and JSON for how they nest. Nothing is pickled."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gfflow.core.pages import Pages
from gfflow.errors import RunError
from gfflow.node.ports import Mesh

Packed = tuple[Any, list[np.ndarray]]
"""The outline of a value, and the arrays to which it refers by number."""


def pack(item: Any, place_of: Callable[[Pages], Any] | None = None) -> Packed:
    """`place_of` stores Pages, and says where they are."""
    arrays: list[np.ndarray] = []
    return _outline(item, arrays, place_of), arrays


def _outline(item: Any, arrays: list[np.ndarray], place_of: Callable[[Pages], Any] | None) -> Any:
    if isinstance(item, np.ndarray | np.generic) and item.dtype != object:
        arrays.append(np.asarray(item))
        return {"array" if isinstance(item, np.ndarray) else "number": len(arrays) - 1}
    if isinstance(item, np.ndarray) and all(isinstance(part, str) for part in item.flat):
        return _outline(item.astype(str), arrays, place_of)
    if isinstance(item, Mesh):
        return {"mesh": _outline([item.vertices, item.faces], arrays, place_of)}
    if isinstance(item, dict):
        return {"dict": _outline([list(pair) for pair in item.items()], arrays, place_of)}
    if isinstance(item, tuple):
        return {"tuple": _outline(list(item), arrays, place_of)}
    if isinstance(item, list):
        return [_outline(part, arrays, place_of) for part in item]
    if isinstance(item, Pages) and place_of:
        return {"pages": place_of(item)}
    if item is None or isinstance(item, int | float | str):
        return item
    raise RunError(
        f"An op returned a {type(item).__name__} that cannot be stored. Return numbers, text, "
        "arrays of them, and lists, tuples and dicts of those."
    )


def unpack(
    outline: Any, arrays: Sequence[np.ndarray], pages_at: Callable[[Any], Pages] | None = None
) -> Any:
    if isinstance(outline, list):
        return [unpack(part, arrays, pages_at) for part in outline]
    if not isinstance(outline, dict):
        return outline
    [(form, inner)] = outline.items()
    if form in ("array", "number"):
        return arrays[inner] if form == "array" else arrays[inner][()]
    if form == "pages" and pages_at:
        return pages_at(inner)
    parts = unpack(inner, arrays, pages_at)
    return Mesh(*parts) if form == "mesh" else dict(parts) if form == "dict" else tuple(parts)
