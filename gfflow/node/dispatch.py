"""What calling an op does outside a composite.

It adds a node to a graph, or runs at once. Both need layers above this one, so the package
registers the function that does it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

Handler = Callable[[Any, Sequence[Any], Mapping[str, Any]], Any]

_handler: Handler


def register(handler: Handler) -> None:
    global _handler
    _handler = handler


def call(op: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    return _handler(op, args, kwargs)
