"""A checked graph, with its subgraphs written out and its parameters filled in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx

from gfflow.graph.model import FORMAT
from gfflow.node import registry
from gfflow.node.op import Op
from gfflow.node.params import plain


class Ref(NamedTuple):
    """A port of a node, or a graph input if `port` is None."""

    node: str
    port: str | None
    port_type: str


@dataclass(frozen=True)
class FlatNode:
    op: Op
    inputs: Mapping[str, Ref | list[Ref]]
    params: Mapping[str, Any]
    cache: bool
    place: str
    """Where the node stands in the JSON, for messages."""
    slicewise: str | None = None
    """The axis along which each slice is an image of its own."""

    @property
    def refs(self) -> list[Ref]:
        wires = self.inputs.values()
        return [ref for wire in wires for ref in (wire if isinstance(wire, list) else [wire])]


@dataclass(frozen=True)
class FlatGraph:
    """Nodes come after those they read. A subgraph's nodes are named "outer/inner"."""

    description: str
    inputs: Mapping[str, str]
    nodes: Mapping[str, FlatNode]
    outputs: Mapping[str, Ref]

    @cached_property
    def _links(self) -> nx.DiGraph:
        links = nx.DiGraph()
        links.add_nodes_from([*self.inputs, *self.nodes])
        links.add_edges_from((r.node, name) for name, node in self.nodes.items() for r in node.refs)
        return links

    def needed(self, outputs: Iterable[str]) -> set[str]:
        """The nodes and inputs on which `outputs` depend."""
        ends = {self.outputs[name].node for name in outputs}
        return _reached(self._links.reverse(copy=False), ends)

    def possible(self, inputs: Iterable[str]) -> list[str]:
        """The outputs that need no input but these."""
        blocked = _reached(self._links, self.inputs.keys() - inputs)
        return [name for name, ref in self.outputs.items() if ref.node not in blocked]

    def to_dict(self) -> dict[str, Any]:
        """A document that stands alone and gives the same results."""
        names = {name: name for name in (*self.inputs, *self.nodes) if "/" not in name}
        taken = set(names)
        for name in self.nodes:
            if name not in names:
                legal = name.replace("/", "-")[:90]
                names[name] = legal if legal not in taken else f"{legal}-{len(taken)}"
                taken.add(names[name])

        def text(ref: Ref | list[Ref]) -> Any:
            if isinstance(ref, list):
                return [text(item) for item in ref]
            return f"{names[ref.node]}.{ref.port}" if ref.port else ref.node

        nodes = {
            names[name]: {
                "op": registry.public_name(node.op),
                "in": {port: text(wire) for port, wire in node.inputs.items()},
                "params": {
                    key: _escaped(plain(value))
                    for key, value in node.params.items()
                    if key not in node.op.inputs  # in a direct call, such as a whole table
                },
                **({"cache": True} if node.cache else {}),
                **({"slicewise": node.slicewise} if node.slicewise else {}),
            }
            for name, node in self.nodes.items()
        }
        return {
            "gfflow": FORMAT,
            "description": self.description,
            "inputs": dict(self.inputs),
            "nodes": nodes,
            "outputs": {name: text(ref) for name, ref in self.outputs.items()},
        }


def _reached(links: nx.DiGraph, starts: set[str]) -> set[str]:
    """`starts` and all their descendants, in one search."""
    return set().union(*nx.bfs_layers(links, list(starts)))


def _escaped(value: Any) -> Any:
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return "$" + value if isinstance(value, str) and value.startswith("$") else value
