"""Adding one primitive step: its context, its outputs and its key. Equal steps merge by key."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gfflow.core.digest import digest
from gfflow.core.grid import SPACE, Grid
from gfflow.core.own_tiles import OwnTiles
from gfflow.node.context import Context
from gfflow.node.op import Op, evaluate_rule
from gfflow.plan import builtin_ops, infer
from gfflow.plan.lowering import channels
from gfflow.plan.lowering.code_keys import CodeKeys, Outer
from gfflow.plan.steps import Step, kind_of, usual_tiling
from gfflow.plan.values import Input, Value, values_in, wired_values

_NO_GRID = Grid(("x",), (1,))


class StepList(ABC):
    """Steps in an order in which they can run."""

    def __init__(self, chunks: tuple[int, ...] | None, salt: str, notes: Any) -> None:
        self.chunks = chunks
        self.salt = salt
        self.steps: dict[str, Step] = {}
        self.code_keys = CodeKeys(not salt, notes)
        self.outer = Outer()
        """Of the composites that are being expanded."""
        self.outers: dict[str, Outer] = {}
        """By the key of an iteration, for its passes."""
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
    def trial(self, op: Op, given: Mapping[str, Any]) -> tuple[dict[str, Value], list[Step]]:
        """What one step of an iteration returns, and the steps that it takes. None is added."""

    def context(self, op: Op, given: Mapping[str, Any]) -> Context:
        """What the op and its rules learn of the image."""
        shared = [name for name, port in op.inputs.items() if port.is_array]
        shared = [name for name in shared if not op.inputs[name].has_own_grid]
        arrays = [value.spec for name in shared for value in values_in(given[name])]
        apart = [name for name, port in op.inputs.items() if port.has_own_grid and arrays]
        grids = [value.grid for name, value in wired_values(given) if name not in apart]
        ctx = infer.context(arrays, grids, self._grid)
        count, names = infer.channels(op, given)
        ctx = replace(ctx, channels=names or tuple(map(str, range(count)))) if count else ctx
        if op.rules.exact:
            real = [name for name in shared if op.inputs[name].port_type in ("image", "field")]
            images = [value.spec for name in real for value in values_in(given[name])]
            ctx = replace(ctx, dtype=infer.exact_dtype(images, ctx.dtype))
        return kind_of(op).context(ctx, given)

    def add_step(
        self,
        op: Op,
        given: Mapping[str, Any],
        axis: int = 0,
        *,
        unkeyed: tuple[str, ...] = (),
        untiled: bool = False,
        own_tiles: OwnTiles | None = None,
    ) -> dict[str, Value]:
        """Add one step, unless an equal one is there, and give its outputs by port."""
        kind = kind_of(op)
        inputs = {name: item for name, item in given.items() if values_in(item)}
        params = {name: item for name, item in given.items() if name not in inputs}
        values = [value for _, value in wired_values(inputs)]
        ctx = replace(self.context(op, given), axis=axis)
        known = {**given, "ctx": ctx}
        for check in op.checks:
            evaluate_rule(check, known)
        known["ctx"] = ctx = replace(ctx, halo=infer.halo(op, known))
        grid = kind.result_grid(known)
        grid = own_tiles.mosaic(grid) if own_tiles else grid
        specs = infer.outputs(op, values[0] if values else None, grid, known)
        tiled, returned = kind.tiled, dict[str, Value]()
        if kind.repeats:
            returned, inner = self.trial(op, given)
            specs |= {k: replace(v.spec, grid=grid) for k, v in returned.items() if k in op.inputs}
            if any(channels.stacks_channels(s.op, s.outputs) for s in inner):
                raise ValueError(
                    f'"{op.name}" repeats its step for one channel at a time, so no op in it can '
                    "take all channels. Write the loop in a composite."
                )
            tiled = any(step.kind.tiled for step in inner)

        keyed = {name: item for name, item in params.items() if name not in unkeyed}
        code, dependencies = self.code_keys.of(op, keyed, self.outer.within(op, known), self.node)
        own: Any = self.salt, code, axis, [value.identity for value in returned.values()]
        if dependencies or not values:  # a user's rules may follow from anything
            own += (grid, ctx.halo, own_tiles and own_tiles.tile, specs)
        wires = sorted(inputs.items())
        identity = digest(own, [(name, [v.identity for v in values_in(w)]) for name, w in wires])
        key = identity
        if not untiled and (tiled or any(v.key != v.identity for v in values)):
            key = digest(identity, self.tiling(grid), [v.key for _, v in wired_values(dict(wires))])

        if key not in self.steps:
            cost = float(evaluate_rule(op.rules.cost, known))
            raw = _still_raw(values[0], grid, cost) if kind.is_view else None
            outputs = {
                name: Value(digest(key, name), digest(identity, name), spec, key, raw)
                for name, spec in specs.items()
            }
            workspace = evaluate_rule(op.rules.workspace, known)
            if workspace is None:
                workspace = 2 * sum(v.spec.voxel_bytes for v in (*values, *outputs.values()))
            needs = cost, workspace, own_tiles, dependencies
            self.steps[key] = Step(key, op, inputs, params, ctx, outputs, grid, self.place, *needs)
        if kind.repeats:
            self.outers[key] = self.outer
        if op is not builtin_ops._checked:  # which serves all that read an input
            self.steps[key].nodes.add(self.node)
        return dict(self.steps[key].outputs)


def _still_raw(value: Value, grid: Grid, cost: float) -> Input | None:
    """Voxels are checked only after any crop, so that no more of an input is read than is used."""
    if value.unchecked is None:
        return None
    chunks = value.unchecked.chunks if grid.extent == value.grid.extent else None
    return replace(value.unchecked, chunks=chunks, cost=value.unchecked.cost + cost)
