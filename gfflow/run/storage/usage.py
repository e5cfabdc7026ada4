"""A running total of the cache's size, so that a run need not read every entry to learn it."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass

from gfflow.io.files.folder import Folder

FORMAT = 1
TRUSTED_SECONDS = 3600
"""A total drifts, as when entries are deleted by hand. After this long they are counted anew."""
_NAME = "usage.json"


@dataclass(frozen=True)
class Usage:
    """Change it under the cache's lock. It is only a hint: without it, the entries are counted."""

    root: Folder

    def total(self) -> int | None:
        """The bytes of all entries; None if they have to be counted."""
        found = self._read()
        return found[0] if found else None

    def counted(self, total: int) -> None:
        self._write(total, time.time())

    def add(self, change: int) -> None:
        if found := self._read():
            self._write(found[0] + change, found[1])

    def _read(self) -> tuple[int, float] | None:
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            about = json.loads(self.root.read(_NAME) or b"")
            total, counted = int(about["bytes"]), float(about["counted"])
            is_recent = abs(time.time() - counted) < TRUSTED_SECONDS
            if about["gfflow_usage"] == FORMAT and total >= 0 and is_recent:
                return total, counted
        return None

    def _write(self, total: int, counted: float) -> None:
        about = {"gfflow_usage": FORMAT, "bytes": total, "counted": counted}
        try:
            self.root.write(_NAME, json.dumps(about).encode())
        except OSError:  # a full disk must not stop an eviction, nor leave a wrong total
            (self.root / _NAME).remove()
