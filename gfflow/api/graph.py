"""The Python interface: loading a graph and running it."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from gfflow.api.calls import add_node, has_data, matched, without_align
from gfflow.api.options import RunKeywords, check_argument_types, shows_options, split
from gfflow.api.placeholders import checked_axis
from gfflow.core.paths import PathLike
from gfflow.graph.aliases import slots_in, without_aliases
from gfflow.graph.bundled import bundled, locate
from gfflow.graph.flat import FlatGraph
from gfflow.graph.json_text import read_json, to_json
from gfflow.graph.model import NAME, GraphModel, SliceAxis, parse
from gfflow.graph.network import to_networkx
from gfflow.graph.resolve import resolve
from gfflow.graph.subgraph_paths import inlined, moved

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    import xarray as xr

    from gfflow.run.request import Request
    from gfflow.run.settings import Settings


class Graph:
    """A checked pipeline. Make one with `gfflow.load` or `gfflow.build`."""

    def __init__(self, document: Mapping[str, Any], folder: PathLike = ".") -> None:
        """`folder` is where the paths of subgraphs start."""
        problems: list[str] = []
        written = parse(document, "", problems)
        self._folder = Path(folder).absolute()
        self._flat = resolve(written, self._folder, {}, problems)
        self._written = written.to_dict()
        # With its subgraphs' files read in, so that it no longer depends on them.
        self._model = GraphModel.model_validate(inlined(self._written, self._folder))
        self._slots = slots_in(self._model.to_dict())
        self._file: Path | None = None

    @property
    def description(self) -> str:
        return self._model.description

    @property
    def inputs(self) -> dict[str, str]:
        """The port type of each input, by name."""
        return dict(self._flat.inputs)

    @property
    def outputs(self) -> dict[str, str]:
        """The port type of each output, by name."""
        return {name: ref.port_type for name, ref in self._flat.outputs.items()}

    @property
    def params(self) -> dict[str, Any]:
        """The default of each parameter, by name."""
        return {name: deepcopy(param.default) for name, param in self._model.params.items()}

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, which `gfflow.load` turns into an equal graph.

        It stands alone: a subgraph that was named by its path is written out in it.
        """
        return without_aliases(self._model.to_dict(), self._slots)

    def to_json(self) -> str:
        """`to_dict` as text."""
        return to_json(self.to_dict()) + "\n"

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the JSON file. A subgraph that was named by its path still is, from there."""
        from gfflow.jobs.side_files import check_file, split_path, write_file

        check_file(path, "save", overwrite)
        folder = split_path(path)[0]
        written = without_aliases(self._written, self._slots)
        document = moved(written, self._folder, Path(folder.url)) if folder.is_local else None
        write_file(path, (to_json(document or self.to_dict()) + "\n").encode())

    def to_svg(self) -> str:
        """A picture of the graph. Jupyter shows it by itself."""
        from gfflow.viz.diagram.svg import to_svg

        return to_svg(self._flat)

    _repr_svg_ = to_svg

    def to_mermaid(self) -> str:
        """The graph as a Mermaid flowchart."""
        from gfflow.viz.diagram.mermaid import to_mermaid

        return to_mermaid(self._flat)

    def to_networkx(self) -> "nx.MultiDiGraph":
        """The graph with a vertex for each input and node, under its name.

        Each vertex has `op` and `params`. An input has no op, and its port type as `input`; a
        subgraph has no op, and its name or document as `graph`. Each edge has `output`, the port
        that it leaves (None at an input), and `input`, the port that it enters.
        """
        return to_networkx(GraphModel.model_validate(self.to_dict()), self._flat)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Use the graph like an op: on placeholders it adds a subgraph, and on arrays it runs."""
        stem = self._file.stem[:90] if self._file else ""
        title = stem if re.fullmatch(NAME, stem) else "graph"
        given, align = without_align(title, [*self.inputs, *self._model.params], args, kwargs)
        ports, params = matched(title, self.inputs, self._model.params, args, given)
        if has_data(title, ports):
            from gfflow.api.eager import run_graph

            return run_graph(self._resolve(params), ports, ports, align)
        is_bundled = self._file in bundled().values()
        what = {"graph": stem if is_bundled else self._model.to_dict()}
        return add_node(title, what, ports, params, self)

    def slicewise(self, axis: SliceAxis = "z") -> "Graph":
        """A graph in which every node treats each slice along `axis` as a 2D image of its own."""
        document = self._model.to_dict()
        for node in document.get("nodes", {}).values():
            node["slicewise"] = checked_axis(axis)
        return Graph(document, self._folder)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"<gfflow.Graph: {', '.join(self.inputs)} → {', '.join(self.outputs)}>"

    def _resolve(self, params: Mapping[str, Any] | None) -> FlatGraph:
        # Afresh each time, so that an op declared again in a notebook takes effect.
        return resolve(self._model, self._folder, params or {}, [], self._slots)

    def _request(
        self, inputs: Any, params: Any, outputs: Any, how: Mapping[str, Any]
    ) -> tuple["Request", "Settings"]:
        from gfflow.run.binding import bind

        options, settings = split(how, params=self.params)
        check_argument_types(params=params, outputs=outputs)
        return bind(self._resolve(params), inputs, options, outputs), settings

    @shows_options
    def run(
        self,
        inputs: Any = None,
        *,
        params: Mapping[str, Any] | None = None,
        outputs: str | Sequence[str] | None = None,
        to: PathLike | Mapping[str, PathLike] | None = None,
        overwrite: bool = False,
        record: PathLike | None = None,
        report: PathLike | None = None,
        **how: Unpack[RunKeywords],
    ) -> "xr.Dataset":
        """Compute the outputs now.

        `inputs` is a NumPy, Dask, xarray or Zarr array or a path, or a dict of them by name.
        `params` holds values by "PARAM" or "NODE.PARAM". `outputs` names those to compute, by
        default all. `to` writes them: a dict of paths by output, or one path. A Zarr or HDF5 file
        takes them all, and another file the first of them in the graph's order. `record` writes the
        run's record, which is also in the result's `attrs["gfflow"]`, as JSON text. `report` writes
        an HTML page with slices, histograms, curves and times.

        The result has a variable for each output. They are NumPy arrays if they fit the memory
        budget, and Dask arrays over the store if not.
        """
        from gfflow.io.xarray.conversion import to_dataset
        from gfflow.jobs.single import Job
        from gfflow.run.binding import bind, by_name, destinations_of
        from gfflow.run.lazy.delivery import deliver

        options, settings = split(how, params=self.params)
        check_argument_types(params=params, outputs=outputs, to=to, record=record, report=report)
        flat = self._resolve(params)
        destinations = destinations_of(to, flat, outputs)
        given = by_name(flat, inputs, options)
        wanted = flat.possible(given) if report and to and outputs is None else outputs
        request = bind(flat, inputs, options, wanted, destinations, bool(record))
        job = Job(request, given, destinations, overwrite, record, report)
        with job.run(settings) as (session, outcome):
            dataset = to_dataset(deliver(session, outcome), inputs)
        dataset.attrs["gfflow"] = json.dumps(outcome.record)
        return dataset

    @shows_options
    def lazy(
        self,
        inputs: Any = None,
        *,
        params: Mapping[str, Any] | None = None,
        outputs: str | Sequence[str] | None = None,
        **how: Unpack[RunKeywords],
    ) -> "xr.Dataset":
        """The outputs as Dask arrays, with nothing computed yet. Arguments are as in `run`.

        A slice runs the local ops at the end of the graph for just its own voxels and their halo.
        What needs the whole image, such as an automatic threshold, is computed once and stored.
        """
        from gfflow.io.xarray.conversion import to_dataset
        from gfflow.run.lazy.collections import lazy_results

        return to_dataset(lazy_results(*self._request(inputs, params, outputs, how)), inputs)

    @shows_options
    def sweep(
        self,
        inputs: Any = None,
        *,
        vary: Mapping[str, Iterable[Any]],
        params: Mapping[str, Any] | None = None,
        sheet: PathLike | Mapping[str, PathLike] | None = None,
        overwrite: bool = False,
        **how: Unpack[RunKeywords],
    ) -> "pd.DataFrame":
        """Run every combination of the values in `vary`, and compute what they share once.

        The result has a row for each, with its scalar outputs and automatic choices. `sheet`
        writes a PNG with a picture of each: a path for the first array output, or paths by output.
        """
        import pandas as pd

        from gfflow.jobs.sweep import Sweep

        check_argument_types(vary=vary, params=params, sheet=sheet)
        sheets: Any = sheet if isinstance(sheet, Mapping) else {None: sheet} if sheet else {}
        job = Sweep(self._resolve, vary, params or {}, (), list(sheets.items()), overwrite)
        return pd.DataFrame(job.run(inputs, *split(how, params=self.params)))

    @shows_options
    def plan(
        self,
        inputs: Any = None,
        *,
        params: Mapping[str, Any] | None = None,
        outputs: str | Sequence[str] | None = None,
        **how: Unpack[RunKeywords],
    ) -> dict[str, Any]:
        """The stages, blocks, tasks, memory and disk of a run from an empty cache, as a dict.

        Jupyter shows it as a table.
        """
        from gfflow.run.session import Session
        from gfflow.viz.plan_table import ShownPlan

        request, settings = self._request(inputs, params, outputs, how)
        with Session(settings) as session:
            return ShownPlan(session.describe(request))


def load(graph: "PathLike | Mapping[str, Any] | Graph") -> Graph:
    """A graph from a bundled name, a path or a dict. A run's record gives the graph that it ran.

    Raises GraphError, with every problem at once.
    """
    if isinstance(graph, Graph):
        return graph
    document: Any = graph
    path = None
    if isinstance(graph, str | os.PathLike):
        name = os.path.expanduser(graph)
        path = locate(name, Path()) if isinstance(graph, str) else Path(name)
        document = read_json(path)
    if isinstance(document, Mapping) and "gfflow_record" in document:
        document = document.get("graph")
    loaded = Graph(document, path.parent if path else ".")
    loaded._file = path
    return loaded
