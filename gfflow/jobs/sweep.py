"""A grid of parameter values, run as one graph, so that the planner merges what they share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from gfflow.core.paths import PathLike
from gfflow.core.spec import ARRAY_TYPES
from gfflow.errors import GraphError, InputError, nearest
from gfflow.graph.flat import FlatGraph, FlatNode, Ref, map_items
from gfflow.io.opening import ReadOptions
from gfflow.io.source import Values
from gfflow.jobs.rows import to_csv, to_text
from gfflow.jobs.side_files import check_apart, check_file, write_file
from gfflow.node.params import plain
from gfflow.run.binding import bind
from gfflow.run.session import Session
from gfflow.run.settings import Settings
from gfflow.viz.report import pictures, sheet, values

MAX_POINTS = 400
MAX_NODES = 50_000
MAX_COLUMNS = 12


@dataclass(frozen=True)
class Sweep:
    resolve: Callable[[Mapping[str, Any]], FlatGraph]
    """Gives the graph under some values."""
    vary: Mapping[str, Iterable[Any]]
    fixed: Mapping[str, Any] = field(default_factory=dict)
    tables: Sequence[PathLike] = ()
    sheets: Sequence[tuple[str | None, PathLike]] = ()
    """The output that each shows; None for the first array."""
    overwrite: bool = False

    def run(self, inputs: Any, options: ReadOptions, settings: Settings) -> list[dict[str, Any]]:
        """A row for each point: its parameters, scalar outputs and automatic choices."""
        axes = self._axes()
        points = [dict(zip(axes, each, strict=True)) for each in product(*axes.values())]
        graphs = self._graphs(points)
        scalars = graphs[0].outputs_of("scalar")
        sheets = [(_shown(graphs[0], name), path) for name, path in self.sheets]
        if not (scalars or sheets):
            raise InputError(
                "The graph has no scalar output to list. Ask for a contact sheet: -o sheet.png "
                '(sheet="sheet.png" in Python).'
            )
        edge = sheet.edge_for(len(points))
        request = bind(_union(graphs, scalars, {name for name, _ in sheets}, edge), inputs, options)
        paths = [*self.tables, *(path for _, path in sheets)]
        for number, path in enumerate(paths):
            read = [each for source in request.sources.values() for each in source.paths]
            check_apart(path, read, "an input", "-o")
            check_apart(path, paths[:number], "another output", "-o")
            check_file(path, "-o", self.overwrite)
        try:
            with Session(settings) as session:
                outcome = session.run(request)
        except GraphError as error:  # most are the same at every point
            raise GraphError(*list(dict.fromkeys(error.problems))[:20]) from None

        rows = [dict(point) for point in points]
        for key, value in values.numbers(outcome.record["values"]).items():
            point, _, name = key.partition("/")
            row = rows[int(point)]
            row[f"{name} (result)" if name in axes else name] = value
        files = {path: to_csv(rows) for path in self.tables}
        for name, path in sheets:
            found: list[Any] = [outcome.results[f"{n}/{name}"] for n in range(len(points))]
            port_type = graphs[0].outputs[name].port_type
            captions = [_caption(row, [*axes, *scalars[:2]]) for row in rows]
            last = len([*axes.values()][-1])
            columns = last if 1 < last <= MAX_COLUMNS and last < len(points) else 0
            planes = [_plane(each, edge, port_type) for each in found]
            files[path] = pictures.png(sheet.contact_sheet(planes, port_type, captions, columns))
        for path, content in files.items():
            write_file(path, content)
        return rows

    def _axes(self) -> dict[str, list[Any]]:
        if not self.vary:
            raise InputError("Nothing varies. Give --vary PARAM=A,B,C.")
        axes = {}
        for name, given in self.vary.items():
            is_list = isinstance(given, Iterable) and not isinstance(given, str)
            axes[name] = plain(list(given)) if is_list else []
            if not axes[name]:
                raise InputError(f'--vary: "{name}" needs a list of values, not {given!r}.')
            if name in self.fixed:
                raise InputError(f'"{name}" is both set and varied. Keep one of the two.')
        if (count := prod(map(len, axes.values()))) > MAX_POINTS:
            raise InputError(f"A sweep may have {MAX_POINTS} points, not {count:,}. Vary less.")
        return axes

    def _graphs(self, points: Sequence[Mapping[str, Any]]) -> list[FlatGraph]:
        first = self.resolve({**self.fixed, **points[0]})
        if len(first.nodes) * len(points) > MAX_NODES:
            raise InputError(f"A sweep may have {MAX_NODES:,} nodes at all its points. Vary less.")
        return [first, *(self.resolve({**self.fixed, **point}) for point in points[1:])]


def _shown(graph: FlatGraph, name: str | None) -> str:
    arrays = graph.outputs_of(*ARRAY_TYPES)
    if not arrays:
        raise InputError("The graph has no array output to show. Ask for a table: -o table.csv.")
    if name is not None and name not in arrays:
        raise InputError(f'The graph has no array output "{name}". {nearest(name, arrays)}')
    return name or arrays[0]


def _union(
    graphs: Sequence[FlatGraph], scalars: Sequence[str], shown: Iterable[str], edge: int
) -> FlatGraph:
    """All graphs on the same inputs. Nodes and outputs are named "POINT/NAME"."""

    def moved(point: int, ref: Ref) -> Ref:
        return ref._replace(node=f"{point}/{ref.node}") if ref.port else ref

    nodes: dict[str, FlatNode] = {}
    outputs: dict[str, Ref] = {}
    for point, graph in enumerate(graphs):
        move = partial(moved, point)
        for name, node in graph.nodes.items():
            wires = {port: map_items(move, wire) for port, wire in node.inputs.items()}
            nodes[f"{point}/{name}"] = replace(node, inputs=wires)
        outputs |= {f"{point}/{name}": move(graph.outputs[name]) for name in scalars}
        for name in shown:
            key, wires = f"{point}/{name} (sheet)", {"image": move(graph.outputs[name])}
            nodes[key] = FlatNode(sheet.thumbnail, wires, {"edge": edge}, False, f"outputs.{name}")
            outputs[f"{point}/{name}"] = Ref(key, "table", "table")
    return FlatGraph(graphs[0].description, graphs[0].inputs, nodes, outputs)


def _plane(found: Values, edge: int, port_type: str) -> tuple[Any, np.ndarray]:
    grid = found.spec.grid
    view = sheet.middle(grid, edge)
    count = 3 if grid.is_rgb and port_type == "image" else 1
    colours = [item["pixels"].reshape(view.shape) for item in found.items[:count]]
    return view, np.stack(colours, -1) if count == 3 else colours[0]


def _caption(row: Mapping[str, Any], names: Sequence[str]) -> str:
    texts = dict(zip(*to_text([row]), strict=True))
    return "\n".join(f"{name} = {texts[name]}"[:50] for name in names if name in texts)
