"""The public interface of the installed gfflow, as plain data.

`tools/pin_release.py` stores this for a release, and `test_interface.py` compares it with today's.
"""

import dataclasses
import inspect
import json
from contextlib import redirect_stdout
from functools import cache, cached_property
from io import StringIO
from typing import get_args

import numpy as np
import typer.main

import gfflow
from gfflow.cli.main import app, main

DTYPES = ("uint8", "int16", "uint16", "float32", "float64")


def printed(*arguments):
    with redirect_stdout(StringIO()) as out:
        assert main(arguments) == 0
    return out.getvalue()


def arguments_of(function):
    """Name, kind and default of each argument, with those that a ** takes written out."""
    found = {}
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.VAR_KEYWORD and get_args(argument.annotation):
            keys = get_args(argument.annotation)[0].__annotations__
            found |= {key: {"kind": "KEYWORD_ONLY", "optional": True} for key in keys}
            continue
        found[name] = {
            "kind": argument.kind.name,
            "optional": argument.default is not argument.empty,
        }
        if found[name]["optional"]:
            found[name]["default"] = repr(argument.default)
    return found


def _export(thing):
    about = {}
    if inspect.isfunction(thing) or inspect.isclass(thing):
        about["module"] = thing.__module__
    if inspect.isfunction(thing):
        about["arguments"] = arguments_of(thing)
    elif inspect.isclass(thing):
        about["bases"] = [base.__name__ for base in thing.__mro__[1:-1]]
        members = {k: v for k, v in vars(thing).items() if k[0] != "_" or k in _SPECIAL}
        about["methods"] = {k: arguments_of(v) for k, v in members.items() if inspect.isfunction(v)}
        about["attributes"] = [
            *(
                field.name
                for field in (dataclasses.is_dataclass(thing) and dataclasses.fields(thing)) or ()
            ),
            *(k for k, v in members.items() if isinstance(v, property | cached_property)),
        ]
    return about


_SPECIAL = ("__init__", "__call__")


@cache
def exports():
    found = {name: _export(getattr(gfflow, name)) for name in dir(gfflow) if name[0] != "_"}
    found["testing.check_node"] = _export(gfflow.testing.check_node)
    return found


@cache
def ops():
    return {
        op["name"]: {
            "inputs": {k: [p["type"], p["optional"], p["many"]] for k, p in op["inputs"].items()},
            "outputs": {name: port["type"] for name, port in op["outputs"].items()},
            "params": {
                name: {key: param[key] for key in ("required", "default", "port")}
                | {"choices": _choices(param["schema"])}
                for name, param in op["params"].items()
            },
        }
        for op in json.loads(printed("nodes", "--json"))
        if op["module"].startswith("gfflow_nodes.")
    }


def _choices(schema):
    own = schema.get("enum", [schema["const"]] if "const" in schema else [])
    return [*own, *(choice for part in schema.get("anyOf", []) for choice in _choices(part))]


def output_dtypes(name, ports, params):
    """For each dtype of an op's image inputs, that of each of its array outputs."""
    components = {"vector": (2,), "tensor": (2, 2)}
    types = {k: "image" if v in ("field", "array") else v for k, v in ports.items()}
    node = {"op": name, "in": {port: port for port in types}, "params": params}
    outputs = ops()[name]["outputs"]
    arrays = {k: f"it.{k}" for k, v in outputs.items() if v not in ("scalar", "table", "mesh")}
    if not arrays:
        return {}
    graph = gfflow.load({"gfflow": 1, "inputs": types, "nodes": {"it": node}, "outputs": arrays})
    found = {}
    for dtype in DTYPES:
        inputs = {
            port: np.ones(
                (*components.get(port_type, ()), 24, 24),
                {"mask": "bool", "labels": "uint32"}.get(port_type, dtype),
            )
            for port, port_type in types.items()
        }
        results = graph.lazy(inputs, cache=None)
        found[dtype] = " ".join(str(results[output].dtype) for output in arrays)
    return found


@cache
def graphs():
    found = {}
    for name in (line.split()[0] for line in printed("graphs").splitlines() if line[:1].strip()):
        graph = gfflow.load(name)
        found[name] = {
            "inputs": graph.inputs,
            "outputs": graph.outputs,
            "params": list(graph.params),
            "nodes": list(graph.to_dict()["nodes"]),
        }
    return found


@cache
def commands():
    """For each command, its flags and whether each takes a value, and its arguments in order."""
    found, pending = {}, [("gfflow", typer.main.get_command(app))]
    for title, command in pending:
        flags = [p for p in command.params if p.param_type_name == "option"]
        found[title] = {
            "flags": {flag: not p.is_flag for p in flags for flag in p.opts},
            "arguments": [p.required for p in command.params if p not in flags],
        }
        pending += [(f"{title} {k}", v) for k, v in getattr(command, "commands", {}).items()]
    return found
