"""Chunks of Zarr 2 whose names do not follow the array's metadata.

OME-Zarr 0.2 put chunks into folders (0/1/2) before Zarr had a field to say so (its default is
0.1.2). Such a chunk would be taken as absent, and be read as the fill value.
"""

from typing import Any

import zarr
from zarr.storage import StorePath, WrapperStore


def other_key(key: str) -> str:
    """The name of a chunk with the other separator."""
    return key.replace(".", "/") if "." in key else key.replace("/", ".")


class _EitherKey(WrapperStore):
    """Looks for an absent chunk under its other name, until one name is seen to be in use."""

    prefix = ""
    is_other: bool | None = None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        names = {False: key, True: self.prefix + other_key(key.removeprefix(self.prefix))}
        for is_other in names if self.is_other is None else [self.is_other]:
            content = await self._store.get(names[is_other], prototype, byte_range)
            if content is not None:
                self.is_other = is_other
                return content
        return None


def with_either_separator(array: zarr.Array) -> zarr.Array:
    """`array`, for reading its voxels."""
    if array.metadata.zarr_format != 2 or array.ndim < 2:
        return array
    store = _EitherKey(array.store)
    store.prefix = f"{array.path}/" if array.path else ""
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))
