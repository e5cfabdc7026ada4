"""The contract that every op keeps, as a test for the authors of ops."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from gfflow.core import boxes
from gfflow.core.grid import SPACE, Grid
from gfflow.core.spec import Spec
from gfflow.errors import GfflowError, GraphError, InputError
from gfflow.graph.flat import FlatGraph, FlatNode, Ref
from gfflow.graph.hints import op_hint
from gfflow.io.source import ArraySource, Source
from gfflow.node import registry
from gfflow.node.context import Context
from gfflow.node.decorators import local
from gfflow.node.op import Op
from gfflow.node.ports import Array, Mesh
from gfflow.run.request import Request
from gfflow.run.session import Session
from gfflow.run.settings import Settings

__all__ = ["check_node"]

_GRIDS = (
    Grid(("y", "x"), (19, 23), (1.0, 0.6, 0.4)),
    Grid(("z", "y", "x"), (7, 10, 13), (1.0, 0.4, 0.4)),
)
_CHUNKS = {2: ((8, 11), (2, 5)), 3: ((4, 7, 6), (1, 4, 7))}
_ROUNDING = 1e-4
"""Relative to a result's largest value: how far transforms and sums may differ."""


def check_node(op: Op | str, params: Mapping[str, Any] | None = None) -> None:
    """Raise AssertionError unless `op` keeps the contract, with `params` or each of its `examples`.

    On anisotropic noise in 2D and 3D, its results must be finite and the same

    - in one block, in uneven ones and in tiny ones (which a halo that is too small fails),
    - fused with its neighbours and not,
    - for each channel as for that channel alone,
    - for the same values as uint8 and as float32; and float64 must work.

    "The same" is bit for bit, or to rounding if it uses reductions or transforms. Where the op's
    `check` refuses 2D or 3D, the other is enough.
    """
    if isinstance(op, str):
        if op not in registry.ops():
            raise InputError(f'Unknown op "{op}". {op_hint(op)}')
        op = registry.ops()[op]
    for example in op.rules.examples if params is None else [params]:
        graph, refusals = _graph(op, example), []
        for grid in _GRIDS:
            try:
                _check(graph, grid, f"{op.name}({dict(example)}) in {len(grid.dims)}D")
            except GraphError as error:
                refusals.append(str(error))
        if len(refusals) == len(_GRIDS):
            raise AssertionError(
                f"{op.name}({dict(example)}) runs in neither 2D nor 3D: {refusals}"
            )


@local(halo=1)
def _shifted(image: Array, *, ctx: Context) -> Array:
    """An asymmetric neighbour for the op under test, which makes a wrong border show."""
    return image[boxes.last_axes(boxes.whole(ctx.size))]


def _graph(op: Op, example: Mapping[str, Any]) -> FlatGraph:
    """`op` on every input that it has, with a stencil before and after."""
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

    for name, port in op.inputs.items():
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
        if op.kind != "remap":
            outputs[f"{name}, shifted"] = shifted(outputs[name])
    return FlatGraph("", inputs, nodes, outputs)


def _noise(port_type: str, grid: Grid, seed: Sequence[int]) -> ArraySource:
    rng = np.random.default_rng(seed)
    shape = Spec(port_type, grid).shape
    smooth = ndimage.gaussian_filter(rng.standard_normal(grid.shape), 1.0)
    if port_type == "image":
        array = np.rint(
            np.clip(128 + 50 * smooth / smooth.std() + rng.normal(0, 12, shape), 1, 255)
        )
    elif port_type == "mask":
        array = smooth > 0
    elif port_type == "labels":
        array = ndimage.label(smooth > 0.7 * smooth.std())[0]
    else:
        array = 10 * rng.standard_normal(shape)
        array = array + array.swapaxes(0, 1) if port_type == "tensor" else array
    return _source(array.astype("float32") if array.dtype.kind == "f" else array, port_type, grid)


def _source(array: np.ndarray, port_type: str, grid: Grid) -> ArraySource:
    return ArraySource(array, Spec(port_type, grid, array.dtype))


def _check(graph: FlatGraph, grid: Grid, title: str) -> None:
    def inputs(seed: int) -> dict[str, ArraySource]:
        port_types = enumerate(graph.inputs.items())
        return {name: _noise(port_type, grid, [seed, n]) for n, (name, port_type) in port_types}

    def cast(dtype: str, port_types: Sequence[str]) -> dict[str, ArraySource]:
        return plain | {
            name: _source(source.array.astype(dtype), source.spec.port_type, grid)
            for name, source in plain.items()
            if source.spec.port_type in port_types
        }

    plain = inputs(0)
    steps = Request(graph, plain, list(graph.outputs)).lower(None, "check").program.steps.values()
    rounding = 0 if all(step.op.kind in ("local", "remap") for step in steps) else _ROUNDING
    expected = _run(graph, plain, title, chunks=10_000)
    for name, arrays in expected.items():
        if any(array.dtype.kind == "f" and np.isnan(array).any() for array in arrays):
            raise AssertionError(f'{title}: "{name}" holds NaN')

    uneven, tiny = _CHUNKS[len(grid.dims)] if plain else (6, 3)
    hint = "Is its halo too small, or does it use a statistic of its block?"
    for how in ({"chunks": uneven}, {"chunks": tiny}, {"chunks": uneven, "fuse": False}):
        _compare(_run(graph, plain, title, **how), expected, rounding, f"{title}, {how}. {hint}")
    if not plain:
        return
    _run(graph, cast("float64", ("image", "vector", "tensor")), f"{title}, float64")
    as_bytes = _run(graph, cast("uint8", ("image",)), f"{title}, uint8", chunks=10_000)
    _compare(as_bytes, expected, rounding, f"{title}, as uint8 and as float32")

    # The first channel is `plain`, since an op that draws random numbers differs in later ones.
    other, stacked = inputs(1), replace(grid.with_batch({"c": 2}), channels=None)
    channels = {
        name: _source(
            np.stack([s.array, other[name].array], -1 - len(grid.dims)), s.spec.port_type, stacked
        )
        for name, s in plain.items()
    }
    both = _run(graph, channels, f"{title}, two channels", chunks=uneven)
    _compare(both, expected, rounding, f"{title}, as one of two channels and alone")


def _run(
    graph: FlatGraph, sources: Mapping[str, Source], title: str, **how: Any
) -> dict[str, list[np.ndarray]]:
    """The arrays of each output, for its first time point and channel."""
    try:
        with Session(Settings(cache=None, scheduler="threads", workers=1, **how)) as session:
            results = session.run(Request(graph, sources, list(graph.outputs))).results
            return {name: _arrays(result) for name, result in results.items()}
    except GraphError:
        raise
    except GfflowError as error:
        raise AssertionError(f"{title}: {error}") from error


def _arrays(result: Any) -> list[np.ndarray]:
    grid = result.spec.grid
    if isinstance(result, Source):
        array = result.read(grid.region({}, boxes.whole(grid.extent)))
        spatial = [n for dim, n in grid.sizes.items() if dim in SPACE]
        return [np.array(array).reshape(*result.spec.components, *spatial)]
    item = result.items[0]
    parts = [item.vertices, item.faces] if isinstance(item, Mesh) else [item]
    return [np.asarray(part) for part in (item.values() if isinstance(item, dict) else parts)]


def _compare(
    found: Mapping[str, list[np.ndarray]],
    expected: Mapping[str, list[np.ndarray]],
    rounding: float,
    title: str,
) -> None:
    for name in expected:
        for actual, wanted in zip(found[name], expected[name], strict=True):
            message = f'"{name}" differs: {title}'
            if rounding and wanted.dtype.kind == "f":
                scale = float(np.abs(wanted[np.isfinite(wanted)]).max(initial=0))
                np.testing.assert_allclose(actual, wanted, 0, rounding * scale, err_msg=message)
            else:
                np.testing.assert_array_equal(actual, wanted, err_msg=message)
