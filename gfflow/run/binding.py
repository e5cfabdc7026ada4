"""Matching what a caller hands over with a graph's inputs and outputs."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from gfflow.errors import InputError, nearest
from gfflow.graph.flat import FlatGraph
from gfflow.io.opening import ReadOptions
from gfflow.io.writing import Destination, outputs_for, port_types_for
from gfflow.node.ports import Port
from gfflow.run.inputs import open_inputs, with_shared_file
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
    wanted = _listed(outputs)
    wanted += [name for d in destinations for name in outputs_for(d, list(graph.outputs))]
    for name in wanted:
        if name not in graph.outputs:
            raise InputError(f'The graph has no output "{name}". {nearest(name, graph.outputs)}')
    names = [
        name
        for name, ref in graph.outputs.items()
        if name in wanted or not wanted or (with_scalars and ref.port_type == "scalar")
    ]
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


def by_name(graph: FlatGraph, inputs: Any, options: ReadOptions) -> dict[str, Any]:
    """What each of the graph's inputs reads."""
    return with_shared_file(graph.inputs, _by_name(graph, inputs), options)


def _by_name(graph: FlatGraph, inputs: Any) -> Mapping[str, Any]:
    if inputs is None:
        return {}
    if not isinstance(inputs, Mapping):
        if not graph.inputs:
            raise InputError("The graph takes no input. Run it without one.")
        return {next(iter(graph.inputs)): inputs}
    for name in inputs:
        if name not in graph.inputs:
            raise InputError(f'The graph has no input "{name}". {nearest(str(name), graph.inputs)}')
    return inputs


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
    held, wanted = port_types_for(path := os.fspath(to)), _listed(outputs)
    among = (k for k, ref in graph.outputs.items() if k in wanted and ref.port_type in held)
    return [Destination(path, among=tuple(among))]
