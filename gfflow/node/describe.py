"""An op's declaration as data and as text, for `gfflow nodes`, `help` and the reference."""

import json
import re
import textwrap
from typing import Any

from gfflow.node.op import Op
from gfflow.node.params import QUANTITY, Parameter, plain
from gfflow.node.ports import Port


def describe(op: Op) -> dict[str, Any]:
    return {
        "name": op.name,
        "kind": op.kind,
        "module": op.__module__,
        "summary": op.summary,
        "doc": op.doc,
        "inputs": {name: _port(port) for name, port in op.inputs.items()},
        "outputs": {name: _port(port) for name, port in op.outputs.items()},
        "params": {name: _parameter(parameter) for name, parameter in op.params.items()},
    }


def docstring(op: Op) -> str:
    """The op's own docstring, with its parameters and outputs before any references or examples."""
    text, sections = split_sections(op.doc)
    parts = [text] if text else []
    if op.params:
        lines = ["Parameters", "----------"]
        for name, parameter in op.params.items():
            wired = parameter.doc.port and f"or another op's {parameter.doc.port}"
            parts_of_line = [parameter.type_name, parameter.range, _or_unit(parameter), wired]
            summary = ", ".join(filter(None, parts_of_line))
            lines += [f"{name} : {summary}", *_indented(parameter.doc.text)]
        parts.append("\n".join(lines))
    outputs = [f"{name} : {_port(port)['text']}" for name, port in op.outputs.items()]
    parts.append("\n".join(["Returns", "-------", *outputs]))
    parts += [f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections.items()]
    return "\n\n".join(parts)


def split_sections(doc: str) -> tuple[str, dict[str, str]]:
    """A docstring's text, and its sections "References" and "Examples" by title."""
    text, *rest = re.split(r"\n\n(References|Examples)\n-+\n", doc)
    return text, dict(zip(rest[::2], rest[1::2], strict=True))


def _indented(text: str) -> list[str]:
    return [f"    {line}" for line in textwrap.wrap(text, 88)]


def _port(port: Port) -> dict[str, Any]:
    wide = {"field": "image, vector or tensor", "array": "any array"}
    text = wide.get(port.port_type, port.port_type)
    text += " with all its channels" * port.all_channels
    text += " of any shape" * port.has_own_grid
    text += " (one or a list)" * port.many + " (optional)" * port.optional
    return {"type": port.port_type, "optional": port.optional, "many": port.many, "text": text}


def _parameter(parameter: Parameter) -> dict[str, Any]:
    schema = parameter.schema()
    wired = parameter.doc.port and f'or another node\'s {parameter.doc.port} under "in"'
    words = [_in_words(schema), parameter.range, _or_unit(parameter), wired]
    return {
        "doc": parameter.doc.text,
        "required": parameter.required,
        "default": None if parameter.required else plain(parameter.default),
        "port": parameter.doc.port,
        "text": ", ".join(filter(None, words)),
        "schema": schema,
    }


def _or_unit(parameter: Parameter) -> str:
    return parameter.with_unit and f"or {parameter.with_unit}"


def _in_words(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        parts = [part for part in schema["anyOf"] if part.get("pattern") != QUANTITY]
        return " or ".join(map(_in_words, parts))
    if "enum" in schema or "const" in schema:
        return " or ".join(map(json.dumps, schema.get("enum", [schema.get("const")])))
    return {"array": "list"}.get(schema.get("type", ""), schema.get("type", "any"))
