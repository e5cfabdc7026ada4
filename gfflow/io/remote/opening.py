"""Opening a Zarr array or group, on disk or by URL."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore

from gfflow.core.paths import is_desktop_file, is_url
from gfflow.errors import InputError
from gfflow.io.remote.zarr_store import RemoteStore


class _TidyStore(LocalStore):
    """Zarr would warn of each file that Finder or Explorer has left in a group."""

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async for name in super().list_dir(prefix):
            if not is_desktop_file(name):
                yield name


def open_zarr(location: str) -> Any:
    """The node at a path or URL, to be read. It raises FileNotFoundError if there is none."""
    if not is_url(location):
        store = _TidyStore(Path(location), read_only=True)
        return zarr.open(store, mode="r", use_consolidated=False)
    remote = RemoteStore(location)
    try:
        # Consolidated metadata go stale when an array is rewritten, but save the web many requests.
        return zarr.open(remote, mode="r", use_consolidated=None if remote.remote.is_web else False)
    except FileNotFoundError:
        if remote.refusal:
            raise InputError(str(remote.refusal)) from None
        raise
