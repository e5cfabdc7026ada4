"""The public interface of the installed gfflow, as plain data: see docs/python.md.

`tools/pin_release.py` stores this for a release, and `test_interface.py` compares it with today's.
"""

import dis
import inspect
import json
import re
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from io import StringIO
from typing import Literal, get_args, get_origin

import numpy as np
import typer.main

import gfflow
from gfflow.cli.main import app, main

DTYPES = ("uint8", "int16", "uint16", "float32", "float64")
CALLS = ("__init__", "__call__")
PROTOCOLS = ("__eq__", "__iter__", "__len__", "__getitem__", "__getattr__", "__array__")
"""Python calls these, so the names of their arguments are not public."""
LIMITS = ("minimum", "exclusiveMinimum", "minItems", "maximum", "exclusiveMaximum", "maxItems")
WITH_CHOICES = {"--uneven": "plan", "--align": "plan", "--format": "draw"}
"""A command for each flag that takes one of a few words. Those of `train` are in its signature."""


def printed(*arguments):
    with redirect_stdout(StringIO()) as out:
        assert main(arguments) == 0
    return out.getvalue()


def arguments_of(function):
    """Kind, default and choices of each argument, with those that a ** takes written out."""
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
        if choices := _literals(argument.annotation):
            found[name]["choices"] = choices
    return {name: about for name, about in found.items() if name[0] != "_"}


def _literals(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _literals(part)]


def _members(cls):
    """What a class has of its own or from gfflow's other classes, and what __init__ sets."""
    methods, attributes = {}, []
    for base in reversed([base for base in cls.__mro__ if base.__module__.startswith("gfflow")]):
        attributes += inspect.get_annotations(base)
        for name, member in vars(base).items():
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                methods[name] = getattr(base, name)
            else:
                attributes.append(name)
        if hasattr(base.__init__, "__code__"):
            steps = dis.get_instructions(base.__init__)
            attributes += [step.argval for step in steps if step.opname == "STORE_ATTR"]
    named = {k: arguments_of(v) for k, v in methods.items() if k[0] != "_" or k in CALLS}
    return {
        "methods": named | {name: {} for name in methods if name in PROTOCOLS},
        "attributes": [name for name in dict.fromkeys(attributes) if name[0] != "_"],
    }


def _export(thing):
    if inspect.isfunction(thing):
        return {"module": thing.__module__, "arguments": arguments_of(thing)}
    if inspect.isclass(thing):
        bases = [base.__name__ for base in thing.__mro__[1:-1]]
        return {"module": thing.__module__, "bases": bases, **_members(thing)}
    return {}


@cache
def exports():
    names = [name for name in dir(gfflow) if name[0] != "_" or name == "__version__"]
    found = {name: _export(getattr(gfflow, name)) for name in names}
    found["testing.check_node"] = _export(gfflow.testing.check_node)
    # What `input` gives, and an op or a graph that is called on it. Only gfflow makes one.
    found["input()"] = _members(type(gfflow.input()))
    del found["input()"]["methods"]["__init__"]
    return found


@cache
def ops():
    return {
        op["name"]: {
            "inputs": {k: [p["type"], p["optional"], p["many"]] for k, p in op["inputs"].items()},
            "outputs": {name: port["type"] for name, port in op["outputs"].items()},
            "params": {
                name: {key: param[key] for key in ("required", "default", "port")}
                | {"choices": _choices(param["schema"]), "takes": _ranges(param["schema"])}
                for name, param in op["params"].items()
            },
        }
        for op in json.loads(printed("nodes", "--json"))
        if op["module"].startswith("gfflow_nodes.")
    }


def _choices(schema):
    own = schema.get("enum", [schema["const"]] if "const" in schema else [])
    return [*own, *(choice for part in schema.get("anyOf", []) for choice in _choices(part))]


def _ranges(schema):
    """Each type of value that a parameter takes beside its choices, with its limits."""
    if "anyOf" in schema:
        return [each for part in schema["anyOf"] for each in _ranges(part)]
    return [] if _choices(schema) else [{k: schema[k] for k in ("type", *LIMITS) if k in schema}]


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
        options = [p for p in command.params if p.param_type_name == "option"]
        flags = {flag: p for p in options for flag in (*p.opts, *p.secondary_opts)}
        arguments = [p for p in command.params if p not in options]
        found[title] = {
            "flags": {flag: not p.is_flag for flag, p in flags.items()},
            "arguments": [p.required for p in arguments],
            "required": [flag for flag, p in flags.items() if p.required],
            "repeated": [flag for flag, p in flags.items() if p.multiple]
            + [k for k, p in enumerate(arguments) if p.nargs < 0],
            "defaults": {flag: p.default for flag, p in flags.items() if p.default},
            "choices": {flag: _offered(flag) for flag in flags if flag in WITH_CHOICES},
        }
        pending += [(f"{title} {k}", v) for k, v in getattr(command, "commands", {}).items()]
    return found


@cache
def _offered(flag):
    """The words that a flag takes, as its error lists them."""
    inputs = ["sample:cell"] * (WITH_CHOICES[flag] == "plan")
    with redirect_stderr(StringIO()) as error:
        main([WITH_CHOICES[flag], "primal_sketch", *inputs, flag, "?"])
    return re.search(r"Choose from: (.*)\.", error.getvalue())[1].split(", ")
