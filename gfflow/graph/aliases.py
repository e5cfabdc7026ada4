"""The aliases by which a graph that is built in Python names its ops.

Several ops may share a name, as those from one factory do. So each node names the very op that was
called, by the alias of its `OpSlot`. Users see the op's name instead, for as long as the op has it.
"""

from collections.abc import Callable, Mapping
from typing import Any

from gfflow.node import registry
from gfflow.node.op import OpSlot


def slots_in(document: Mapping[str, Any]) -> dict[str, OpSlot]:
    """By alias. Holding them keeps the ops known."""
    names: list[str] = []
    _renamed(document, lambda name: names.append(name))
    return {name: slot for name in names if (slot := registry.slot_named(name))}


def without_aliases(document: Mapping[str, Any], slots: Mapping[str, OpSlot]) -> dict[str, Any]:
    return _renamed(document, lambda op: registry.public_name(slots[op].op) if op in slots else op)


def _renamed(document: Mapping[str, Any], rename: Callable[[str], Any]) -> dict[str, Any]:
    nodes = {name: dict(node) for name, node in document.get("nodes", {}).items()}
    for node in nodes.values():
        if "op" in node:
            node["op"] = rename(node["op"])
        elif isinstance(node.get("graph"), dict):
            node["graph"] = _renamed(node["graph"], rename)
    return {**document, "nodes": nodes} if nodes else dict(document)
