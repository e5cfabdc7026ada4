"""Write the files that follow from the ops' declarations: docs/ops.md and gfflow/ops.pyi.

Run `python tools/generate.py` after changing an op or a bundled graph. A test checks both files.
"""

import json
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import gfflow
from gfflow.graph.bundled import bundled
from gfflow.graph.families import Family, families
from gfflow.graph.other_names import OTHER_NAMES
from gfflow.node.describe import describe, docstring, split_sections
from gfflow.node.op import Op
from gfflow.node.params import plain
from gfflow.node.registry import is_standard, ops

ROOT = Path(__file__).resolve().parent.parent
ORIGIN = "Written by tools/generate.py from the ops' declarations. Edit those, then run it."

STUB_START = f'''\
# {ORIGIN}
# fmt: off
# ruff: noqa
"""Every op by its name. On arrays an op runs at once; on `gfflow.input()` it adds a node."""

from collections.abc import Sequence as _Sequence
from typing import Any as _Any, Literal as _Literal

from gfflow.api.placeholders import GraphParameter as _Parameter, Wire as _Wire

def __getattr__(name: str) -> _Any: ...
'''

REFERENCE_START = f"""\
<!-- {ORIGIN} -->
# Ops and bundled graphs

`gfflow nodes OP` and `help(gfflow.ops.OP)` show the same, also for ops of your own.
`gfflow nodes --search WORD` finds an op, also by the name that another library has for it.
[Graphs](graphs.md#port-types) explains the port types.
"""


def generated() -> dict[Path, str]:
    """The text of each file."""
    standard = [op for _, op in sorted(ops().items()) if is_standard(op)]
    return {
        ROOT / "docs" / "ops.md": reference(standard),
        ROOT / "gfflow" / "ops.pyi": "\n".join([STUB_START, *map(stub, standard)]),
    }


def reference(standard: Sequence[Op]) -> str:
    graphs = {name: gfflow.load(name) for name in bundled()}
    grouped = families(standard)
    family_rows = ((f"[{f.name}](#family-{f.name})", f.summary) for f in grouped)
    graph_rows = ((f"[`{name}`](#graph-{name})", g.description) for name, g in graphs.items())
    parts = [
        REFERENCE_START,
        _table(("graph", "what it does"), graph_rows),
        _table(("family of ops", "what it holds"), family_rows),
        *map(_family_section, grouped),
        "## Graphs\n",
        *(_graph_section(name, graph) for name, graph in graphs.items()),
    ]
    return "\n".join(parts)


def _family_section(family: Family) -> str:
    rows = ((f"[`{op.name}`](#{op.name})", op.summary) for op in family.ops)
    parts = [f"## Family {family.name}\n\n{family.summary}\n", _table(("op", "what it does"), rows)]
    return "\n".join([*parts, *map(_op_section, family.ops)])


def _op_section(op: Op) -> str:
    about = describe(op)
    inputs, outputs = ({k: v["text"] for k, v in about[s].items()} for s in ("inputs", "outputs"))
    rows = [
        (f"`{name}`", "required" if p["required"] else _json(p["default"]), p["text"], p["doc"])
        for name, p in about["params"].items()
    ]
    text, sections = split_sections(op.doc)
    parts = [f"### {op.name}\n\n{text}\n", _ports(inputs, outputs)]
    parts += [_table(("parameter", "default", "values", ""), rows)] * bool(rows)
    parts.append(f"```pycon\n{sections['Examples']}\n```\n")
    if others := OTHER_NAMES.get(op.name):
        parts.append(f"Elsewhere: {', '.join(f'`{name}`' for name in others.split())}\n")
    if "References" in sections:
        parts.append(f"Source: {sections['References']}\n")
    return "\n".join(parts)


def _graph_section(name: str, graph: gfflow.Graph) -> str:
    rows = [
        (f"`{key}`", _json(param["default"]), param.get("description", ""))
        for key, param in graph.to_dict().get("params", {}).items()
    ]
    parts = [f"### Graph {name}\n\n{graph.description}\n", _ports(graph.inputs, graph.outputs)]
    return "\n".join(parts + [_table(("parameter", "default", ""), rows)] * bool(rows))


def _ports(*sides: dict[str, str]) -> str:
    texts = ("; ".join(f"`{k}`: {v}" for k, v in ports.items()) or "none" for ports in sides)
    return "- In: {}\n- Out: {}\n".format(*texts)


def _json(value: Any) -> str:
    return f"`{json.dumps(value)}`"


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows]
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def stub(op: Op) -> str:
    arguments = [f"{name}: _Any{' = None' * port.optional}" for name, port in op.inputs.items()]
    arguments += ["*"] * bool(op.params)
    for name, parameter in op.params.items():
        kind = _python_type(parameter.schema()) + " | _Parameter"
        kind = (
            "_Any"
            if parameter.doc.port == "image"
            else kind + " | _Wire" * bool(parameter.doc.port)
        )
        default = "" if parameter.required else f" = {plain(parameter.default)!r}"
        arguments.append(f"{name}: {kind}{default}")
    result, lines = "_Any", []
    if len(op.outputs) > 1:
        result = f"_{op.name}_results"
        lines = [
            f"class {result}(_Wire):",
            *(f"    {name}: _Any" for name in op.outputs),
            "",
        ]
    text = docstring(op).replace("\\", "\\\\").replace('"""', r"\"\"\"")
    lines += [f"def {op.name}(", *(f"    {argument}," for argument in arguments), f") -> {result}:"]
    return "\n".join([*lines, textwrap.indent(f'"""{text}\n"""', "    "), ""])


def _python_type(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " | ".join(dict.fromkeys(map(_python_type, schema["anyOf"])))
    if "enum" in schema or "const" in schema:
        return f"_Literal{schema.get('enum', [schema.get('const')])!r}"
    if schema.get("type") == "array":
        item = _python_type({"anyOf": schema.get("prefixItems") or [schema.get("items", {})]})
        return f"_Sequence[{item} | _Parameter]"
    names = {"number": "float", "integer": "int", "boolean": "bool", "string": "str"}
    return {**names, "null": "None"}.get(schema.get("type", ""), "_Any")


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content, encoding="utf-8", newline="\n")
        print(f"wrote {path.relative_to(ROOT)}")
