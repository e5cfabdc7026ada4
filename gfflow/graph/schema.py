"""A JSON Schema of graph files, with which an editor completes ops, ports and parameters."""

from collections.abc import Mapping
from typing import Any, get_args

from gfflow.graph.bundled import bundled
from gfflow.graph.json_text import read_json
from gfflow.graph.limits import MAX_NODES
from gfflow.graph.model import FORMAT, InputType, SliceAxis
from gfflow.node import registry
from gfflow.node.describe import describe
from gfflow.node.op import Op

# The validators' regular expressions disagree on what a letter is, beyond ASCII.
_OTHER = r"\x00-\x2c./:-@\[-^`{-\x7f"
_NAME = {"pattern": rf"^[^{_OTHER}0-9-][^{_OTHER}]*$", "maxLength": 100}
_REFERENCE = {"type": "string", "description": 'An input, "NODE" or "NODE.PORT".'}
_REFERENCES = {"anyOf": [_REFERENCE, {"type": "array", "items": _REFERENCE, "minItems": 1}]}
_VARIABLE = {"$ref": "#/$defs/variable"}
_TEXT = {"type": "string"}


def graph_schema() -> dict[str, Any]:
    """The schema for the ops known now. Port types, cycles and rules are left to `gfflow check`."""
    ops = dict(sorted(registry.ops().items()))
    graphs = {name: read_json(path) for name, path in bundled().items()}
    definitions = {
        "variable": {"type": "string", "pattern": r"^\$", "description": "A graph's parameter."}
    }
    cases = [_when("op", name, _op(op, definitions)) for name, op in ops.items()]
    cases += [_when("graph", name, _subgraph(graph)) for name, graph in graphs.items()]
    node = _closed(
        {
            "op": {"enum": list(ops), "enumDescriptions": [op.summary for op in ops.values()]},
            "graph": {
                "description": "A bundled graph, a path relative to this file, or a graph itself.",
                "anyOf": [{"enum": list(graphs)}, _TEXT, {"$ref": "#"}],
            },
            "description": _TEXT,
            "in": {"type": "object", "additionalProperties": _REFERENCES},
            "params": {"type": "object"},
            "cache": {"type": "boolean", "description": "Keep this node's results in the cache."},
            "slicewise": {
                "enum": [*get_args(SliceAxis), None],
                "description": "Treat each slice along this axis as a 2D image of its own.",
            },
        }
    )
    node |= {"oneOf": [{"required": ["op"]}, {"required": ["graph"]}], "allOf": cases}
    parameter = _closed({"default": {}, "description": _TEXT}, "default")
    document = {
        "$schema": _TEXT,
        "gfflow": {"const": FORMAT, "description": "The version of the format."},
        "description": _TEXT,
        "inputs": _by_name({"enum": list(get_args(InputType))}),
        "params": _by_name(parameter),
        "nodes": _by_name(node) | {"maxProperties": MAX_NODES},
        "outputs": _by_name(_REFERENCE) | {"minProperties": 1},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "gfflow graph",
        **_closed(document, "gfflow", "outputs"),
        "$defs": definitions,
    }


def _closed(properties: Mapping[str, Any], *required: str) -> dict[str, Any]:
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | ({"required": list(required)} if required else {})


def _by_name(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "object", "propertyNames": _NAME, "additionalProperties": entry}


def _when(key: str, name: str, then: Mapping[str, Any]) -> dict[str, Any]:
    return {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": then}


def _op(op: Op, definitions: dict[str, Any]) -> dict[str, Any]:
    about = describe(op)
    ports = {
        name: (_REFERENCES if port["many"] else _REFERENCE) | {"description": port["text"]}
        for name, port in about["inputs"].items()
    }
    params = {}
    for name, parameter in about["params"].items():
        schema, key = parameter["schema"], f"{op.name}.{name}."
        for title, part in schema.pop("$defs", {}).items():
            definitions[key + title] = _or_variable(part, key)
        notes = {note: schema[note] for note in ("description", "default") if note in schema}
        params[name] = _or_variable(schema, key) | notes
        if parameter["port"]:
            ports[name] = _REFERENCE | {"description": f"{parameter['port']}: {parameter['doc']}"}
    needed = {
        "in": [name for name, port in op.inputs.items() if not port.optional],
        "params": [name for name, p in op.params.items() if p.required and not p.doc.port],
    }
    return {
        "description": op.doc,
        "properties": {
            "in": _closed(ports, *needed["in"]),
            "params": _closed(params, *needed["params"]),
        },
        "required": [key for key, names in needed.items() if names],
    }


def _or_variable(schema: Mapping[str, Any], key: str) -> dict[str, Any]:
    """`schema`, where "$name" may stand for the value or any item of it.

    `key` goes before the names of the definitions that it refers to.
    """
    opened = {word: part for word, part in schema.items() if word not in ("description", "default")}
    for word, part in opened.items():
        if word in ("anyOf", "prefixItems"):
            opened[word] = [_or_variable(item, key) for item in part]
        elif word in ("items", "additionalProperties") and isinstance(part, dict):
            opened[word] = _or_variable(part, key)
        elif word == "properties":
            opened[word] = {name: _or_variable(item, key) for name, item in part.items()}
        elif word == "$ref":
            opened[word] = part.replace("#/$defs/", f"#/$defs/{key}")
    return opened if "anyOf" in opened else {"anyOf": [opened, _VARIABLE]}


def _subgraph(graph: Mapping[str, Any]) -> dict[str, Any]:
    port_types = graph.get("inputs", {})
    ports = {name: _REFERENCE | {"description": each} for name, each in port_types.items()}
    params: dict[str, Any] = _closed(graph.get("params", {})) | {"patternProperties": {"[./]": {}}}
    return {
        "description": graph.get("description", ""),
        "properties": {"in": _closed(ports, *ports), "params": params},
        "required": ["in"] if ports else [],
    }
