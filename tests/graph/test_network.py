import networkx as nx
import pytest

import gfflow
from gfflow import ops
from gfflow.graph.bundled import bundled


def test_vertices_have_ops_and_parameters_and_edges_have_ports():
    smooth = ops.gaussian(gfflow.input(), sigma=gfflow.parameter("width", 2.5)).named("smooth")
    d = ops.derivatives(smooth).named("d")
    sketch = gfflow.load("primal_sketch")(smooth, kappa=gfflow.parameter("gain", 2))
    total = ops.add(sketch, ops.inflection(d.gradient, d.hessian).field)
    network = gfflow.build(out=total).to_networkx()

    assert dict(network.nodes["image"]) == {"op": None, "params": {}, "input": "image"}
    assert network.nodes["smooth"]["op"] == "gaussian"
    assert network.nodes["smooth"]["params"]["sigma"] == 2.5
    assert network.nodes["primal_sketch"] == {
        "op": None,
        "graph": "primal_sketch",
        "params": {"kappa": 2},
    }
    assert {(a, p["output"], b, p["input"]) for a, b, p in network.edges(data=True)} == {
        ("image", None, "smooth", "image"),
        ("smooth", "image", "d", "image"),
        ("smooth", "image", "primal_sketch", "image"),
        ("d", "gradient", "inflection", "gradient"),
        ("d", "hessian", "inflection", "hessian"),
        ("primal_sketch", "enhanced", "add", "image"),
        ("inflection", "field", "add", "other"),
    }


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_graph_has_a_vertex_for_each_input_and_node(name):
    graph = gfflow.load(name)
    network = graph.to_networkx()
    assert [*network] == [*graph.inputs, *graph.to_dict()["nodes"]]
    assert nx.is_directed_acyclic_graph(network) and nx.is_weakly_connected(network)
