"""From placeholders to the JSON document of a graph."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gfflow.api.placeholders import Node, Wire, each
from gfflow.errors import GraphError
from gfflow.graph.model import FORMAT
from gfflow.node import registry


def document_of(results: Mapping[str, Wire], description: str = "") -> dict[str, Any]:
    """The document that gives `results`, with all that they need."""
    for name, wire in results.items():
        if not isinstance(wire, Wire):
            raise GraphError(
                f"outputs.{name}: needs the result of an op on gfflow.input(), "
                f"not a {type(wire).__name__}."
            )
    nodes = _upstream(results.values())
    inputs = _once("inputs", ((n.title, *n.outputs) for n in nodes if n.entry is None))
    parameters = sorted((p for node in nodes for p in node.parameters), key=lambda p: p.serial)
    params = ((p.name, {"default": p.default, "description": p.description}) for p in parameters)
    names = _names(nodes, inputs)

    def text(wire: Wire | list[Wire]) -> Any:
        if isinstance(wire, list):
            return [text(item) for item in wire]
        name = names[wire._node]
        return f"{name}.{wire._port}" if len(wire._node.outputs) > 1 else name

    # Calls before and after an edit are of two ops if they meet in one graph.
    called = {node: node.called for node in nodes if node.entry and "op" in node.entry}
    versions = Counter(slot for _, slot in set(called.values()))
    own = {
        node: {"op": registry.slot_of(op).alias}
        for node, (op, slot) in called.items()
        if versions[slot] > 1
    }
    entries = {
        names[node]: {
            **node.entry,
            **own.get(node, {}),
            "in": {port: text(wire) for port, wire in node.inputs.items()},
            "cache": node.cache,
            "slicewise": node.slicewise,
        }
        for node in nodes
        if node.entry
    }
    return {
        "gfflow": FORMAT,
        "description": description,
        "inputs": inputs,
        "params": _once("params", params),
        "nodes": entries,
        "outputs": {name: text(wire) for name, wire in results.items()},
    }


def _upstream(wires: Iterable[Wire]) -> list[Node]:
    found: set[Node] = set()
    pending = [wire._node for wire in wires]
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += [wire._node for given in node.inputs.values() for wire in each(given)]
    return sorted(found, key=lambda node: node.serial)


def _once(place: str, pairs: Iterable[Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            raise GraphError(
                f"{place}.{name}: is declared twice, as {found[name]} and {value}. Rename one."
            )
    return found


def _names(nodes: Sequence[Node], inputs: Iterable[str]) -> dict[Node, str]:
    names = {node: node.title for node in nodes if node.entry is None}
    taken = set(inputs)
    for node in nodes:
        if node.name in taken:
            raise GraphError(f"nodes.{node.name}: another node or input has this name. Rename one.")
        if node.name:
            names[node] = node.name
            taken.add(node.name)
    tried: Counter[str] = Counter()
    for node in nodes:
        while node not in names:
            tried[node.title] += 1
            number = tried[node.title]
            name = node.title if number == 1 else f"{node.title}_{number}"
            if name not in taken:
                names[node] = name
                taken.add(name)
    return names
