"""`gfflow sweep` and `gfflow batch`."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gfflow.cli import options
from gfflow.cli.options import GraphReading, Resources, argument, flag, grouped
from gfflow.cli.tables import print_table
from gfflow.errors import InputError

if TYPE_CHECKING:
    from gfflow.jobs.batch import Result
    from gfflow.jobs.gather import Gathering

VaryFlag = Annotated[
    list[str] | None,
    flag("--vary", "[NODE.]PARAM=A,B,C", "Values to try; START:STOP:COUNT spaces them evenly."),
]
SheetFlag = Annotated[
    list[str] | None,
    flag("--output -o", "[NAME=]PATH", "A .csv for the table, a .png for one output's sheet."),
]
ItemsArgument = Annotated[
    list[str],
    argument(
        "INPUT... [NAME=PATTERN]...",
        "Files, folders or globs, each match an image; and the graph's other inputs.",
    ),
]
PatternFlag = Annotated[
    list[str] | None,
    flag("--output -o", "[NAME=]PATTERN", "Such as 'out/{name}.tif'; also {parent}, {series}."),
]


@grouped
def sweep(
    graph: options.GraphArgument,
    inputs: options.InputsArgument = None,
    *,
    vary: VaryFlag = None,
    output: SheetFlag = None,
    set: options.SetFlag = None,
    overwrite: options.OverwriteFlag = False,
    plugin: options.PluginFlag = None,
    reading: GraphReading,
    resources: Resources,
) -> None:
    """Try a grid of parameter values: a table of scalars, and a contact sheet."""
    from gfflow.jobs.rows import to_text
    from gfflow.jobs.sweep import Sweep

    loaded = options.load_graph(graph, plugin)
    tables, sheets = [], []
    for name, path in options.named(output, loaded.outputs):
        if path.lower().endswith(".png"):
            sheets.append((name, path))
        elif path.lower().endswith(".csv") and name is None:
            tables.append(path)
        else:
            raise InputError(f"{path}: a sweep writes -o TABLE.csv and -o [NAME=]SHEET.png.")
    fixed = options.parse_params(set)
    job = Sweep(loaded._resolve, _parse_axes(vary or ()), fixed, tables, sheets, overwrite)
    given = options.parse_inputs(inputs, loaded.inputs)
    print_table(to_text(job.run(given, reading.options(), resources.settings())))


def _parse_axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not (equals and values):
            raise InputError(f'--vary: "{text}" has no values. Write PARAM=A,B,C.')
        if name in axes:
            raise InputError(f'--vary: "{name}" is given twice. Put its values in one list.')
        axes[name] = _parse_values(values)
    return axes


def _parse_values(text: str) -> list[Any]:
    import numpy as np

    from gfflow.core.quantities import quantity_of, rounded
    from gfflow.jobs.sweep import MAX_POINTS

    with suppress(ValueError, RecursionError):
        return list(json.loads(f"[{text}]"))
    if ":" not in text:
        values = [options.parse_value(part.strip()) for part in text.split(",")]
        are_bare = [isinstance(value, int | float) and value != 0 for value in values[:-1]]
        if quantity_of(values[-1]) and any(are_bare) and not any(map(quantity_of, values[:-1])):
            raise InputError(f'--vary: in "{text}" only the last value has a unit. Give each one.')
        return values
    with suppress(ValueError):
        start, stop, count = text.split(":")
        first, last = quantity_of(start), quantity_of(stop)
        if 2 <= int(count) <= MAX_POINTS and not last:
            return [rounded(x) for x in np.linspace(float(start), float(stop), int(count))]
        if 2 <= int(count) <= MAX_POINTS and first and last and first.power == last.power:
            unit = last.unit + str(last.power) * (last.power > 1)
            numbers = np.linspace(first.to(last.unit), last.number, int(count))
            return [f"{x:.12g}{unit}" for x in numbers]
    raise InputError(
        f'--vary: cannot read "{text}". Write START:STOP:COUNT, with a count from 2 to '
        f"{MAX_POINTS}, as in 0.5:2:4 or 1um:3um:5."
    )


@grouped
def batch(
    graph: options.GraphArgument,
    inputs: ItemsArgument,
    *,
    output: PatternFlag = None,
    set: options.SetFlag = None,
    overwrite: Annotated[bool, options.switch("--overwrite", "Redo finished inputs.")] = False,
    table: Annotated[
        str | None, flag("--table", "FILE.csv", "Write each input's status and scalars.")
    ] = None,
    gather: Annotated[
        list[str] | None,
        flag("--gather", "[NAME=]FILE.csv", "Join that output's tables of all inputs into one."),
    ] = None,
    record: Annotated[str | None, flag("--record", "PATTERN", "Write each run's record.")] = None,
    report: Annotated[str | None, flag("--report", "PATTERN", "Write each run's report.")] = None,
    plugin: options.PluginFlag = None,
    reading: GraphReading,
    resources: Resources,
) -> None:
    """Run a graph on many inputs. Exits with 1 if any of them failed."""
    from gfflow.io.writing import Destination
    from gfflow.jobs import side_files
    from gfflow.jobs.batch import Batch
    from gfflow.jobs.gather import Gathering
    from gfflow.jobs.patterns import expand
    from gfflow.jobs.scenes import with_scenes

    flat = options.resolved(graph, plugin, set)
    pairs = options.named(inputs, flat.inputs)
    items = expand(path for name, path in pairs if name is None)
    items = with_scenes(items, reading.options())
    if not items:
        raise InputError("There is nothing to go through. Give the images without a NAME=.")
    destinations = [Destination(path, name) for name, path in options.named(output, flat.outputs)]
    others = {name: path for name, path in pairs if name}
    gathered = options.named(gather, flat.outputs)
    gatherings = [Gathering.of(name, path, flat, destinations) for name, path in gathered]
    job = Batch(flat, items, others, destinations, record, report, overwrite, gatherings)
    job.check(reading.options(), [table] if table else [])
    pending = job.run(reading.options(), replace(resources.settings(), progress=False))
    if table:
        side_files.make_folder(table)
        side_files.check_file(table, "--table", overwrite, b"input,status")
    for gathering in gatherings:
        gathering.check(overwrite)

    results = []
    try:
        for result in pending:
            results.append(result)
            lines = [f"note: {text}" for text in result.warnings]
            if result.error or not resources.quiet:
                lines.append(result.status + f": {result.error}" * bool(result.error))
            for line in lines:
                print(f"[{len(results)}/{len(items)}] {result.item}: {line}", file=sys.stderr)
    finally:  # what was done counts, also after Ctrl-C
        _sum_up(results, len(items), table)
    are_whole = [_gather(gathering, results) for gathering in gatherings]
    if any(result.error for result in results) or not all(are_whole):
        raise typer.Exit(1)


def _gather(gathering: "Gathering", results: Sequence["Result"]) -> bool:
    """Write one joined table, and say whether it has every input."""
    finished = [result.item for result in results if not result.error]
    problems = gathering.write(finished)
    for problem in problems.values():
        print(f"error: {problem}", file=sys.stderr)
    lacking = len(results) - len(finished) + len(problems)
    if lacking == len(results):
        print(f"{gathering.path}: was not written, as no input has a table.", file=sys.stderr)
    elif lacking:
        print(f"{gathering.path}: lacks {lacking} of the {len(results)} inputs.", file=sys.stderr)
    return not lacking


def _sum_up(results: Sequence["Result"], count: int, table: str | None) -> None:
    from gfflow.jobs.rows import to_csv, to_text
    from gfflow.jobs.side_files import write_file

    rows = [result.row() for result in results]
    if table and rows:
        blank = dict.fromkeys((title for row in rows for title in row), "")
        whole = [blank | result.row() | {"error": result.error} for result in results]
        write_file(table, to_csv(whole))
    print_table(to_text(rows) if rows else ())
    counts = Counter(result.status for result in results)
    summary = [f"{counts[status]} {status}" for status in ("done", "skipped", "failed")]
    print(", ".join(summary + [f"{count - len(results)} not run"] * (len(results) < count)))
