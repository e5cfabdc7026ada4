"""Adding one primitive step: its context, its outputs and its key. Equal steps merge by key."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gfflow.core.digest import digest
from gfflow.core.grid import SPACE, Grid
from gfflow.core.own_tiles import OwnTiles
from gfflow.core.slices import sliced, sliced_along
from gfflow.node.context import Context
from gfflow.node.op import Op, evaluate_rule
from gfflow.plan import builtin_ops, infer
from gfflow.plan.lowering import channels
from gfflow.plan.lowering.code_keys import CodeKeys
from gfflow.plan.lowering.slicewise import changes_slicing
from gfflow.plan.steps import Input, Step, Value, usual_tiling, values_in

_NO_GRID = Grid(("x",), (1,))


class StepList(ABC):
    """Steps in an order in which they can run."""

    def __init__(self, chunks: tuple[int, ...] | None, salt: str) -> None:
        self.chunks = chunks
        self.salt = salt
        self.steps: dict[str, Step] = {}
        self.code_keys = CodeKeys(is_kept=not salt)
        self.node = ""
        """The node for which steps are being added."""
        self.place = ""
        """How messages name that node."""
        self._grid = _NO_GRID
        """That of the composite which is being expanded."""

    def given_chunks(self, grid: Grid) -> tuple[int, ...] | None:
        """The user's chunks along the axes of `grid`. They count from the last axis."""
        if self.chunks is None:
            return None
        spatial = [dim for dim in grid.dims if dim in SPACE]
        dims = spatial if len(self.chunks) >= len(spatial) else list(grid.axes)
        edges = self.chunks[:1] * len(dims) + self.chunks
        by_dim = dict(zip(reversed(dims), reversed(edges), strict=False))
        return tuple(min(by_dim[dim], grid.sizes[dim]) for dim in grid.axes)

    def tiling(self, grid: Grid) -> tuple[int, ...]:
        """The tile of tiled ops. It must not follow the budget, as it is part of their keys."""
        return self.given_chunks(grid) or usual_tiling(grid)

    @abstractmethod
    def _try_iteration(
        self, op: Op, given: Mapping[str, Any]
    ) -> tuple[dict[str, Value], list[Step]]:
        """The state after one step of an iteration, and the steps that it takes. None is added."""

    def _context(self, op: Op, given: Mapping[str, Any]) -> Context:
        shared = [name for name, port in op.inputs.items() if port.is_array]
        shared = [name for name in shared if not op.inputs[name].has_own_grid]
        arrays = [value.spec for name in shared for value in values_in(given[name])]
        apart = [name for name, port in op.inputs.items() if port.has_own_grid and arrays]
        grids = [
            v.grid for name, item in given.items() if name not in apart for v in values_in(item)
        ]
        ctx = infer.context(arrays, grids, self._grid)
        count, names = infer.channels(op, given)
        ctx = replace(ctx, channels=names or tuple(map(str, range(count)))) if count else ctx
        if op.rules.exact:
            real = [name for name in shared if op.inputs[name].port_type in ("image", "field")]
            images = [value.spec for name in real for value in values_in(given[name])]
            ctx = replace(ctx, dtype=infer.exact_dtype(images, ctx.dtype))
        if op.kind == "local" and op.rules.grid:
            ctx = replace(ctx, grid=evaluate_rule(op.rules.grid, {**given, "ctx": ctx}))
        return ctx

    def _step(
        self,
        op: Op,
        given: Mapping[str, Any],
        axis: int = 0,
        *,
        unkeyed: tuple[str, ...] = (),
        untiled: bool = False,
        own_tiles: OwnTiles | None = None,
    ) -> dict[str, Value]:
        inputs = {name: item for name, item in given.items() if values_in(item)}
        params = {name: item for name, item in given.items() if name not in inputs}
        values = [value for item in inputs.values() for value in values_in(item)]
        ctx = replace(self._context(op, given), axis=axis)
        known = {**given, "ctx": ctx}
        for check in op.checks:
            evaluate_rule(check, known)
        known["ctx"] = ctx = replace(ctx, halo=infer.halo(op, known))
        grid = evaluate_rule(op.rules.grid, known) if op.kind == "remap" else ctx.grid
        if op.kind == "remap" and (along := sliced_along(ctx.grid)) and not changes_slicing(op):
            grid = sliced(grid, along)  # also if its rule has made a new Grid
        grid = own_tiles.mosaic(grid) if own_tiles else grid
        specs = infer.outputs(op, values[0] if values else None, grid, known)
        tiled = op.rules.tiled
        if op.kind == "iteration":
            state, inner = self._try_iteration(op, given)
            specs |= {name: replace(value.spec, grid=grid) for name, value in state.items()}
            if any(channels.stacks_channels(s.op, s.outputs) for s in inner):
                raise ValueError(
                    f'"{op.name}" repeats its step for one channel at a time, so no op in it can '
                    "take all channels. Write the loop in a composite."
                )
            tiled = any(step.op.rules.tiled for step in inner)

        keyed = {name: item for name, item in params.items() if name not in unkeyed}
        own: Any = (self.salt, self.code_keys.of(op, keyed, self.node), axis)
        own += () if values else (grid,)
        wires = sorted(inputs.items())
        identity = digest(own, [(name, [v.identity for v in values_in(w)]) for name, w in wires])
        key = identity
        if not untiled and (tiled or any(v.key != v.identity for v in values)):
            key = digest(
                identity, self.tiling(grid), [v.key for _, w in wires for v in values_in(w)]
            )

        if key not in self.steps:
            cost = float(evaluate_rule(op.rules.cost, known))
            raw = _still_raw(values[0], grid, cost) if op.kind == "remap" else None
            outputs = {
                name: Value(digest(key, name), digest(identity, name), spec, key, raw)
                for name, spec in specs.items()
            }
            workspace = evaluate_rule(op.rules.workspace, known)
            if workspace is None:
                workspace = 2 * sum(v.spec.voxel_bytes for v in (*values, *outputs.values()))
            self.steps[key] = Step(
                key, op, inputs, params, ctx, outputs, grid, self.place, cost, workspace, own_tiles
            )
        if op is not builtin_ops._checked:  # which serves all that read an input
            self.steps[key].nodes.add(self.node)
        return dict(self.steps[key].outputs)


def _still_raw(value: Value, grid: Grid, cost: float) -> Input | None:
    """Voxels are checked only after any crop, so that no more of an input is read than is used."""
    if value.unchecked is None:
        return None
    chunks = value.unchecked.chunks if grid.extent == value.grid.extent else None
    return replace(value.unchecked, chunks=chunks, cost=value.unchecked.cost + cost)
