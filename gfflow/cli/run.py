"""`gfflow run` and `gfflow plan`."""

import json
from typing import Annotated, Any

from gfflow.cli import options
from gfflow.cli.options import GraphReading, Resources, flag, grouped
from gfflow.cli.tables import print_table
from gfflow.errors import InputError

OutputFlag = Annotated[
    list[str] | None,
    flag("--output -o", "[NAME=]PATH", "Write one output, or all of them to a .zarr."),
]


@grouped
def run(
    graph: options.GraphArgument,
    inputs: options.InputsArgument = None,
    *,
    output: OutputFlag = None,
    set: options.SetFlag = None,
    overwrite: options.OverwriteFlag = False,
    record: Annotated[str | None, flag("--record", "FILE.json", "Write the run's record.")] = None,
    report: Annotated[
        str | None, flag("--report", "FILE.html", "Write a page of slices, curves and times.")
    ] = None,
    plugin: options.PluginFlag = None,
    reading: GraphReading,
    resources: Resources,
) -> None:
    """Run a graph, and write its outputs. Scalars are printed."""
    from gfflow.io.writing import Destination
    from gfflow.jobs.single import Job
    from gfflow.run.binding import bind, by_name

    flat = options.resolved(graph, plugin, set)
    settings = resources.settings()
    destinations = [Destination(path, name) for name, path in options.named(output, flat.outputs)]
    scalars = flat.outputs_of("scalar")
    given = by_name(flat, options.parse_inputs(inputs, flat.inputs), reading.options())
    wanted = flat.possible(given) if report else None if destinations or record else scalars
    request = bind(flat, given, reading.options(), wanted, destinations, bool(record))
    if not (destinations or record or report or scalars):
        raise InputError(
            "Nothing would be written. Give -o result.zarr for all outputs, or -o NAME=PATH for "
            f"one of: {', '.join(flat.outputs)}."
        )
    with Job(request, given, destinations, overwrite, record, report).run(settings) as (_, outcome):
        values = outcome.record["values"]
    for name in scalars:
        if name in request.outputs:
            print(f"{name} = {json.dumps(values[name])}")


@grouped
def plan(
    graph: options.GraphArgument,
    inputs: options.InputsArgument = None,
    *,
    shape: Annotated[str | None, flag("--shape", "Z,Y,X", "Plan for this, with no input.")] = None,
    dtype: Annotated[
        str | None, flag("--dtype", "uint16", "With --shape; default float32.")
    ] = None,
    set: options.SetFlag = None,
    as_json: options.JsonFlag = False,
    plugin: options.PluginFlag = None,
    reading: GraphReading,
    resources: Resources,
) -> None:
    """Show the stages, tasks, memory and disk of a run, without running it."""
    from gfflow.run.binding import bind
    from gfflow.run.session import Session
    from gfflow.viz.plan_table import rows_of, totals_of

    flat = options.resolved(graph, plugin, set)
    given: dict[str, Any] = options.parse_inputs(inputs, flat.inputs)
    if (shape or dtype) and given:
        raise InputError("--shape and --dtype stand in for the inputs. Give one or the other.")
    if flat.inputs and not (shape or given):
        raise InputError("There is nothing to plan for. Give an input, or --shape 512,512,512.")
    if shape:
        lengths = options.numbers(shape, "--shape", "512,512,512")
        given = {k: _blank(lengths, dtype or "float32", kind) for k, kind in flat.inputs.items()}
    request = bind(flat, given, reading.options())
    with Session(resources.settings()) as session:
        described = session.describe(request)
    if as_json:
        print(json.dumps(described, indent=2))
    else:
        print_table(rows_of(described))
        print("", *totals_of(described), sep="\n")


def _blank(shape: tuple[int, ...], dtype: str, kind: str) -> Any:
    """An array of any size that takes no memory."""
    import numpy as np

    from gfflow.core.spec import RANKS

    components = (sum(n > 1 for n in shape[-3:]),) * RANKS.get(kind, 0)
    try:
        zero = np.zeros((), dtype)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(f'--dtype: "{dtype}" is unknown. Give one such as uint16.') from None
    try:
        return np.broadcast_to(zero, components + shape)
    except ValueError:
        raise InputError(f"--shape: no array can have the shape {shape}.") from None
