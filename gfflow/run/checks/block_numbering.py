"""Noticing a `local` op that numbers the objects of each block anew.

A local op's result depends only on the voxels within its halo. So a block must get the same labels
when other voxels lie before it. The op is called once more, with a copy of the block in that place:
one that counts objects then gives the block higher numbers. Ops that pass labels on, classify
voxels or number them by position give the same as before.

The cache remembers such a step, so that a run which reuses its results gives the warning too.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.graph.flat import map_items
from gfflow.io.files.folder import Folder
from gfflow.node.context import Context
from gfflow.node.registry import is_standard
from gfflow.plan.steps import Invoke, Step
from gfflow.plan.values import Arguments
from gfflow.run.executors.choice import warn_from_task

TRIALS = 2
"""So many blocks with labels are tried, in each process."""
REMEMBERED = 1000

_trials: dict[str, int] = {}
"""By the key of a step, on how many blocks it has been tried."""


def forget(steps: Iterable[Step]) -> None:
    """Try `steps` again in this process, as a new run of them starts."""
    for step in steps:
        _trials.pop(step.key, None)


def repeat_warnings(steps: Iterable[Step], remembered: Folder) -> None:
    """Warn of those of `steps` that an earlier run has found to restart their labels."""
    if candidates := [step for step in steps if _may_restart(step)]:
        found = set(remembered.names())
        for step in candidates:
            if step.key in found:
                _warn(step)


def _may_restart(step: Step) -> bool:
    op = step.op
    if not (step.kind.is_local and step.kind.in_blocks) or step.kind.tiled:
        return False
    has_labels = any(port.port_type == "labels" for port in op.outputs.values())
    return has_labels and not (is_standard(op) or op.__module__.partition(".")[0] == "gfflow")


def is_suspect(step: Step, ctx: Context) -> bool:
    """Whether a call of `step` for `ctx.box` should be followed by `is_restarted`."""
    return _may_restart(step) and ctx.size != ctx.shape and _trials.get(step.key, 0) < TRIALS


def is_restarted(
    step: Step, call: Invoke, given: Arguments, results: Arguments, ctx: Context
) -> bool:
    """Warns if so. `results` are what `call(given, ctx)` gave."""
    names = [name for name in ctx.wanted if step.op.outputs[name].port_type == "labels"]
    labels = {name: _last(results[name], ctx.size, ctx) for name in names}
    if not step.array_inputs or not any(block.any() for block in labels.values()):
        return False
    if len(_trials) > REMEMBERED:
        _trials.clear()
    _trials[step.key] = _trials.get(step.key, 0) + 1

    def twice(array: np.ndarray) -> np.ndarray:
        return np.concatenate([array, array], -ctx.ndim)

    first, *others = ctx.box
    box = slice(first.start - ctx.size[0] - 2 * ctx.halo[0], first.stop), *others
    longer = replace(ctx, box=box)
    doubled = {name: map_items(twice, given[name]) for name in step.array_inputs}
    after = {}
    with suppress(Exception):  # The op need not work on a box that starts before the image.
        again = step.op.named(call({**given, **doubled}, longer))
        after = {name: _last(again[name], longer.size, ctx) for name in labels}
    for name, new in after.items():
        both = (labels[name] != 0) & (new != 0)
        if 2 * np.count_nonzero(both & (labels[name] != new)) > np.count_nonzero(both):
            _trials[step.key] = TRIALS
            _warn(step)
            return True
    return False


def _last(result: Any, size: tuple[int, ...], ctx: Context) -> np.ndarray:
    """The last `ctx.size` voxels of a result for `size` voxels, with or without its halo."""
    array = np.asarray(result)
    halo = (0,) * ctx.ndim if array.shape[-ctx.ndim :] == size else ctx.halo
    spans = zip(size, ctx.size, halo, strict=True)
    return array[boxes.last_axes(slice(r + n - own, r + n) for n, own, r in spans)]


def _warn(step: Step) -> None:
    warn_from_task(
        f'{step.place}: the op "{step.op.name}" numbers the objects of each block anew, so '
        "objects far apart share a label, and those on a seam are cut. Declare it with "
        "@gfflow.instances in place of @gfflow.local."
    )
