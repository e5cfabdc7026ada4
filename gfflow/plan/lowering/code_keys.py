"""The part of a step's key that stands for its op's code and its parameters."""

import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np

from gfflow.node.hashing.code_hash import Account, Accountant, is_fixed
from gfflow.node.hashing.libraries import name_of
from gfflow.node.op import Op
from gfflow.node.registry import is_standard


class CodeKeys:
    """For one program. What cannot be accounted for gets a key that no other program has."""

    def __init__(self, is_kept: bool = True) -> None:
        self.is_kept = is_kept
        """Whether later runs may look for these keys. If not, our own ops need no code hash."""
        self.doubts: dict[str, dict[str, None]] = {}
        """By node, why its results cannot be reused."""
        self._accountant = Accountant()
        self._unique = uuid.uuid4().hex

    def remarks(self) -> list[str]:
        """For a user who expects the cache to keep every node."""
        return [
            f'"{node}" is computed again on every run, as {next(iter(doubts))}.'
            for node, doubts in self.doubts.items()
        ]

    def prepare(self, op: Op) -> None:
        """Before a composite or a rule is called, drop what older code has left in its memos."""
        if not is_standard(op):
            self._accountant.walk(op)

    def of(self, op: Op, params: Mapping[str, Any], node: str) -> Any:
        """A value whose repr holds all that decides what `op` makes of its inputs."""
        settings = [(name, self._keyed(params[name], node)) for name in sorted(params)]
        if not self.is_kept and is_fixed(op) and (name := name_of(op)):
            return name, settings
        return op.name, self._key(op, self._accountant.account(op, params), node), settings

    def _key(self, item: Any, account: Account, node: str) -> Any:
        if not account.doubts:
            return account.code, account.versions
        self.doubts.setdefault(node, {}).update(dict.fromkeys(account.doubts))
        return self._unique, id(item)  # the accountant holds the item, so its id is its own

    def _keyed(self, item: Any, node: str) -> Any:
        if item is None or type(item) in (str, int, float, bool):
            return item
        if type(item) is np.ndarray and not item.dtype.hasobject:
            return item.shape, repr(item.dtype), item.tobytes()
        if isinstance(item, np.number | np.bool_):
            return item.dtype.str, item.tobytes()
        if type(item) in (list, tuple):
            return [self._keyed(part, node) for part in item]
        if type(item) is dict:
            pairs = sorted(item.items(), key=lambda pair: repr(pair[0]))
            return [(key, self._keyed(part, node)) for key, part in pairs]
        # The repr of a function, or of most objects, gives only an address, and that is used again.
        return self._key(item, self._accountant.account(item), node)
