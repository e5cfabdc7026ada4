"""Matching what a caller hands over with a graph's inputs and outputs."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from gfflow.errors import InputError, nearest
from gfflow.graph.flat import FlatGraph
from gfflow.io.opening import ReadOptions
from gfflow.io.writing import Destination, outputs_for, port_types_for
from gfflow.node.ports import Port
from gfflow.run.inputs import open_inputs
from gfflow.run.request import Request


def bind(
    graph: FlatGraph,
    inputs: Any,
    options: ReadOptions,
    outputs: str | Sequence[str] | None = None,
    destinations: Sequence[Destination] = (),
    with_scalars: bool = False,
) -> Request:
    """Open the inputs that the wanted outputs need.

    Wanted are `outputs`, those of `destinations` and, `with_scalars`, every scalar. If neither of
    the first two names any, all are.
    """
    wanted = named_outputs(graph, outputs, destinations)
    scalars = graph.outputs_of("scalar") if with_scalars else []
    names = [name for name in graph.outputs if not wanted or name in wanted or name in scalars]
    given, needed = by_name(graph, inputs, options), graph.needed(names)
    for name in graph.inputs:
        if name in needed and name not in given:
            raise InputError(
                f'The graph needs the input "{name}". Give it as {name}=PATH, or in Python as '
                f'{{"{name}": array}}.'
            )
    sources = open_inputs(graph.inputs, given, needed, options)
    for name, source in sources.items():
        if not Port(port_type := graph.inputs[name]).accepts(found := source.spec.port_type):
            raise InputError(f'The input "{name}" must be of the type {port_type}, not {found}.')
    return Request(graph, sources, names, by_index=options.align == "index")


def named_outputs(
    graph: FlatGraph, outputs: str | Sequence[str] | None, destinations: Sequence[Destination]
) -> list[str]:
    """`outputs` and those of `destinations`, all of which the graph must have."""
    names = _listed(outputs)
    names += [name for d in destinations for name in outputs_for(d, list(graph.outputs))]
    for name in names:
        if name not in graph.outputs:
            raise InputError(f'The graph has no output "{name}". {nearest(name, graph.outputs)}')
    return names


def by_name(graph: FlatGraph, inputs: Any, options: ReadOptions) -> dict[str, Any]:
    """What each input reads. One that has a channel but no file reads the file of another."""
    names, given = graph.inputs, {} if inputs is None else inputs
    if not isinstance(given, Mapping):
        if not names:
            raise InputError("The graph takes no input. Run it without one.")
        given = {next(iter(names)): inputs}
    for name in given:
        if name not in names:
            raise InputError(f'The graph has no input "{name}". {nearest(str(name), names)}')
    picked = [name for name in options.channels if name]
    for name in picked:
        if name not in names:
            raise InputError(f'--channel: the graph has no input "{name}". {nearest(name, names)}')
    donors = [name for name in names if name in given and name in picked]
    donors = donors or [name for name in names if name in given]
    return {name: given[donors[0]] for name in picked if donors} | dict(given)


def _listed(outputs: str | Sequence[str] | None) -> list[str]:
    return [outputs] if isinstance(outputs, str) else list(outputs or ())


def destinations_of(
    to: Any, graph: FlatGraph, outputs: str | Sequence[str] | None
) -> list[Destination]:
    """From the `to` of `Graph.run`: nothing, a path, or paths by output.

    A path is for those of `outputs` that its format can hold. If there is none, as for a scalar and
    a TIFF file, they are only to be returned, and the path is for the graph's first output.
    """
    if to is None:
        return []
    if isinstance(to, Mapping):
        return [Destination(os.fspath(path), name) for name, path in to.items()]
    path, wanted = os.fspath(to), _listed(outputs)
    among = (name for name in graph.outputs_of(*port_types_for(path)) if name in wanted)
    return [Destination(path, among=tuple(among))]
