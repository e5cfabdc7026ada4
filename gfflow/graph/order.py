"""The order in which a graph's nodes depend on each other."""

from collections.abc import Collection

import networkx as nx

from gfflow.graph.flat import references
from gfflow.graph.model import GraphModel


def sorted_nodes(model: GraphModel, inputs: Collection[str]) -> tuple[list[str], list[str]]:
    """The names of the nodes, each after those that it reads; and a cycle, if there is one.

    With a cycle, the names are in the order of the document.
    """
    links = nx.DiGraph()
    for name, node in model.nodes.items():
        wires = node.inputs.values()
        read = [text.partition(".")[0] for wire in wires for text in references(wire)]
        links.add_node(name)
        links.add_edges_from((n, name) for n in read if n in model.nodes and n not in inputs)
    try:
        return list(nx.topological_sort(links)), []
    except nx.NetworkXUnfeasible:
        return list(model.nodes), _cycle(links)


def _cycle(links: nx.DiGraph) -> list[str]:
    """One cycle, from its first node back to that."""
    # From a node on a cycle one search is enough. From every node, it takes quadratic time.
    groups = [group for group in nx.strongly_connected_components(links) if len(group) > 1]
    on_cycles = set(nx.nodes_with_selfloops(links)).union(*groups)
    edges = nx.find_cycle(links, next(name for name in links if name in on_cycles))
    return [edges[0][0], *(end for _, end in edges)]
