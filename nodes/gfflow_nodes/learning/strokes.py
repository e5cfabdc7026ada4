"""The features of the voxels that a user has marked, from which a forest is trained."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from gfflow import Channels, Context, InputError, Labels, Table, composite, param, reduction
from gfflow_nodes._shared.kernels.rng import streams
from gfflow_nodes.learning.exposure import Exposure, exposure_table, levels_of, measured
from gfflow_nodes.learning.feature_names import feature_names
from gfflow_nodes.learning.features import Features
from gfflow_nodes.learning.matching import ChannelOrder, Scales, channel_order, voxel_steps
from gfflow_nodes.learning.model import MAX_CHANNELS, MAX_CLASSES

_LATTICE = {2: 8, 3: 5}
"""By the number of axes: of the unmarked voxels, every so many along each axis are taken."""
_NEAR = 32
"""They lie at most this far from a stroke along each axis, in the unit of the scales."""

_MarkedVoxels = tuple[int, np.ndarray, np.ndarray, np.ndarray]
"""How many voxels a class has; and for those that are kept, their lots, indices and features."""


class StrokeFeatures(NamedTuple):
    features: Table
    exposure: Table


def _check(ctx: Context) -> None:
    if ctx.ndim < 2 or len(ctx.channels) > MAX_CHANNELS:
        raise ValueError(
            f"needs a 2D or 3D image of at most {MAX_CHANNELS} channels, but gets one of shape "
            f"{ctx.grid.sizes}. Pick channels with --channel, or name the axes with --axes."
        )


@composite(check=_check, hidden=True)
def stroke_features(
    image: Channels,
    scribbles: Labels,
    *,
    like: Annotated[
        dict[str, Any] | None,
        param(
            "The `spacing`, `unit`, channel `names` and `levels` of all images; this one's `title`."
        ),
    ] = None,
    exposure: Exposure = "adapt",
    scales: Scales = "physical",
    match_channels: ChannelOrder = "name",
    ctx: Context,
) -> StrokeFeatures:
    """The features of the marked voxels, from which `gfflow train` learns.

    `features` has a row for each voxel: its `class`, the `share` of that class's voxels that have
    a row, its `index_z`, `index_y` and `index_x`, and a column for each feature. A large class is
    thinned out at random. A lattice of unmarked voxels near the strokes has the class 0. `exposure`
    has the levels of each channel.
    """
    like = like or {}
    spacing, unit = like.get("spacing", ctx.spacing), like.get("unit", ctx.grid.unit)
    order = channel_order(like.get("names", ctx.channels), match_channels, ctx)
    reference = [like["levels"][k] for k in np.argsort(order)] if "levels" in like else None
    features = _marked(
        image,
        scribbles,
        levels=levels_of(image, exposure, reference, like.get("title", "The image")),
        steps=voxel_steps(spacing, unit, scales, ctx),
        order=order,
    )
    return StrokeFeatures(features, exposure_table(measured(image), order=order))


def _features(steps: Any, order: Any) -> Features:
    return Features(feature_names(len(steps), len(order)), steps, len(order))


def _lowest(lots: np.ndarray, feature_count: int) -> np.ndarray:
    """Which voxels of a class are kept. A lot follows from the voxel's place alone."""
    return np.argsort(lots)[: np.clip(2**20 // feature_count, 1000, 10_000)]


def _check_count(classes: Any) -> None:
    if np.count_nonzero([*classes]) > MAX_CLASSES:
        raise InputError(
            f"The scribbles have more than {MAX_CLASSES} classes. Give all objects of one kind the "
            "same number, such as 1 for the background and 2 for every cell."
        )


def _join(a: dict[int, _MarkedVoxels], b: dict[int, _MarkedVoxels]) -> dict[int, _MarkedVoxels]:
    joined = a | b
    _check_count(joined)
    for number in a.keys() & b.keys():
        pairs = zip(a[number][1:], b[number][1:], strict=True)
        lots, voxels, values = map(np.concatenate, pairs)
        kept = _lowest(lots, values.shape[1])
        joined[number] = a[number][0] + b[number][0], lots[kept], voxels[kept], values[kept]
    return joined


def _table(found: dict[int, _MarkedVoxels], order: Any, ctx: Context) -> Table:
    names = feature_names(ctx.ndim, len(order))
    nothing = 1, np.empty(0), np.empty((0, ctx.ndim), int), np.empty((0, len(names)), np.float32)
    numbers = sorted(found) or [0]
    totals, lots, voxels, values = zip(*(found.get(n, nothing) for n in numbers), strict=True)
    counts = [len(each) for each in lots]
    return {
        "class": np.repeat(numbers, counts),
        "share": np.repeat(np.divide(counts, totals), counts),
        **{f"index_{d}": at for d, at in zip(ctx.grid.axes, np.vstack(voxels).T, strict=True)},
        **dict(zip(names, np.vstack(values).T.copy(), strict=True)),
    }


def _unmarked(scribbles: np.ndarray, steps: Any, ctx: Context) -> np.ndarray:
    """The flat indices of the block's unmarked voxels that lie on the lattice and near a stroke."""
    from scipy.ndimage import maximum_filter1d

    is_near, period = scribbles != 0, _LATTICE[ctx.ndim]
    lattice: list[np.ndarray] = []
    for axis in reversed(range(ctx.ndim)):
        at = np.arange((period // 2 - ctx.start[axis]) % period, ctx.size[axis], period)
        window = 2 * min(int(_NEAR / steps[axis]), ctx.halo[axis]) + 1
        is_near = maximum_filter1d(is_near, window, axis).take(at + ctx.halo[axis], axis)
        lattice.insert(0, at)
    found = np.nonzero(is_near & (ctx.core(scribbles)[np.ix_(*lattice)] == 0))
    indices = [at[k] for at, k in zip(lattice, found, strict=True)]
    return np.asarray(np.ravel_multi_index(indices, ctx.size))


@reduction(
    merge=_join,
    finish=_table,
    halo=lambda steps, order: _features(steps, order).halo,
    cost=20,
    workspace=lambda steps, order: _features(steps, order).workspace + 16,
)
def _marked(
    image: Channels, scribbles: Labels, *, levels: Any, steps: Any, order: Any, ctx: Context
) -> dict[int, _MarkedVoxels]:
    if not scribbles.any():
        return {}
    marks, features = ctx.core(scribbles).ravel(), _features(steps, order)
    numbers = np.unique(marks[marks != 0]).tolist()
    _check_count(numbers)
    if wrong := [number for number in numbers if not 0 < number < 2**32]:
        raise InputError(
            f"The scribbles hold {wrong[0]}. Give unmarked voxels 0, and the classes 1, 2, …."
        )
    found = {}
    for number in [0, *numbers]:
        at = np.flatnonzero(marks == number) if number else _unmarked(scribbles, steps, ctx)
        if len(at):
            indices = np.unravel_index(at, ctx.size)
            lots = streams([0], [i + first for i, first in zip(indices, ctx.start, strict=True)])
            kept = _lowest(lots, len(features.rows))
            found[number] = len(at), lots[kept], np.column_stack([i[kept] for i in indices])
    if not found:
        return {}
    voxels = np.vstack([each[2] for each in found.values()])
    values = np.empty((len(voxels), len(features.rows)), np.float32)
    channels = [image[k] for k in order]
    for box in features.parts(ctx.size):
        first, end = zip(*((span.start, span.stop) for span in box), strict=True)
        if (inside := ((first <= voxels) & (voxels < end)).all(axis=1)).any():
            values[inside] = features.at(channels, voxels[inside], ctx.halo, levels[order])
    pieces = np.split(values, np.cumsum([len(each[1]) for each in found.values()])[:-1])
    return {
        number: (total, lots, own + ctx.start, piece)
        for (number, (total, lots, own)), piece in zip(found.items(), pieces, strict=True)
    }
