"""Running an op between two neighbours, and comparing what its runs give."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import SPACE
from gfflow.errors import GfflowError, GraphError
from gfflow.graph.flat import FlatGraph, FlatNode, Ref
from gfflow.io.source import Source
from gfflow.node import registry
from gfflow.node.context import Context
from gfflow.node.op import Op
from gfflow.node.ports import Array, Mesh, Port
from gfflow.plan.kinds.instances import trial_tile
from gfflow.plan.kinds.local import local
from gfflow.plan.steps import Step, kind_of
from gfflow.run.request import Request
from gfflow.run.session import Session
from gfflow.run.settings import Settings

Sources = Mapping[str, Source]
Found = dict[str, list[np.ndarray]]
"""The arrays of each output, for one time point and channel after the other."""


@local(halo=1)
def _shifted(image: Array, *, ctx: Context) -> Array:
    """An asymmetric neighbour for the op under test, which makes a wrong border show."""
    return image[boxes.last_axes(boxes.whole(ctx.size))]


def graph_around(op: Op, example: Mapping[str, Any]) -> FlatGraph:
    """`op` on every input that it has, with a stencil before and after. Tables are `measure`'s."""
    defaults = {name: p.default for name, p in op.params.items() if not p.required}
    params = {name: op.params[name].validate(v) for name, v in {**defaults, **example}.items()}
    if missing := [name for name in op.params if name not in params]:
        raise AssertionError(f"{op.name} needs params, or examples, with a value for {missing}")
    inputs: dict[str, str] = {}
    nodes: dict[str, FlatNode] = {}
    wires: dict[str, Any] = {}

    def shifted(ref: Ref) -> Ref:
        name = f"shifted {ref.node} {ref.port}"
        nodes[name] = FlatNode(_shifted, {"image": ref}, {}, False, name)
        return Ref(name, "image", ref.port_type)

    def measured(name: str) -> Ref:
        ports = [Port("labels"), op.inputs[name]]  # All its tables are of the same objects.
        labels = next(key for like in ports for key, port in op.inputs.items() if port == like)
        inputs[labels] = "labels"
        wire = wires[labels] if op.inputs[labels].is_array else Ref(labels, None, "labels")
        measure = registry.ops()["measure"]
        nodes[f"measured {name}"] = FlatNode(measure, {"labels": wire}, {}, False, "measure")
        return Ref(f"measured {name}", "table", "table")

    for name, port in sorted(op.inputs.items(), key=lambda pair: not pair[1].is_array):
        if port.port_type == "table" and not port.optional:
            wires[name] = [measured(name)] if port.many else measured(name)
            continue
        if not port.is_array:
            if port.optional:
                continue
            raise AssertionError(
                f"{op.name} takes a {port.port_type}: check a composite that feeds it"
            )
        port_type = "image" if port.port_type in ("field", "array") else port.port_type
        names = [name, f"{name} 2"] if port.many else [name]
        inputs |= dict.fromkeys(names, port_type)
        refs = [shifted(Ref(each, None, port_type)) for each in names]
        wires[name] = refs if port.many else refs[0]
    nodes["op"] = FlatNode(op, wires, params, False, op.name)
    first = next(iter(inputs.values()), "image")
    outputs = {name: Ref("op", name, port.gives(first)) for name, port in op.outputs.items()}
    for name in [name for name, port in op.outputs.items() if port.is_array]:
        if not kind_of(op).is_view:
            outputs[f"{name}, shifted"] = shifted(outputs[name])
    return FlatGraph("", inputs, nodes, outputs)


def steps_of(graph: FlatGraph, sources: Sources) -> list[Step]:
    """All that `graph` runs, with one step of each iteration."""
    program = Request(graph, sources, list(graph.outputs)).lower(None, "check").program
    steps = list(program.steps.values())
    for step in steps:  # it grows
        if step.kind.repeats:
            inner = program.fork(step)
            inner.unroll(step.op, {**step.params, **step.inputs}, 1)
            steps += inner.steps.values()
    return steps


def run(
    graph: FlatGraph,
    sources: Sources,
    title: str,
    tile: int | None = None,
    **how: Any,
) -> Found:
    """The outputs. `tile` takes the place of that of any `instances` op."""
    token = trial_tile.set(tile)
    try:
        with Session(Settings(cache=None, scheduler="threads", workers=1, **how)) as session:
            results = session.run(Request(graph, sources, list(graph.outputs))).results
            return {name: _arrays(result) for name, result in results.items()}
    except GraphError:
        raise
    except GfflowError as error:
        raise AssertionError(f"{title}: {error}") from error
    finally:
        trial_tile.reset(token)


def _arrays(result: Any) -> list[np.ndarray]:
    grid, arrays = result.spec.grid, []
    for number, index in enumerate(grid.batch_indices()):
        if isinstance(result, Source):
            array = result.read(grid.region(index, boxes.whole(grid.extent)))
            spatial = [n for dim, n in grid.sizes.items() if dim in SPACE]
            arrays.append(np.array(array).reshape(*result.spec.components, *spatial))
            continue
        item = result.items[number]
        parts = [item.vertices, item.faces] if isinstance(item, Mesh) else [item]
        arrays += map(np.asarray, item.values() if isinstance(item, dict) else parts)
    return arrays


def compare(found: Found, expected: Found, rounding: float, title: str) -> None:
    for name in expected:
        for actual, wanted in zip(found[name], expected[name], strict=True):
            message = f'"{name}" differs: {title}'
            if rounding and wanted.dtype.kind == "f":
                scale = float(np.abs(wanted[np.isfinite(wanted)]).max(initial=0))
                np.testing.assert_allclose(actual, wanted, 0, rounding * scale, err_msg=message)
            else:
                np.testing.assert_array_equal(actual, wanted, err_msg=message)


def matched_objects(a: np.ndarray, b: np.ndarray) -> tuple[int, int]:
    """How many objects of `a` and `b` match one of the other, with IoU > ½; and their number."""
    (a_names, a_at, a_sizes), (b_names, b_at, b_sizes) = (
        np.unique(labels.reshape(-1), return_inverse=True, return_counts=True) for labels in (a, b)
    )
    both = ((a != 0) & (b != 0)).reshape(-1)
    pairs, overlap = np.unique(a_at[both] * len(b_names) + b_at[both], return_counts=True)
    union = a_sizes[pairs // len(b_names)] + b_sizes[pairs % len(b_names)] - overlap
    matches = int(np.count_nonzero(2 * overlap > union))
    return 2 * matches, int(np.count_nonzero(a_names) + np.count_nonzero(b_names))
