"""Running one op or graph at once, on the arrays that it was called with."""

import os
from collections import namedtuple
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gfflow.api.document import document_of
from gfflow.api.placeholders import GraphParameter, Wire, each
from gfflow.core import boxes
from gfflow.core.spec import RANKS, Spec
from gfflow.errors import GraphError
from gfflow.graph.flat import FlatGraph, FlatNode, Ref
from gfflow.graph.model import parse
from gfflow.graph.resolve import resolve
from gfflow.io.opening import ReadOptions, open_source
from gfflow.io.source import Source, Values
from gfflow.io.xarray.conversion import to_dataset
from gfflow.node.hashing.code_hash import is_fixed
from gfflow.node.op import Op
from gfflow.node.ports import Port
from gfflow.plan.builtin_ops import MayBeExtreme
from gfflow.run.binding import bind
from gfflow.run.executors.choice import is_alone, is_in_task
from gfflow.run.lazy.delivery import deliver
from gfflow.run.replay import Replay
from gfflow.run.session import Session
from gfflow.run.settings import Settings

MOST_REPLAY_VOXELS = 2**26
"""A call on arrays up to this size keeps its plan. Beyond it, planning is little of the time."""
MOST_REPLAYS = 128
_replays: dict[Any, Replay | None] = {}


def run_op(
    op: Op, ports: Mapping[str, Any], given: Mapping[str, Any], align: str | None = None
) -> Any:
    """The op's results. A port for a scalar, table or mesh takes the value itself."""
    key = _call_key(op, ports, given, align)
    if replay := _replays.get(key):
        with suppress(MayBeExtreme):
            return _packed(replay(ports), ports)
    graph, sources, arrays = _graph_of(op, ports, given)
    if key and key not in _replays:
        if len(_replays) >= MOST_REPLAYS:
            _replays.clear()
        is_as_given = all(_is_as_given(ports[name], sources.get(name)) for name in ports)
        request = bind(graph, sources, ReadOptions())
        _replays[key] = replay = Replay.of(request) if is_as_given else None
        if replay:
            with suppress(MayBeExtreme):
                return _packed(replay(ports), ports)
    return run_graph(graph, sources, arrays or ports, align)


def _call_key(op: Op, ports: Mapping[str, Any], given: Mapping[str, Any], align: str | None) -> Any:
    """All that the plan of a standard op on NumPy arrays follows from. Else None."""
    if align or not is_fixed(op) or not all(map(_is_plain, given.values())):
        return None
    arrays = []
    for name, array in ports.items():
        if type(array) is not np.ndarray or array.size > MOST_REPLAY_VOXELS:
            return None
        if op.inputs[name].many or (op.inputs[name].port_type == "mask" and array.dtype != bool):
            return None
        arrays.append((name, array.shape, array.dtype.str))
    return (op, repr(given), *arrays) if is_alone() else None


def _is_plain(value: Any) -> bool:
    """Whether its repr says all about a parameter. That of a path does not."""
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    if type(value) is str:
        return value.isidentifier() and not os.path.exists(value)
    return value is None or type(value) in (bool, int, float)


def _is_as_given(array: np.ndarray, source: Source | None) -> bool:
    """Whether reading `source` converts nothing, and moves no axis."""
    if source is None or (source.spec.shape, source.spec.dtype) != (array.shape, array.dtype):
        return False
    read = source.read(boxes.whole(source.spec.grid.shape))
    return read.strides == array.strides and np.may_share_memory(read, array)


def _graph_of(
    op: Op, ports: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[FlatGraph, dict[str, Source], dict[str, Any]]:
    """The graph of one call, its inputs, and the arguments that are arrays."""
    params = _settled(op, given)
    sources: dict[str, Source] = {}
    wires: dict[str, Any] = {}
    for name, port in op.inputs.items():
        if name not in ports:
            if not port.optional:
                raise GraphError(f'{op.name}.in: the port "{name}" got nothing. Give it one.')
        elif port.is_array:
            items = each(ports[name]) if port.many else [ports[name]]
            opened = {
                f"{name}[{index}]" if port.many else name: _open(item, port)
                for index, item in enumerate(items)
            }
            refs = [Ref(key, None, source.spec.port_type) for key, source in opened.items()]
            wires[name] = refs if port.many else refs[0]
            sources |= opened
        else:
            params[name] = _bare(ports[name])
    arrays = {name: ports[name] for name in wires}
    for name, value in given.items():
        # A point-spread function keeps its spacing, which the op compares with the image's.
        if op.params[name].doc.port == "image" and _has_unit(value):
            sources[name] = open_source(value, ReadOptions(), "image")
            wires[name] = Ref(name, None, "image")
            del params[name]
    port_types = {name: source.spec.port_type for name, source in sources.items()}
    first = min(port_types.values(), key=lambda port_type: port_type not in RANKS, default="image")
    node = f"{op.name}()"
    outputs = {name: Ref(node, name, port.gives(first)) for name, port in op.outputs.items()}
    graph = FlatGraph("", port_types, {node: FlatNode(op, wires, params, False, op.name)}, outputs)
    return graph, sources, arrays


def _has_unit(value: Any) -> bool:
    return any("units" in axis.attrs for axis in getattr(value, "coords", {}).values())


def _open(item: Any, port: Port) -> Source:
    """An argument as its port needs it. Labels stay labels at a port for masks, as in a graph."""
    port_type = port.port_type
    if port.all_channels and isinstance(item, np.ndarray) and item.ndim in (3, 4):
        return open_source(item, ReadOptions(axes="c" + "zyx"[1 - item.ndim :]), port_type)
    if port_type == "mask" and _holds_labels(item):
        port_type = "labels"
    return open_source(item, ReadOptions(), None if port_type in ("field", "array") else port_type)


def _holds_labels(item: Any) -> bool:
    """A NumPy array cannot say that it holds labels, but a mask has only one value besides 0."""
    if not isinstance(item, np.ndarray):
        return open_source(item, ReadOptions()).spec.port_type == "labels"
    if item.dtype.kind not in "iu" or not item.size:
        return False
    return bool(np.count_nonzero(item) > np.count_nonzero(item == (item.max() or item.min())) > 0)


def run_placeholder(wire: Wire) -> np.ndarray | None:
    """The voxels of a result that needs no input, or else None."""
    graph = resolve(parse(document_of({"result": wire}), "", []), Path(), {}, [])
    return None if graph.inputs else np.asarray(run_graph(graph, {}, {}))


def run_graph(
    graph: FlatGraph, inputs: Mapping[str, Any], given: Mapping[str, Any], align: str | None = None
) -> Any:
    """The outputs: NumPy arrays if the caller had `given` only those, and else DataArrays."""
    with Session(Settings(cache=None)) as session:
        delivered = deliver(session, session.run(bind(graph, inputs, ReadOptions(align=align))))
    return _packed(delivered, given)


def _packed(delivered: Mapping[str, tuple[Spec, Any]], given: Mapping[str, Any]) -> Any:
    items = [item for argument in given.values() for item in each(argument)]
    is_labelled = any(not isinstance(item, np.ndarray | np.generic | int | float) for item in items)
    results = []
    for name, (spec, data) in delivered.items():
        if spec.is_array and not isinstance(data, np.ndarray) and is_in_task():
            data = data.compute(scheduler="sync")  # from scratch that other workers may not see
        if not (spec.is_array or spec.grid.batch):
            results.append((data if isinstance(data, Values) else data.compute()).items[0])
        elif spec.is_array and not is_labelled:
            results.append(np.asarray(data))
        else:
            results.append(to_dataset({name: (spec, data)}, dict(enumerate(items)))[name])
    if len(results) == 1:
        return results[0]
    return namedtuple("Results", delivered, rename=True)(*results)  # type: ignore[misc]


def _settled(op: Op, given: Mapping[str, Any]) -> dict[str, Any]:
    params, problems = {}, [f'{op.name}: has no parameter "{k}".' for k in given if "." in k]
    for name, parameter in op.params.items():
        value = given.get(name, parameter.default)
        try:
            if name not in given and parameter.required:
                raise ValueError(f"missing. Give it a value. {parameter.doc.text}".strip())
            if isinstance(value, GraphParameter):
                raise ValueError("is a graph's parameter, but the inputs are arrays. Give a value.")
            params[name] = parameter.validate(_bare(value))
        except ValueError as error:
            problems.append(f"{op.name}.params.{name}: {error}")
    if problems:
        raise GraphError(*problems)
    return params


def _bare(value: Any) -> Any:
    """The number or array in a DataArray."""
    return value.values[()] if hasattr(value, "dims") else value
