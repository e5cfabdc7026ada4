"""`gfflow check`, `gfflow nodes` and `gfflow graphs`."""

import json
from typing import Annotated, Any

import typer

from gfflow.cli import options
from gfflow.cli.options import argument
from gfflow.cli.tables import print_table
from gfflow.errors import InputError


def check(
    graph: options.GraphArgument, set: options.SetFlag = None, plugin: options.PluginFlag = None
) -> None:
    """Check a graph, and list all that is wrong with it."""
    flat = options.resolved(graph, plugin, set)
    inputs, outputs = ", ".join(flat.inputs) or "none", ", ".join(flat.outputs)
    print(f"ok: {len(flat.nodes)} nodes; inputs: {inputs}; outputs: {outputs}")


def nodes(
    op: Annotated[str | None, argument("[OP]")] = None,
    search: Annotated[
        str | None,
        typer.Option(
            metavar="WORD",
            help="List only the ops with this in their description, or in a name that another "
            "library has for them.",
        ),
    ] = None,
    as_json: options.JsonFlag = False,
    plugin: options.PluginFlag = None,
) -> None:
    """List the ops by family, search them, or describe one."""
    from gfflow.graph import families
    from gfflow.graph.hints import op_hint, steps_for
    from gfflow.node.describe import describe
    from gfflow.node.registry import ops

    options.load_plugins(plugin)
    known = dict(sorted(ops().items()))
    if op is not None and op not in known:
        raise InputError(f'Unknown op "{op}". {op_hint(op)}')
    if search is not None:
        if op is not None:
            raise InputError("Give the name of an op or --search, not both.")
        known = {each.name: each for each in families.search(known.values(), search)}
    if as_json:
        about = describe(known[op]) if op else [describe(each) for each in known.values()]
        print(json.dumps(about, indent=2))
    elif op:
        _print_op(describe(known[op]))
    elif not known:
        print(f'No op matches "{search}". {op_hint(search or "")}')
    else:
        width = max(map(len, known))
        for index, family in enumerate(families.families(known.values())):
            print("\n" * (index > 0) + f"{family.name}: {family.summary}".removesuffix(": "))
            print_table(((each.name.ljust(width), each.summary) for each in family.ops), "  ")
        if steps := steps_for(search or ""):
            print(f"\n{steps}")


def _print_op(op: dict[str, Any]) -> None:
    print(f"{op['name']} ({op['kind']})\n\n{op['doc']}")
    for title in ("inputs", "outputs"):
        print(f"\n{title}:")
        print_table(((name, port["text"]) for name, port in op[title].items()), "  ")
    if op["params"]:
        print("\nparameters:")
    for name, about in op["params"].items():
        default = "required" if about["required"] else f"default {json.dumps(about['default'])}"
        print(f"  {name}: {about['text']}; {default}\n      {about['doc']}".rstrip())


def graphs(name: Annotated[str | None, argument("[NAME]")] = None) -> None:
    """List the bundled graphs, or print one to start from."""
    from gfflow.graph.bundled import bundled, graph_hint
    from gfflow.graph.json_text import read_json

    known = bundled()
    if name is None:
        print_table((key, read_json(path).get("description", "")) for key, path in known.items())
    elif name in known:
        print(known[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f'There is no bundled graph "{name}". {graph_hint(name)}')
