"""How large an image's objects are, and whether they are dark or bright."""

from collections.abc import Iterator, Sequence
from math import sqrt
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import Context, Image, Mask, Scalar, composite, formula, note, param
from gfflow_nodes._shared.arithmetic_steps import negated_if
from gfflow_nodes._shared.axes import plane
from gfflow_nodes._shared.filtering.gaussian_weights import gaussian_radii, gaussian_weights
from gfflow_nodes._shared.filtering.valid_filters import smooth
from gfflow_nodes._shared.statistics.sample import mirror
from gfflow_nodes.adaptive.sections import sections

Diameter = Annotated[
    float | Literal["auto"],
    param("A typical diameter, in units of the smallest spacing.", gt=0, le=1e5, unit="length"),
]
KnownDiameter = Annotated[
    float,
    param("A typical diameter, as from `estimate_size`.", gt=0, le=1e5, unit="length", port=True),
]
Dark = Annotated[
    bool | Literal["auto"], param("Whether they are darker than what lies around them.")
]

STEP = 2 ** (1 / 3)
"""The ratio of one scale to the one before it."""
ROUND, LINE = 2.9, 2.5
"""The diameter of a disc, and the width of a line, over the σ at which its response peaks."""
WIDEST_LINE = 16.0
"""The greatest σ at which lines are sought."""


class ObjectSize(NamedTuple):
    image: Image
    diameter: Scalar
    dark: Scalar


@composite(examples=[{}, {"kind": "tube", "dark": True}, {"kind": "wall", "diameter": 3}])
def estimate_size(
    image: Image,
    mask: Mask | None = None,
    *,
    kind: Annotated[
        Literal["round", "tube", "wall"], param("What the objects look like.")
    ] = "round",
    diameter: Diameter = "auto",
    dark: Dark = "auto",
    ctx: Context,
) -> ObjectSize:
    """Estimate the objects' typical diameter, and whether they are dark or bright.

    At each scale σ, the Hessian says how much each pixel looks like the middle of a bright object,
    or of a dark one: σ² √(λ₁ λ₂) for round ones. The mean square for the dark is subtracted from
    that for the bright, which cancels noise and texture. The σ of the strongest peak gives the
    size, and its sign says dark or bright. Objects count by their area and contrast.

    `diameter` is in units of the smallest spacing; for tubes and walls it is their width. `image`
    has bright objects: it is negated if they are dark. A parameter that is not "auto" is taken as
    it is. At most two million pixels are read, from the planes of smallest spacing and the `mask`.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:96, :96] % 48
    >>> found = ops.estimate_size(100.0 * (np.hypot(y - 24, x - 24) > 10))
    >>> print(round(found.diameter, -1), found.dark)
    20.0 True
    """
    found = measured_size(image, mask, kind, diameter, dark, ctx)
    note(diameter=found.diameter, dark=found.dark)
    return found


def measured_size(
    image: Image, mask: Mask | None, kind: str, diameter: Any, dark: Any, ctx: Context
) -> ObjectSize:
    """In a composite: `estimate_size`, with nothing noted."""
    h = ([1.0] + [ctx.h[axis] for axis in plane(ctx.h)])[-2:]
    if kind == "tube" and ctx.ndim < 3:
        kind = "wall"  # in a plane, both are lines
    known = diameter != "auto" and dark != "auto"
    curves = None if known else _curves(sections(image, mask), kind=kind, h=tuple(h))
    size, is_dark = _peak(curves, kind=kind, diameter=diameter, dark=dark)
    return ObjectSize(image if dark is False else negated_if(image, is_dark), size, is_dark)


def _blurred(image: np.ndarray, sigma: float, h: Sequence[float]) -> np.ndarray:
    radii = gaussian_radii(sigma, h, truncate=3)
    return smooth(mirror(image, radii), gaussian_weights(sigma, h, radii))


def _scales(image: np.ndarray, sigma: float, h: Sequence[float]) -> Iterator[tuple[float, Any]]:
    """Ever smoother images, each with its σ in its own pixels, which are halved as it grows."""
    image = _blurred(image, sigma, h)
    while True:
        yield sigma, image
        image = _blurred(image, sigma * sqrt(STEP**2 - 1), h)
        sigma *= STEP
        if sigma > 2.5:
            image, sigma = image[::2, ::2], sigma / 2


def _responses(image: np.ndarray, kind: str, h: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The squared response at each pixel, and the Laplacian. `h` is in units of σ."""
    wide = np.pad(image, 1, "symmetric")
    dy, dx = (wide[2:] - wide[:-2]) / (2 * h[0]), (wide[1:-1, 2:] - wide[1:-1, :-2]) / (2 * h[1])
    yy = (wide[2:, 1:-1] + wide[:-2, 1:-1] - 2 * image) / h[0] ** 2
    xx = (wide[1:-1, 2:] + wide[1:-1, :-2] - 2 * image) / h[1] ** 2
    xy, trace = (dy[:, 2:] - dy[:, :-2]) / (2 * h[1]), yy + xx
    if kind == "round":
        return np.maximum(yy * xx - xy * xy, 0), trace
    gap = np.sqrt((yy - xx) ** 2 + 4 * xy * xy)
    # |λ₁| − |λ₂| for a wall. A tube that crosses the plane is round in it, so there |λ₁| counts.
    across = np.minimum(gap, np.abs(trace)) if kind == "wall" else (gap + np.abs(trace)) / 2
    slope = np.sqrt(dy[:, 1:-1] ** 2 + dx * dx)  # the image curves beside a step too, but slopes
    return np.maximum(across - 0.7 * slope, 0) ** 2, trace


@formula()
def _curves(sample: Scalar, *, kind: str, h: tuple[float, ...]) -> Scalar:
    """Three rows: σ, and the mean squared response to bright objects and to dark ones."""
    values, inside = sample["values"], sample["inside"]
    extent = min(np.multiply(values.shape[1:], h))
    first, last = (1.4, extent / 6) if kind == "round" else (1.0, min(extent / 12, WIDEST_LINE))
    sigmas = first * STEP ** np.arange(max(int(np.log(last / first) / np.log(STEP)), 0) + 1)
    sums = np.zeros((2, len(sigmas)))
    low, span = values.min(), np.ptp(values) or 1
    for section, marked in zip(values, inside, strict=True):
        images = _scales(((section - low) / span).astype(np.float32), first, h)
        shares = None if marked.all() else _scales(marked.astype(np.float32), first, h)
        for k, (sigma, image) in zip(range(len(sigmas)), images, strict=False):
            squares, trace = _responses(image, kind, [edge / sigma for edge in h])
            if shares:
                squares *= next(shares)[1] > 0.98
            sums[:, k] += (squares * (trace < 0)).mean(), (squares * (trace > 0)).mean()
    # A line's response covers more pixels at a wider σ, which must not count in its favour.
    return np.vstack([sigmas, sums if kind == "round" else sums / sigmas])


class _Peak(NamedTuple):
    diameter: Scalar
    dark: Scalar


@formula()
def _peak(curves: Scalar | None, *, kind: str, diameter: Any, dark: Any) -> _Peak:
    if curves is None:
        return _Peak(float(diameter), dark)
    sigmas, for_bright, for_dark = curves
    ratio, excess = ROUND if kind == "round" else LINE, for_bright - for_dark
    if diameter != "auto":
        nearest = np.abs(np.log(ratio * sigmas / diameter)).argmin()
        return _Peak(float(diameter), bool(excess[nearest] < 0))
    if dark == "auto":
        heights = np.abs(excess)
    else:
        heights = np.maximum(-excess if dark else excess, 0)
        heights = heights if heights.any() else (for_dark if dark else for_bright)
    around = np.pad(heights, 1)
    # Of two peaks the finer is preferred, as clusters and uneven light make the coarser. The ends
    # of the range count for less: there the curve may just be rising.
    scores = heights * (heights >= np.maximum(around[:-2], around[2:]))
    scores /= sigmas ** (0.4 if kind == "round" else 0)
    scores[[0, -1]] /= 2
    k, shift = int(scores.argmax()), 0.0
    before, here, after = around[k : k + 3]
    if 0 < k < len(heights) - 1 and before + after < 2 * here:
        shift = (before - after) / (before + after - 2 * here) / 2
    size = float(f"{ratio * sigmas[k] * STEP**shift:.3g}")
    return _Peak(size, bool(excess[k] < 0) if dark == "auto" else dark)
