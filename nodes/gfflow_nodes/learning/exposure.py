"""The exposure of an image: the two levels of each channel that its features take as 0 and 1."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Channels, Context, Scalar, Table, formula, note, param, reduction
from gfflow_nodes._shared.statistics.sample import assembled, on_lattice
from gfflow_nodes.learning.content import Finding, compare

Exposure = Annotated[
    Literal["adapt", "fixed"],
    param(
        '"adapt" scales each image by its own levels, so that gain and offset do not matter. '
        '"fixed" takes values as they are, as suits CT and small parts of an image.'
    ),
]
Reference = Sequence[Mapping[str, Any]]
"""For each channel of the training images: its `model.ChannelLevels`, as a dict."""

_VOXELS = 2**18
_RUN = 8
"""The sample has runs of this many voxels along x, which tell objects from noise."""
_RARE = 0.6
"""Objects that cover under 1% of an image set its range with this share of their contrast."""
_BEND = 1.38
"""The lower quartile of the runs' mean absolute second difference, for white noise of σ = 1."""
_EMPTY = 9
"""Noise alone spans 4.65 σ, in voxels and in the means of runs. An empty image spans up to this."""


def _sampled(shape: Sequence[int]) -> list[np.ndarray]:
    """The indices of the sample along each axis. They follow from the shape alone."""
    rng = np.random.RandomState(0)  # whose stream NumPy never changes
    indices, left = {}, float(_VOXELS)
    for done, axis in enumerate(np.argsort(shape, kind="stable").tolist()):
        run = min(_RUN, shape[axis]) if axis == len(shape) - 1 else 1
        count = max(1, min(shape[axis], round(left ** (1 / (len(shape) - done)))) // run)
        # One from each of `count` equal stretches, at random, so that no stripes are missed.
        ends = np.arange(count + 1) * (shape[axis] // run) // count
        starts = ends[:-1] + (rng.rand(count) * np.diff(ends)).astype(int)
        indices[axis] = (run * starts[:, None] + np.arange(run)).ravel()
        left /= count * run
    return [indices[axis] for axis in range(len(shape))]


def _extent(values: np.ndarray) -> tuple[float, float, float]:
    rare_low, low, median, high, rare_high = np.percentile(values, [0.1, 1, 50, 99, 99.9])
    low = min(low, median + _RARE * (rare_low - median))
    high = max(high, median + _RARE * (rare_high - median))
    if low == high:
        low, high = values.min(), values.max()
    return low, high - low, median


def _noise(runs: np.ndarray) -> float:
    """σ in the quieter runs, so that it does not follow the objects. Flat runs do not count."""
    bends = np.abs(np.diff(runs, 2))
    bends = bends[2 * np.count_nonzero(bends, axis=1) > bends.shape[1]]
    return float(np.percentile(bends.mean(axis=1), 25)) / _BEND if len(bends) else 0.0


def _figures(pieces: list[Any], ctx: Context) -> Scalar:
    rows = []
    for channel in assembled(pieces, (len(pieces[0][1]), *map(len, _sampled(ctx.shape)))):
        runs = channel.reshape(-1, min(_RUN, channel.shape[-1]))
        roughness = np.sqrt(np.mean(np.diff(runs) ** 2) / 2)
        low, extent, median = _extent(channel)
        spans = extent, _extent(runs.mean(axis=1))[1] * _RUN**0.5
        rows.append((low, extent, median, _noise(runs), max(spans) <= _EMPTY * roughness))
    names = "low", "range", "median", "noise", "empty"
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


@reduction(merge=lambda a, b: [*a, *b], finish=_figures, hidden=True, cost=1, workspace=2)
def measured(image: Channels, *, ctx: Context) -> list[Any]:
    """By name, arrays of each channel's low, range, median and noise, and whether it is empty."""
    corner, index = on_lattice(_sampled(ctx.shape), ctx)
    part = image[:, *index]
    return [((0, *corner), part)] if part.size else []


@formula(hidden=True)
def exposure_table(figures: Scalar, *, order: Any) -> Table:
    """What is `measured`, with a row for each channel in this order."""
    return {name: column[order] for name, column in figures.items()}


class _ExposureLevels(NamedTuple):
    levels: Scalar
    warning: Scalar


@formula()
def _adapted(own: Scalar, *, reference: Any, title: str | None) -> _ExposureLevels:
    levels = np.column_stack([own["low"], own["range"]])
    channels: dict[Finding, list[int]] = {}
    figures = [{name: column[c] for name, column in own.items()} for c in range(len(levels))]
    for c, (finding, scale) in enumerate(compare(figures, reference) if reference else ()):
        levels[c] = scale
        # A training image may well show the background alone.
        if finding and (title is None or finding.is_doubt):
            channels.setdefault(finding, []).append(c)
    texts = []
    for finding, found in channels.items():
        which = f" (channel {', '.join(map(str, found))})" * (len(found) < len(levels))
        texts.append(f"{title or 'The image'}{which} {finding.value}")
    levels[levels[:, 1] <= 0, 1] = 1
    return _ExposureLevels(levels, " ".join(texts) or None)


def levels_of(
    image: Any, exposure: str, reference: Reference | None, title: str | None = None
) -> Any:
    """In a composite: each channel's low and range. Only a training image has a `title`."""
    if exposure == "fixed" and reference:
        return np.array([[usual["low"], usual["range"]] for usual in reference], float)
    found = _adapted(measured(image), reference=reference, title=title)
    note(levels=found.levels, warning=found.warning)
    return found.levels
