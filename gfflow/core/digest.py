"""The hash from which keys are made."""

import hashlib
from typing import Any


def digest(*parts: Any) -> str:
    """A key that is the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
