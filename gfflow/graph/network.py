"""A graph document as a networkx graph."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from gfflow.graph.bundled import bundled
from gfflow.graph.flat import FlatGraph
from gfflow.graph.json_text import read_json
from gfflow.graph.model import GraphModel, NodeModel
from gfflow.node.params import plain


def to_networkx(model: GraphModel, flat: FlatGraph) -> nx.MultiDiGraph:
    """See `Graph.to_networkx`. `model` names no file, and `flat` is what it resolves to."""
    network = nx.MultiDiGraph(description=model.description, outputs=dict(model.outputs))
    first_outputs: dict[str, str | None] = dict.fromkeys(model.inputs)
    for name, port_type in model.inputs.items():
        network.add_node(name, op=None, params={}, input=port_type)
    defaults = {name: param.default for name, param in model.params.items()}
    for name, node in model.nodes.items():
        if node.op:
            network.add_node(
                name, op=flat.nodes[name].op.name, params=plain(dict(flat.nodes[name].params))
            )
            first_outputs[name] = next(iter(flat.nodes[name].op.outputs))
        else:
            params = {key: _filled(value, defaults) for key, value in node.params.items()}
            network.add_node(name, op=None, params=params, graph=plain(node.graph))
            first_outputs[name] = next(iter(_subgraph(node)["outputs"]))
    for name, node in model.nodes.items():
        for port, wire in node.inputs.items():
            for text in wire if isinstance(wire, list) else [wire]:
                source, _, output = text.partition(".")
                network.add_edge(source, name, output=output or first_outputs[source], input=port)
    return network


def _subgraph(node: NodeModel) -> Any:
    return read_json(bundled()[node.graph]) if isinstance(node.graph, str) else node.graph


def _filled(value: Any, defaults: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_filled(item, defaults) for item in value]
    if isinstance(value, str) and value.startswith("$"):
        return value[1:] if value.startswith("$$") else plain(defaults[value[1:]])
    return plain(value)
