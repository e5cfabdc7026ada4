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
from gfflow.errors import GfflowError, InputError, nearest, warn
from gfflow.graph.flat import FlatGraph
from gfflow.io.files.folder import Folder
from gfflow.io.opening import ReadOptions
from gfflow.io.writers.staging import Listings, listing_once
from gfflow.io.writing import Destination, outputs_for
from gfflow.jobs.code_stamp import CodeStamp
from gfflow.jobs.gather import RECEIPTS, Gathering
from gfflow.jobs.patterns import check_distinct, fill
from gfflow.jobs.receipt_form import stamp_of
from gfflow.jobs.side_files import exists, make_folder, split_path
from gfflow.jobs.single import Job
from gfflow.run.binding import bind, by_name, named_outputs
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

    @cached_property
    def code(self) -> CodeStamp:
        """Taken once, before an op has run and changed any state of its own."""
        return CodeStamp.of(self.graph)

    def inputs(self, item: str) -> dict[str, str]:
        port = next(name for name in self.graph.inputs if name not in self.others)
        return {port: item} | {name: fill(path, item) for name, path in self.others.items()}

    def written(self, item: str) -> list[str]:
        patterns = [*(each.path for each in self.destinations), self.record, self.report]
        return [fill(pattern, item) for pattern in patterns if pattern]

    def check(self, options: ReadOptions, also_written: Sequence[str] = ()) -> None:
        """Refuse what is wrong for the whole batch, before any of it runs."""
        graph, scalars = self.graph, self.graph.outputs_of("scalar")
        for name in [name for name in self.others if name not in graph.inputs]:
            raise InputError(f'The graph has no input "{name}". {nearest(name, graph.inputs)}')
        if len(self.others) == len(graph.inputs):
            raise InputError("The graph has no input left for the batch's files. Use `gfflow run`.")
        wanted = named_outputs(graph, [each.name for each in self.gatherings], self.destinations)
        if not (wanted or scalars or self.record or self.report):
            raise InputError("Nothing would be written. Give a pattern: -o 'out/{name}.zarr'.")
        is_all = not wanted and (self.record or not scalars) and not self.report
        needed = graph.needed(graph.outputs if is_all else [*wanted, *scalars])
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
        graph, given = self.graph, by_name(self.graph, self.inputs(item), options)
        parts = [each.part(item) for each in self.gatherings if not each.pattern]
        destinations = parts + [replace(d, path=fill(d.path, item)) for d in self.destinations]
        record, report = (pattern and fill(pattern, item) for pattern in (self.record, self.report))
        wanted = None if destinations or record else graph.outputs_of("scalar")
        wanted = graph.possible(given) if report else wanted
        request = bind(graph, given, options, wanted, destinations, with_scalars=True)
        code = self.code
        stamps = {d.path: stamp_of(request, outputs_for(d, [*graph.outputs])) for d in destinations}
        stamps |= dict.fromkeys(filter(None, (record, report)), stamp_of(request, []))

        def why_stale(path: str, receipt: dict[str, Any]) -> str | None:
            if receipt.get("made_by", stamps[path]) != stamps[path]:
                return "another input, graph or parameter made it"
            if code.is_edited(receipt):
                return "an op has been edited since, or a file that it reads"
            return None

        for part in parts:  # ours, so stale ones are just redone
            if not (receipt := _receipt(part.path)) or why_stale(part.path, receipt):
                Folder.at(part.path).remove()
        kept = {} if self.overwrite else {path: _receipt(path) for path in stamps if exists(path)}
        for path in (each.path for each in destinations):
            if cause := why_stale(path, kept.get(path, {})):
                raise InputError(f"{path}: exists, but {cause}. Give --overwrite to replace it.")
        for caveat in dict.fromkeys(filter(None, map(code.caveat, kept.values()))):
            warn(caveat)
        if stamps and all(path in kept and not why_stale(path, kept[path]) for path in stamps):
            return Result(item, "skipped", next(iter(kept.values())).get("values", {}))

        for path in stamps:
            make_folder(path)
        missing = [each for each in destinations if each.path not in kept]
        job = Job(request, given, missing, self.overwrite, record, report)
        with job.run(settings) as (_, outcome):
            values = numbers(outcome.record["values"])
        for path, stamp in stamps.items():
            if path not in kept or path in (record, report):
                receipt = {"gfflow_receipt": FORMAT, "made_by": stamp, "values": values}
                folder, name = _receipt_place(path)
                folder.write(name, json.dumps(receipt | code.entries(outcome.reasons)).encode())
        return Result(item, "done", values)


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
