"""Small graphs for tests, and what their runs say."""

import json

import gfflow
from gfflow.node.registry import ops


def one_op(op, ports, params=None):
    """The document of a graph of one node. `ports` gives the type of each input."""
    return {
        "gfflow": 1,
        "inputs": dict(ports),
        "nodes": {"it": {"op": op, "in": {name: name for name in ports}, "params": params or {}}},
        "outputs": {name: f"it.{name}" for name in ops()[op].outputs},
    }


def run_op(op, inputs=None, params=None, *, kind="image", **how):
    """The Dataset of all outputs of `op`. `kind` is the type of inputs whose port takes any."""
    ports = ops()[op].inputs
    if not isinstance(inputs, dict):
        inputs = {} if inputs is None else {next(iter(ports)): inputs}
    kinds = {
        k: kind if ports[k].port_type in ("field", "array") else ports[k].port_type for k in inputs
    }
    return gfflow.load(one_op(op, kinds, params)).run(inputs, **{"cache": None, **how})


def apply(op, inputs=None, params=None, **how):
    """The first output of `op`, as a NumPy array."""
    return next(iter(run_op(op, inputs, params, **how).data_vars.values())).values


def chain(*ops, outputs=None):
    """Nodes n0, n1, …, each on the one before. An op is a name, or a name and its parameters."""
    nodes, last = {}, "image"
    for index, op in enumerate(ops):
        name, params = (op, {}) if isinstance(op, str) else op
        nodes[f"n{index}"] = {"op": name, "in": {"image": last}, "params": params}
        last = f"n{index}"
    document = {"gfflow": 1, "inputs": {"image": "image"}, "nodes": nodes}
    return gfflow.load(document | {"outputs": outputs or {"out": last}})


def record_of(result):
    return json.loads(result.attrs["gfflow"])


def statuses(result):
    return {name: node["status"] for name, node in record_of(result)["nodes"].items()}
