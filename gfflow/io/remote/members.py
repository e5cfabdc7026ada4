"""The members of a Zarr group behind a URL, also where the server lists no folders."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import takewhile
from typing import Any
from urllib.parse import unquote

from gfflow.core.paths import is_desktop_file
from gfflow.errors import InputError
from gfflow.io.remote.faults import StoreError, Unreachable
from gfflow.io.remote.files import Remote

METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
MOST_SERIES = 10_000


class Members:
    """`read` gives a metadata file, or None."""

    def __init__(self, remote: Remote, read: Callable[[str], bytes | None]) -> None:
        self.remote, self.read = remote, read
        self._named: set[str] = set()
        """The paths that the metadata of groups have named so far. A plate names "A/1"."""

    def of(self, group: str) -> list[str]:
        """The names of the arrays and groups directly in `group`."""
        prefix, names = f"{group}/" if group else "", self._listed(group)
        if names and not self.remote.is_web:
            return names
        self._named |= {prefix + path for path in self._paths(prefix)}
        below = [path[len(prefix) :] for path in self._named if path.startswith(prefix)]
        # What passes for a listing on the web is the links of any page.
        found = {*map(unquote, names), *(path.partition("/")[0] for path in below)}
        members = [name for name in sorted(found) if self._is_node(prefix + name)]
        if not (members or group) and not {*names} & {*METADATA}:
            raise InputError(
                f"{self.remote.url}: the server does not list what this group holds. Name the "
                f"array, as {self.remote.url}::NAME."
            )
        return members

    def _listed(self, group: str) -> list[str]:
        try:
            names = self.remote.names(group)
        except Unreachable:
            raise
        except StoreError:
            return []
        signs = set("?#:" if self.remote.is_web else "")
        return [name for name in names if not (is_desktop_file(name) or signs & set(name))]

    def _is_node(self, path: str) -> bool:
        if path.rpartition("/")[2] in (*METADATA, "", ".", ".."):
            return False
        return any(self.read(f"{path}/{name}") is not None for name in METADATA[:3])

    def _json(self, key: str) -> dict[str, Any]:
        with suppress(ValueError, TypeError):
            return dict(json.loads(self.read(key) or b""))
        return {}

    def _attributes(self, prefix: str) -> dict[str, Any]:
        found = self._json(f"{prefix}zarr.json").get("attributes") or self._json(f"{prefix}.zattrs")
        return dict(found.get("ome", found))

    def _paths(self, prefix: str) -> Iterator[str]:
        """What consolidated metadata, or those of OME-Zarr, say that a group holds."""
        consolidated = self._json(f"{prefix}zarr.json").get("consolidated_metadata") or {}
        yield from consolidated.get("metadata", ())
        yield from self._json(f"{prefix}.zmetadata").get("metadata", ())
        attributes = self._attributes(prefix)
        yield from (well["path"] for well in attributes.get("plate", {}).get("wells", ()))
        yield from (image["path"] for image in attributes.get("well", {}).get("images", ()))
        yield from attributes.get("labels", ())
        if "bioformats2raw.layout" in attributes and "plate" not in attributes:
            numbers = map(str, range(MOST_SERIES))
            series = self._attributes(f"{prefix}OME/").get("series")
            yield from series or takewhile(lambda name: self._is_node(prefix + name), numbers)
