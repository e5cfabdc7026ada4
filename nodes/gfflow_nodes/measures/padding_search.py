"""Telling whether an image's least or greatest value is padding."""

from math import inf, prod
from typing import Any, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, reduction
from gfflow_nodes._shared.blocks import borders, middle
from gfflow_nodes._shared.filtering.windows import over_windows, widths

NO_PADDING = -inf
"""As the value of the padding: no voxel has it."""
MARGIN = 4
"""How far, in smallest spacings, the step at the padding reaches into a smoothed image."""
BELOW_AIR = -1024
"""No voxel of a CT that was measured is constant at a lower value."""
_RIM = 2
"""Within so many voxels of padding, resampling may have mixed it with the image."""
_LEAST_AT_BORDER = 8
_GAP = 0.05
"""The least gap between padding and all other values, as a share of their range."""
_GAP_IN_CT = 300
SHARE = 0.45
"""The least share of the image that a field of view takes."""
TEXTURE = 0.25
"""The least share of neighbours that differ in a measured image, as opposed to a drawing."""
_STRIDE = 17


class Decision(NamedTuple):
    value: Scalar
    """The padding's value, or NO_PADDING."""
    limits: Scalar
    """Measured values lie between these two."""
    level: Scalar
    """The mean of the measured voxels beside the padding."""
    margin: Scalar
    """How far from the padding statistics keep; -1 if no voxel at all was measured."""
    box: Scalar = None
    """If the padding is a frame: for each axis, the first index inside it and the end."""


def decide(image: Image, filled: Mask | None, value: float | None) -> Decision:
    """In a composite. With a `value` that is the padding; with NO_PADDING, only `filled` is."""
    candidates = _candidates(image, filled) if value is None else (value,) * (value != NO_PADDING)
    return _survey(image, filled, candidates=candidates, is_given=value is not None)


def radii(length: float, ctx: Context) -> list[int]:
    return [int(length / edge + 0.5) for edge in ctx.h]


def halo(ctx: Context) -> list[int]:
    """What `near_gaps` needs."""
    return [r + 2 * one for r, one in zip(radii(MARGIN, ctx), radii(1, ctx), strict=True)]


def near(marked: np.ndarray, reach: list[int], ctx: Context) -> np.ndarray:
    """The block's own voxels within `reach` of one that is `marked`, which has a halo."""
    return over_windows(np.logical_or, middle(marked, ctx, reach), widths(reach))


def near_gaps(missing: np.ndarray, has_specks: bool, ctx: Context) -> np.ndarray:
    """The voxels that are `missing`, or within the margin of one.

    If NaN was filled, gaps of up to two voxels get no margin: many such specks would leave nothing.
    """
    if not has_specks:
        return near(missing, radii(MARGIN, ctx), ctx)
    one = radii(1, ctx)
    centres = over_windows(np.logical_and, missing, widths(one))
    reach = [r + k for r, k in zip(radii(MARGIN, ctx), one, strict=True)]
    return ctx.core(missing) | near(centres, reach, ctx)


End = tuple[float, int, float]
"""The least value, how often it lies on the image's border, and some value above it."""


def _lower(a: End, b: End) -> End:
    low = min(a[0], b[0])
    above = min((v for v in (a[0], a[2], b[0], b[2]) if v > low), default=inf)
    return low, sum(end[1] for end in (a, b) if end[0] == low), above


def _likely(ends: tuple[End, End]) -> Scalar:
    """The ends that need a closer look. The true gap is at most the one that was seen."""
    found = []
    for sign, (end, count, next_seen), other in zip((1, -1), ends, ends[::-1], strict=True):
        has_gap = next_seen - end >= _GAP * (-other[0] - next_seen)
        is_in_ct = sign == 1 and end < BELOW_AIR
        if count >= _LEAST_AT_BORDER and end < -other[0] and (has_gap or is_in_ct):
            found.append(sign * end)
    return tuple(found)


@reduction(merge=lambda a, b: tuple(map(_lower, a, b)), finish=_likely, cost=1, workspace=5)
def _candidates(image: Image, filled: Mask | None, *, ctx: Context) -> tuple[End, End]:
    measured = None if filled is None or not filled.any() else ~filled
    values = image if measured is None else image[measured]
    if not values.size:
        return (inf, 0, inf), (inf, 0, inf)
    low, high, some = values.min(), values.max(), values.reshape(-1)[::_STRIDE]
    faces = borders(ctx)
    border = [image[face] if measured is None else image[face][measured[face]] for face in faces]
    counts = [sum(int(np.count_nonzero(face == end)) for face in border) for end in (low, high)]
    return (
        (float(low), counts[0], float(some[some > low].min(initial=inf))),
        (-float(high), counts[1], -float(some[some < high].max(initial=-inf))),
    )


Facts = dict[str, np.ndarray]
"""Of the voxels that are not padding: "sums" that add up, and "least" values, some negated."""


def _joined(a: list[Facts], b: list[Facts]) -> list[Facts]:
    return [
        {"sums": x["sums"] + y["sums"], "least": np.minimum(x["least"], y["least"])}
        for x, y in zip(a, b, strict=True)
    ]


def _facts(image: np.ndarray, filled: np.ndarray | None, value: float, ctx: Context) -> Facts:
    padded = image == image.dtype.type(value)
    if filled is not None:
        padded &= ~filled
    missing = padded if filled is None else padded | filled
    own, measured, field = ctx.core(image), ~ctx.core(missing), ~ctx.core(padded)
    clear, rim, inner = measured, measured & False, measured
    if missing.any():
        clear = measured & ~near(padded, [min(_RIM, r) for r in halo(ctx)], ctx)
        inner = ~near_gaps(missing, filled is not None, ctx)
        rim = clear & ~inner
    runs, firsts, lasts = [], [], []
    for axis, index in enumerate(ctx.indices()):
        before = ctx.core(np.roll(padded, 1, axis)) | (index == 0)
        runs.append(np.count_nonzero(field & before))
        used = index.ravel()[field.any(tuple(k for k in range(ctx.ndim) if k != axis))]
        firsts.append(used.min(initial=ctx.shape[axis]))
        lasts.append(-used.max(initial=-1))
    differing = measured & (own != ctx.core(np.roll(image, 1, -1)))
    counts = [np.count_nonzero(mask) for mask in (field, measured, inner, rim, differing)]
    totals = [own[mask].sum(dtype=float) for mask in (rim, measured)]
    ends = [
        end
        for values in (own[measured], own[clear])
        for end in (values.min(initial=inf), -values.max(initial=-inf))
    ]
    return {"sums": np.array([*counts, *totals, *runs], float), "least": np.r_[ends, firsts, lasts]}


def _limits(value: float, facts: Facts, ctx: Context) -> tuple[float, float] | None:
    """If `value` is padding, the limits of the measured values."""
    field, measured, _, _, differing, _, _, *runs = facts["sums"]
    low, high, clear_low, clear_high = facts["least"][:4] * (1, -1, 1, -1)
    if value < min(BELOW_AIR, clear_low) and clear_low < clear_high:
        gap = clear_low - value
        if gap >= min(_GAP_IN_CT, _GAP * (clear_high - clear_low)):
            return clear_low - 0.1 * gap, inf
    gap = max(low - value, value - high)
    firsts, lasts = facts["least"][4:].reshape(2, -1)
    extent = 1 - lasts - firsts
    # A field of view is convex, so that no line enters it twice.
    is_convex = all(n <= 1.02 * prod(extent) / edge for n, edge in zip(runs, extent, strict=True))
    is_scan = field >= SHARE * prod(ctx.shape) and differing >= TEXTURE * measured
    if low < high and gap >= _GAP * (high - low) and is_convex and is_scan:
        return -inf, inf
    return None


def _decision(found: list[Facts], candidates: Any, is_given: bool, ctx: Context) -> Decision:
    for value, facts in zip((*candidates, NO_PADDING), found, strict=False):
        limits = (-inf, inf) if is_given or value == NO_PADDING else _limits(value, facts, ctx)
        if limits:
            _, measured, inner, rim, _, rim_total, total, *_ = facts["sums"]
            level = rim_total / rim if rim else total / max(measured, 1)
            margin = MARGIN if inner else 0 if measured else -1
            # Rounded, so that the order in which blocks were summed leaves no trace.
            return Decision(value, limits, float(f"{level:.7g}"), margin)
    return Decision(NO_PADDING, (-inf, inf), 0.0, 0)


@reduction(
    merge=_joined,
    finish=_decision,
    halo=lambda ctx: [max(r, 1) for r in halo(ctx)],
    cost=1,
    workspace=lambda ctx: 10 + 3 * ctx.dtype.itemsize,
    _strided=True,
)
def _survey(
    image: Image, filled: Mask | None, *, candidates: Any, is_given: bool, ctx: Context
) -> list[Facts]:
    """The facts for each candidate, and last, if NaN was filled, for no padding."""
    values = (*candidates, NO_PADDING) if filled is not None else candidates
    return [_facts(image, filled, value, ctx) for value in values]
