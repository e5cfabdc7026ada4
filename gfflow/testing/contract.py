"""`check_node`: which runs of an op must agree."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import cycle, islice
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.own_tiles import with_extent
from gfflow.errors import GraphError, InputError, nearest, warn
from gfflow.graph.flat import FlatGraph
from gfflow.graph.hints import op_hint
from gfflow.io.opening import ReadOptions, open_source
from gfflow.io.source import ArraySource
from gfflow.node import registry
from gfflow.node.op import Op
from gfflow.testing import images, trials
from gfflow.testing.trials import WHOLE, OpCase, Sources

_CHUNKS = {2: ((8, 11), (2, 5)), 3: ((4, 7, 6), (1, 4, 7))}
_SMALL_TILE = 17
"""The tile of an `instances` op on the images with spots, many of which then lie on a seam."""
_LEAST_F1 = 0.9


def check_node(op: Op | str, params: Mapping[str, Any] | None = None, *, image: Any = None) -> None:
    """Raise AssertionError unless `op` keeps the contract, with `params` or each of its `examples`.

    On anisotropic noise in 2D and 3D, its results must be finite and the same

    - in one block, in uneven ones and in tiny ones (which a halo that is too small fails),
    - fused with its neighbours and not,
    - for each channel as for that channel alone,
    - for the same values as uint8 and as float32; and float64 must work.

    They must also be the same in one block and in three, on images of spots that are several times
    as long as the halo, with values from 0 to 1, from -1024 to 3071 and from 0 to 65535. A range on
    which the op raises an error is left out. An `instances` op must find the same objects there in
    small tiles as in one, with an F1 score of at least 0.9.

    With `image`, the op is checked on that instead, in one block or tile and in several. It is an
    array or a path for the op's first input, or a dict of them by input.

    "The same" is bit for bit, or to rounding if it uses reductions or transforms. Where the op's
    `check` refuses 2D or 3D, the other is enough. A port for a table gets that of `measure`.
    """
    if isinstance(op, str):
        if op not in registry.ops():
            raise InputError(f'Unknown op "{op}". {op_hint(op)}')
        op = registry.ops()[op]
    for example in op.rules.examples if params is None else [params]:
        graph, title = trials.graph_around(op, example), f"{op.name}({dict(example)})"
        if image is None:
            _check_on_made_images(graph, title)
        else:
            _check_on_given_image(op, graph, image, title)


def _check_on_made_images(graph: FlatGraph, title: str) -> None:
    cases: list[OpCase] = []
    refusals = []
    for grid in images.GRIDS:
        case = _noise_case(graph, grid, f"{title} in {len(grid.dims)}D")
        try:
            _check_on_noise(case, with_bytes=not cases)
        except GraphError as error:
            refusals.append(str(error))
        else:
            cases.append(case)
    if not cases:
        raise AssertionError(f"{title} runs in neither 2D nor 3D: {refusals}")
    if graph.inputs:
        _check_on_spots(cases, title)


def _noise_case(graph: FlatGraph, grid: Grid, title: str) -> OpCase:
    """A port that takes all channels gets three, or as many as the op accepts."""
    ports = graph.nodes["op"].op.inputs
    names = [name for name in graph.inputs if ports[name.split()[0]].all_channels]
    cases = []
    for count in (3, 2, 1, 4) if names else (1,):
        grids = dict.fromkeys(graph.inputs, grid)
        grids |= dict.fromkeys(names, grid.with_batch({"c": count}))
        cases.append(OpCase(graph, _noise(graph, grids, 0), grid, title))
        with suppress(AssertionError, GraphError):
            if not names or cases[-1].run():
                return cases[-1]
    return cases[0]


def _noise(graph: FlatGraph, grids: Mapping[str, Grid], seed: int) -> dict[str, ArraySource]:
    port_types = enumerate(graph.inputs.items())
    return {name: images.noise(of, grids[name], [seed, n]) for n, (name, of) in port_types}


def _check_on_noise(case: OpCase, with_bytes: bool) -> None:
    plain: Any = case.sources
    grid, grids = case.grid, case.grids

    def cast(dtype: str, port_types: Sequence[str]) -> Sources:
        return plain | {
            name: images.source_of(source.array.astype(dtype), source.spec.port_type, grids[name])
            for name, source in plain.items()
            if source.spec.port_type in port_types
        }

    expected = case.run(chunks=WHOLE)
    case.check_no_nan(expected)
    uneven, tiny = _CHUNKS[len(grid.dims)] if plain else (6, 3)
    case.check_blocks(expected, chunks=tiny)
    case.check_blocks(expected, chunks=uneven, fuse=False)
    if not plain:
        case.check_blocks(expected, chunks=uneven)
        return
    if {"image", "vector", "tensor"} & {*case.graph.inputs.values()}:
        case.run(cast("float64", ("image", "vector", "tensor")), ", float64")
    if with_bytes and "image" in case.graph.inputs.values():
        as_bytes = case.run(cast("uint8", ("image",)), ", uint8", chunks=WHOLE)
        case.compare(as_bytes, expected, "as uint8 and as float32")

    op = case.graph.nodes["op"].op
    has_channels = any(port.all_channels for port in (*op.inputs.values(), *op.outputs.values()))
    dim, what = ("t", "time points") if has_channels else ("c", "channels")
    # The first is `plain`, since an op that draws random numbers differs in later ones.
    other = _noise(case.graph, grids, 1)
    pairs = {
        name: images.source_of(
            np.stack([source.array, other[name].array], -1 - len(grids[name].dims)),
            source.spec.port_type,
            grids[name].with_batch({dim: 2, **grids[name].batch}),
        )
        for name, source in plain.items()
    }
    both = case.run(pairs, f", two {what}", chunks=uneven)
    first = {name: arrays[: len(expected[name])] for name, arrays in both.items()}
    case.compare(first, expected, f"alone and as one of two {what}, in blocks. {case.hint}")


def _check_on_spots(cases: Sequence[OpCase], title: str) -> None:
    """Each image is long along one axis alone, which keeps it small."""
    graph = cases[0].graph
    axes = [(case, axis) for case in cases for axis in range(len(case.grid.axes))]
    # Along these, each block of the noise saw most of the image in its halo.
    chosen = [(c, axis) for c, axis in axes if c.tiles or 2 * c.halo[axis] >= c.grid.shape[axis]]
    wanted = len(images.RANGES) if "image" in graph.inputs.values() else 1
    chosen += islice(cycle(axes[::-2]), max(wanted - len(chosen), 0))
    matches = np.zeros(2, int)
    for (small, axis), span in zip(chosen, cycle(images.RANGES)):
        shape = list(small.grid.shape)
        shape[axis] = 3 * (max(shape[axis], images.SPOT_PERIOD) + small.halo[axis]) + 1
        grid = with_extent(small.grid, shape)
        sources = {
            name: images.spots(port_type, with_extent(small.grids[name], shape), axis, span, [2, n])
            for n, (name, port_type) in enumerate(graph.inputs.items())
        }
        what = f"on {'×'.join(map(str, shape))} voxels from {span[0]} to {span[1]}"
        case = OpCase(graph, sources, grid, f"{title} {what}")
        with warnings.catch_warnings(action="ignore"):
            try:
                expected = case.run(chunks=WHOLE)
            except (AssertionError, GraphError):  # it is not meant for such values or sizes
                continue
            shape[axis] = -(-shape[axis] // 3)
            case.check_blocks(expected, chunks=tuple(shape), fuse=False)
            if case.tiles:
                matches += case.matches(_SMALL_TILE)
    _check_matches(matches, cases[0], title)


def _check_matches(matches: np.ndarray, case: OpCase, title: str) -> None:
    matched, total = matches
    if case.tiles and case.graph.outputs_of("labels") and not total:
        warn(
            f"{title} found no object, so its seams are not checked. Give check_node an image= "
            "in which it finds some.",
            2,
        )
    if matched < _LEAST_F1 * total:
        raise AssertionError(
            f"{title} finds other objects in tiles than in the whole image: the F1 score is "
            f"{matched / total:.2f}. Is its halo too small, or does it use a statistic of its tile?"
        )


def _check_on_given_image(op: Op, graph: FlatGraph, image: Any, title: str) -> None:
    if not graph.inputs:
        raise InputError(f"{op.name} takes no image. Leave out image=.")
    given = image if isinstance(image, Mapping) else {next(iter(graph.inputs)): image}
    for name in [name for name in given if name not in graph.inputs]:
        raise InputError(f'image: {op.name} has no input "{name}". {nearest(name, graph.inputs)}')
    opened = {k: open_source(item, ReadOptions(), graph.inputs[k]) for k, item in given.items()}
    grid = next(iter(opened.values())).spec.grid
    others = _noise(graph, dict.fromkeys(graph.inputs, grid.with_batch({})), 0)
    case = OpCase(graph, others | opened, grid, title)
    halo = case.halo
    if all(n <= 2 * r for n, r in zip(grid.extent, halo, strict=True)):
        raise InputError(
            f"image: its shape {grid.extent} is too small to check a halo of {tuple(halo)}. "
            "Give one that is more than twice as long as that."
        )
    expected = case.run(chunks=WHOLE)
    case.check_no_nan(expected)
    for parts, fuse in ((2, True), (3, False)):
        chunks = tuple(-(-n // parts) for n in grid.extent)
        case.check_blocks(expected, chunks=chunks, fuse=fuse)
    if case.tiles:
        has_seams = all(tile != grid.extent for tile in case.tiles)
        _check_matches(case.matches(None if has_seams else -(-max(grid.extent) // 2)), case, title)
