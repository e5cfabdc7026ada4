"""The report of a run: one HTML file that needs no network, and is small for any volume."""

import hashlib
import os
from base64 import b64encode
from collections.abc import Mapping
from importlib.resources import files
from math import prod
from typing import Any

import jinja2

from gfflow.core.grid import SPACE
from gfflow.core.sizes import format_bytes
from gfflow.io.paging import as_stored
from gfflow.io.source import Source, Values
from gfflow.run.request import Request
from gfflow.run.session import Outcome, Session
from gfflow.viz.diagram.model import format_seconds, printable
from gfflow.viz.diagram.svg import to_svg
from gfflow.viz.report import values
from gfflow.viz.report.tables import count_rows, table_view
from gfflow.viz.report.viewer import MAX_CHANNELS, make_viewers

MAX_DRAWN_NODES = 300
MAX_ROWS = 300
MAX_TABLES = 8


def render(session: Session, request: Request, outcome: Outcome, given: Mapping[str, Any]) -> str:
    """`given` is what the caller handed over for each input. Of a path, only its name shows."""
    record, graph = outcome.record, request.graph
    arrays = {name: item for name, item in outcome.results.items() if isinstance(item, Source)}
    others = {name: item for name, item in outcome.results.items() if isinstance(item, Values)}
    viewers = make_viewers(session, request.sources, arrays)
    every = [*request.sources.values(), *arrays.values()]
    batches = [source.spec.grid.batch for source in every]
    names = {name: _file_name(given.get(name)) for name in request.sources}
    ports: list[tuple[str, str, str, Source | Values]]
    ports = [("input", name, names[name], item) for name, item in request.sources.items()]
    ports += [("output", name, "", item) for name, item in outcome.results.items()]
    tables = [(name, item) for name, item in others.items() if item.spec.port_type == "table"]
    script = _asset("page.js")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"seconds": format_seconds, "bytes": format_bytes, "shown": values.shown}
    page = environment.from_string(_asset("page.html")).render(
        title=", ".join(filter(None, names.values())) or "gfflow report",
        description=graph.description,
        record=record,
        ports=[(*port[:3], port[3].spec.port_type, _about(port[3])) for port in ports[:MAX_ROWS]],
        notes=[*dict.fromkeys(note for s in request.sources.values() for note in s.notes)]
        + record["notes"],
        viewers=viewers,
        arrays_left_out=len(every) - sum(len(viewer.layers) for viewer in viewers),
        has_times=any(batch.get("t", 1) > 1 for batch in batches),
        has_more_channels=any(batch.get("c", 1) > MAX_CHANNELS for batch in batches),
        numbers=[*values.numbers(record["values"]).items()],
        curves=values.curves(record["values"]),
        tables=[table_view(name, table) for name, table in tables[:MAX_TABLES]],
        drawing=to_svg(graph, record["nodes"]) if len(graph.nodes) <= MAX_DRAWN_NODES else "",
        max_rows=MAX_ROWS,
        style=_asset("page.css"),
        script=script,
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return printable(page)


def _asset(name: str) -> str:
    return (files("gfflow.viz.report") / name).read_text(encoding="utf-8")


def _file_name(given: Any) -> str:
    if not isinstance(given, str | os.PathLike):
        return ""
    return os.path.basename(os.fspath(given).rstrip("/" + os.sep))


def _about(item: Source | Values) -> str:
    spec, grid = item.spec, item.spec.grid
    if isinstance(item, Values):
        first, count = item.stored[0], prod(grid.batch.values())
        if spec.port_type == "mesh":
            counts = [(len(page.vertices), len(page.faces)) for page in as_stored(first)]
            text = "{:,} vertices, {:,} faces".format(*map(sum, zip(*counts, strict=True)))
        elif spec.port_type == "table":
            text = f"{count_rows(first):,} rows"
        else:
            text = values.shown(first)
        return text + f" (the first of {count:,}, by time point and channel)" * (count > 1)
    shape = " × ".join(map(str, grid.shape))
    edges = " × ".join(f"{grid.spacing[SPACE.index(dim)]:.4g}" for dim in grid.axes)
    return f"{shape} ({''.join(grid.dims)}), {spec.dtype}, voxel {edges} {grid.unit or ''}".strip()
