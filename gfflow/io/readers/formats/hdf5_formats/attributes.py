"""Attributes that hold text."""

from typing import Any

import numpy as np


def text_of(node: Any, name: str) -> str:
    """An attribute as text, also where it is stored as an array of single letters."""
    value = None if node is None else node.attrs.get(name)
    parts = [] if value is None else np.ravel(value).tolist()
    content = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in parts)
    try:
        return content.decode().strip("\0 ")
    except UnicodeDecodeError:
        return content.decode("latin-1").strip("\0 ")
