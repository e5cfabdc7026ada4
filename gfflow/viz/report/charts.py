"""Small line charts, as SVG."""

from collections.abc import Sequence
from html import escape

import numpy as np

WIDTH, HEIGHT = 340, 190
LEFT, RIGHT, TOP, BOTTOM = 56, 16, 10, 38
POINTS = 400
COLOURS = ("#3565b0", "#c2571a", "#2c7a3f")
RGB = ("#c0392b", "#2c7a3f", "#3565b0")
BINS = 64

Line = tuple[np.ndarray, np.ndarray]


def histogram(channels: Sequence[np.ndarray], colours: Sequence[str] = COLOURS) -> str:
    """The count of each value, on a log scale, which a large background does not flatten."""
    finite = [voxels[np.isfinite(voxels)].astype("float64") for voxels in channels]
    low, high = _span(np.concatenate(finite))
    bins = BINS
    if channels[0].dtype.kind in "iub" and high - low < 2**32:
        # Whole numbers in each bin alike, or else the outline is a comb.
        width = np.ceil((high - low + 1) / BINS)
        bins = int(np.ceil((high - low + 1) / width))
        low, high = low - 0.5, low - 0.5 + width * bins
    edges = np.linspace(low, high, bins + 1)
    lines = [
        (np.repeat(edges, 2), np.pad(np.repeat(np.log10(1 + np.histogram(v, edges)[0]), 2), 1))
        for v in finite
    ]
    return chart(lines, "value", "log₁₀ (1 + count)", colours=colours)


def size_histogram(sizes: np.ndarray, title: str) -> str:
    """How many objects have each size."""
    counts, edges = np.histogram(sizes, int(np.clip(2 * np.sqrt(len(sizes)), 8, 40)), _span(sizes))
    return chart([(np.repeat(edges, 2), np.pad(np.repeat(counts, 2), 1))], title, "objects")


def chart(
    lines: Sequence[Line],
    x_title: str,
    y_title: str,
    mark: float | None = None,
    colours: Sequence[str] = COLOURS,
) -> str:
    """`mark` is an x to point out. Points that are not finite are left out."""
    kept = [np.flatnonzero(np.isfinite(x) & np.isfinite(y)) for x, y in lines]
    lines = [(x[keep], y[keep]) for (x, y), keep in zip(lines, kept, strict=True)]
    x_span, y_span = (_span(np.concatenate(values)) for values in zip(*lines, strict=True))
    floor, end = HEIGHT - BOTTOM, WIDTH - RIGHT
    parts = [f'<path class="axis" d="M{LEFT} {TOP}V{floor}H{end}"/>']
    for tick in _ticks(*x_span):
        at = np.interp(tick, x_span, (LEFT, end))
        parts.append(f'<path class="axis" d="M{at:.0f} {floor}v4"/>')
        parts.append(f'<text x="{at:.0f}" y="{floor + 15}">{tick:.4g}</text>')
    for tick in _ticks(*y_span):
        at = np.interp(tick, y_span, (floor, TOP))
        parts.append(f'<path class="rule" d="M{LEFT} {at:.0f}H{end}"/>')
        parts.append(f'<text class="y" x="{LEFT - 5}" y="{at + 3:.0f}">{tick:.3g}</text>')
    for (x, y), colour in zip(lines, colours, strict=False):
        some = np.linspace(0, len(x) - 1, min(len(x), POINTS)).round().astype(int)
        across = np.interp(x[some], x_span, (LEFT, end))
        up = np.interp(y[some], y_span, (floor, TOP))
        points = " ".join(f"{u:.1f},{v:.1f}" for u, v in zip(across, up, strict=True))
        parts.append(f'<polyline points="{points}" stroke="{colour}"/>')
    if mark is not None and x_span[0] <= mark <= x_span[1]:
        at = np.interp(mark, x_span, (LEFT, end))
        parts.append(f'<path class="mark" d="M{at:.0f} {TOP}V{floor}"/>')
    parts.append(f'<text x="{(LEFT + end) // 2}" y="{HEIGHT - 6}">{escape(x_title)}</text>')
    turned = f"translate(10 {(TOP + floor) // 2}) rotate(-90)"
    parts.append(f'<text transform="{turned}">{escape(y_title)}</text>')
    return f'<svg class="chart" viewBox="0 0 {WIDTH} {HEIGHT}" role="img">{"".join(parts)}</svg>'


def _span(values: np.ndarray) -> tuple[float, float]:
    low, high = np.clip((values.min(), values.max()) if values.size else (0, 1), -1e300, 1e300)
    margin = 0 if high - low > 1e-12 * max(abs(high), 1e-200) else max(abs(high) / 2, 1)
    return float(low - margin), float(high + margin)


def _ticks(low: float, high: float) -> np.ndarray:
    decade = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(m * decade for m in (1, 2, 5, 10) if (high - low) / (m * decade) <= 5.001)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
