"""A graph document as a networkx graph."""

from typing import Any

import networkx as nx

from gfflow.graph.bundled import bundled
from gfflow.graph.flat import FlatGraph, map_items, references
from gfflow.graph.json_text import read_json
from gfflow.graph.model import GraphModel
from gfflow.node.params import plain


def to_networkx(model: GraphModel, flat: FlatGraph) -> nx.MultiDiGraph:
    """See `Graph.to_networkx`. `model` names no file, and `flat` is what it resolves to."""
    network = nx.MultiDiGraph(description=model.description, outputs=dict(model.outputs))
    first_outputs: dict[str, str | None] = dict.fromkeys(model.inputs)
    for name, port_type in model.inputs.items():
        network.add_node(name, op=None, params={}, input=port_type)

    def filled(value: Any) -> Any:
        if isinstance(value, str) and value.startswith("$"):
            return value[1:] if value.startswith("$$") else model.params[value[1:]].default
        return value

    for name, node in model.nodes.items():
        if node.op:
            op, params = flat.nodes[name].op, flat.nodes[name].params
            network.add_node(name, op=op.name, params=plain(dict(params)))
            first_outputs[name] = next(iter(op.outputs))
        else:
            params = {key: plain(map_items(filled, value)) for key, value in node.params.items()}
            network.add_node(name, op=None, params=params, graph=plain(node.graph))
            inner: Any = node.graph
            inner = read_json(bundled()[inner]) if isinstance(inner, str) else inner
            first_outputs[name] = next(iter(inner["outputs"]))
    for name, node in model.nodes.items():
        for port, wire in node.inputs.items():
            for text in references(wire):
                source, _, output = text.partition(".")
                network.add_edge(source, name, output=output or first_outputs[source], input=port)
    return network
