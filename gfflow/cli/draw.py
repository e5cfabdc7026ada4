"""`gfflow schema` and `gfflow draw`."""

import json
from os.path import splitext
from typing import Annotated

from gfflow.cli import options
from gfflow.cli.options import flag
from gfflow.errors import InputError, nearest

_FORMATS = {".svg": "svg", ".mmd": "mermaid", ".mermaid": "mermaid", ".md": "markdown"}


def schema(plugin: options.PluginFlag = None) -> None:
    """Print a JSON Schema of graphs, with which an editor completes ops and parameters."""
    from gfflow.graph.schema import graph_schema

    options.load_plugins(plugin)
    print(json.dumps(graph_schema(), indent=2))


def draw(
    graph: options.GraphArgument,
    output: Annotated[
        str | None, flag("--output -o", "PATH", "A .svg, .mmd or .md file. The default is stdout.")
    ] = None,
    format: Annotated[
        str | None, flag("--format", "svg|mermaid|markdown", "By default the suffix's, or svg.")
    ] = None,
    set: options.SetFlag = None,
    overwrite: options.OverwriteFlag = False,
    plugin: options.PluginFlag = None,
) -> None:
    """Draw a graph, as SVG or Mermaid."""
    from gfflow.jobs.side_files import check_file, write_file
    from gfflow.viz.diagram.mermaid import to_mermaid
    from gfflow.viz.diagram.svg import to_svg

    format = format or (_FORMATS.get(splitext(output)[1].lower()) if output else "svg")
    if format is None:
        raise InputError(f"{output}: cannot draw in this format. Use {', '.join(_FORMATS)}.")
    if format not in _FORMATS.values():
        hint = nearest(format, dict.fromkeys(_FORMATS.values()))
        raise InputError(f'--format: "{format}" is unknown. {hint}')
    flat = options.resolved(graph, plugin, set)
    text = to_svg(flat) if format == "svg" else to_mermaid(flat)
    text = f"```mermaid\n{text}```\n" if format == "markdown" else text
    if output:
        check_file(output, "-o", overwrite)
        write_file(output, text.encode())
    else:
        print(text, end="")
