"""One graph over many inputs.

Beside each output goes a receipt of the graph, code and input that made it, with the run's values.
So a later batch can tell a finished output from a stale one, and still list its values.
"""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gfflow.core.digest import digest
from gfflow.errors import GfflowError, GfflowWarning, InputError, nearest
from gfflow.graph.flat import FlatGraph
from gfflow.io.files.folder import Folder
from gfflow.io.opening import ReadOptions
from gfflow.io.writers.staging import Listings, listing_once
from gfflow.io.writing import Destination, outputs_for
from gfflow.jobs.code_stamp import CodeStamp
from gfflow.jobs.gather import RECEIPTS, Gathering
from gfflow.jobs.patterns import check_distinct, fill
from gfflow.jobs.receipt_form import SpecText, nodes_of
from gfflow.jobs.side_files import exists, make_folder, split_path
from gfflow.jobs.single import Job
from gfflow.run.binding import bind, by_name
from gfflow.run.request import Request
from gfflow.run.settings import Settings
from gfflow.viz.report.values import numbers

FORMAT = 1


@dataclass(frozen=True)
class Result:
    item: str
    status: str
    """"done", "skipped" or "failed"."""
    values: Mapping[str, Any] = field(default_factory=dict)
    error: str = ""
    warnings: Sequence[str] = ()

    def row(self) -> dict[str, Any]:
        """All but the error and warnings, as a row of a table."""
        own = ("input", "status", "error")
        values = {f"{k} (result)" if k in own else k: value for k, value in self.values.items()}
        return {"input": self.item, "status": self.status, **values}


@dataclass(frozen=True)
class Batch:
    """Every path but those of `items` is a pattern, which `fill` completes for each item."""

    graph: FlatGraph
    items: Sequence[str]
    others: Mapping[str, str]
    """The graph's other inputs. The items go to the first that is not here."""
    destinations: Sequence[Destination]
    record: str | None = None
    report: str | None = None
    overwrite: bool = False
    gatherings: Sequence[Gathering] = ()

    @property
    def port(self) -> str:
        return next(name for name in self.graph.inputs if name not in self.others)

    @property
    def scalars(self) -> list[str]:
        return [name for name, ref in self.graph.outputs.items() if ref.port_type == "scalar"]

    @cached_property
    def code(self) -> CodeStamp:
        """Taken once, before an op has run and changed any state of its own."""
        return CodeStamp.of(self.graph)

    def inputs(self, item: str) -> dict[str, str]:
        return {self.port: item} | {name: fill(path, item) for name, path in self.others.items()}

    def written(self, item: str) -> list[str]:
        patterns = [*(each.path for each in self.destinations), self.record, self.report]
        return [fill(pattern, item) for pattern in patterns if pattern]

    def check(self, options: ReadOptions, also_written: Sequence[str] = ()) -> None:
        """Refuse what is wrong for the whole batch, before any of it runs."""
        graph = self.graph
        for name in [name for name in self.others if name not in graph.inputs]:
            raise InputError(f'The graph has no input "{name}". {nearest(name, graph.inputs)}')
        if len(self.others) == len(graph.inputs):
            raise InputError("The graph has no input left for the batch's files. Use `gfflow run`.")
        wanted = [name for d in self.destinations for name in outputs_for(d, list(graph.outputs))]
        wanted += [gathering.name for gathering in self.gatherings]
        for name in [name for name in wanted if name not in graph.outputs]:
            raise InputError(f'The graph has no output "{name}". {nearest(name, graph.outputs)}')
        if not (wanted or self.scalars or self.record or self.report):
            raise InputError("Nothing would be written. Give a pattern: -o 'out/{name}.zarr'.")
        is_all = not wanted and (self.record or not self.scalars) and not self.report
        needed = graph.needed(graph.outputs if is_all else [*wanted, *self.scalars])
        given = by_name(graph, self.inputs(self.items[0]), options)
        for name in (needed & graph.inputs.keys()) - {*given}:
            raise InputError(
                f'The graph also needs the input "{name}". Give it as {name}=PATH, where the '
                "path may hold {name}."
            )
        written = {item: self.written(item) for item in self.items} | {"--table": also_written}
        written["--gather"] = [gathering.path for gathering in self.gatherings]
        check_distinct(written, [p for item in self.items for p in self.inputs(item).values()])

    def run(self, options: ReadOptions, settings: Settings) -> Iterator[Result]:
        executor = settings.executor()  # A cluster is started once, not for each input
        try:
            settings = replace(settings, scheduler=executor.scheduler or settings.scheduler)
            listings: Listings = {}
            for item in self.items:
                with listing_once(listings), warnings.catch_warnings(record=True) as caught:
                    try:
                        result = self._one(item, options, settings)
                    except Exception as error:  # whatever one file does, the others still run
                        text = isinstance(error, GfflowError | OSError) and str(error)
                        result = Result(item, "failed", error=text or repr(error))
                yield replace(result, warnings=[str(each.message) for each in caught])
        finally:
            executor.close()

    def _one(self, item: str, options: ReadOptions, settings: Settings) -> Result:
        given = by_name(self.graph, self.inputs(item), options)
        destinations = [replace(each, path=fill(each.path, item)) for each in self.destinations]
        parts = [each.part(item) for each in self.gatherings if not each.pattern]
        destinations = [*parts, *destinations]
        wanted = None if destinations or self.record else self.scalars
        wanted = self.graph.possible(given) if self.report else wanted
        request = bind(self.graph, given, options, wanted, destinations, with_scalars=True)
        paths, code = [*(part.path for part in parts), *self.written(item)], self.code
        stamps = [self._stamp(request, outputs_for(d, [*self.graph.outputs])) for d in destinations]
        stamps += [self._stamp(request, [])] * (len(paths) - len(stamps))
        for part, stamp in zip(parts, stamps, strict=False):  # ours, so stale ones are just redone
            if (receipt := _receipt(part.path)).get("made_by") != stamp or code.is_edited(receipt):
                Folder.at(part.path).remove()
        kept = {} if self.overwrite else {path: _receipt(path) for path in paths if exists(path)}
        for path, stamp in list(zip(paths, stamps, strict=True))[: len(destinations)]:
            if kept.get(path, {}).get("made_by", stamp) != stamp:
                raise InputError(
                    f"{path}: exists, but another input, graph or parameter made it. "
                    "Give --overwrite to replace it."
                )
            if code.is_edited(kept.get(path, {})):
                raise InputError(
                    f"{path}: exists, but an op has been edited since, or a file that it reads. "
                    "Give --overwrite to replace it."
                )
        for caveat in dict.fromkeys(filter(None, map(code.caveat, kept.values()))):
            warnings.warn(caveat, GfflowWarning, stacklevel=1)
        if (
            paths
            and len(kept) == len(paths)
            and all(
                kept[path].get("made_by", stamp) == stamp and not code.is_edited(kept[path])
                for path, stamp in zip(paths, stamps, strict=True)
            )
        ):
            return Result(item, "skipped", kept[paths[0]].get("values", {}))

        for path in paths:
            make_folder(path)
        record, report = (pattern and fill(pattern, item) for pattern in (self.record, self.report))
        missing = [each for each in destinations if each.path not in kept]
        job = Job(request, given, missing, self.overwrite, record, report)
        with job.run(settings) as (_, outcome):
            values = numbers(outcome.record["values"])
        for path, stamp in zip(paths, stamps, strict=True):
            if path not in kept or path in (record, report):
                receipt = {"gfflow_receipt": FORMAT, "made_by": stamp, "values": values}
                folder, name = _receipt_place(path)
                folder.write(name, json.dumps(receipt | code.entries(outcome.record)).encode())
        return Result(item, "done", values)

    def _stamp(self, request: Request, outputs: list[str]) -> str:
        """A digest of all that decides a result, but for the code."""
        document, nodes = self.graph.to_dict(), nodes_of(self.graph)
        sources: Any = [
            (request.fingerprints[name], SpecText(s.spec)) for name, s in request.sources.items()
        ]
        sources += [("index", None)] * request.by_index
        return digest(json.dumps([nodes, document["outputs"]], sort_keys=True), sources, outputs)


def _receipt_place(path: str) -> tuple[Folder, str]:
    folder, name = split_path(path)
    return folder / RECEIPTS, f"{digest(name)}.json"


def _receipt(path: str) -> dict[str, Any]:
    """Empty for a file that no batch has written. That one counts as finished."""
    folder, name = _receipt_place(path)
    with suppress(ValueError, TypeError, KeyError):
        receipt = json.loads(folder.read(name) or b"")
        return receipt | {"made_by": receipt["made_by"], "values": dict(receipt["values"])}
    return {}
