"""The contact sheet of a sweep: one small picture for each set of parameters."""

from collections.abc import Sequence
from math import ceil, isqrt, sqrt

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from gfflow.core.grid import Grid
from gfflow.node.context import Context
from gfflow.node.ports import Array, Table
from gfflow.plan.kinds.reduction import reduction
from gfflow.viz.report import pictures
from gfflow.viz.report.preview_voxels import View, cut, view
from gfflow.viz.report.sampling import preview_of

PIXELS = 3_000_000
MAX_EDGE = 384
MIN_WIDTH = 170
GAP = 8
LINE_HEIGHT = 15


def edge_for(count: int) -> int:
    return min(MAX_EDGE, isqrt(PIXELS // count))


def middle(grid: Grid, edge: int) -> View:
    """A plane; or of a volume, the middle slice across its first axis."""
    return view(grid, edge, {grid.axes[0]: grid.extent[0] // 2} if len(grid.axes) == 3 else {})


def _joined(pieces: tuple, *, edge: int, ctx: Context) -> Table:
    pixels = np.zeros(middle(ctx.grid, edge).shape if pieces else (0, 0))
    for (top, left), piece in pieces:
        pixels[top : top + piece.shape[0], left : left + piece.shape[1]] = piece
    return {"pixels": pixels.ravel()}


@reduction(merge=tuple.__add__, finish=_joined, cost=0.1, workspace=0, hidden=True)
def thumbnail(image: Array, *, edge: int, ctx: Context) -> tuple:
    """The pixels of `middle`, at the first time point and channel, or of each colour.

    As a reduction it lets a sweep keep none of its arrays.
    """
    spans = middle(ctx.grid, edge).spans
    part = cut(tuple(spans[dim] for dim in ctx.grid.axes), ctx.box)
    if not part or ctx.item.get("t", 0) or (ctx.item.get("c", 0) and not ctx.grid.is_rgb):
        return ()
    corner = (0, *(span.start for span in part[1]))[-2:]
    piece = preview_of(image, part[0])
    return ((corner, piece.reshape(-1, piece.shape[-1])),)


def contact_sheet(
    planes: Sequence[tuple[View, np.ndarray]], port_type: str, captions: Sequence[str], columns: int
) -> Image.Image:
    """The planes in rows of `columns`, or about as many rows if that is 0, on one grey scale."""
    columns = columns or ceil(sqrt(len(planes)))
    edge = max(edge_for(len(planes)), MIN_WIDTH)
    sizes = [(round(edge * min(v.aspect, 1)), round(edge / max(v.aspect, 1))) for v, _ in planes]
    font = ImageFont.load_default(12)
    lines = [caption.split("\n") for caption in captions]
    longest = max(font.getlength(line) for caption in lines for line in caption)
    width = GAP + max(ceil(longest), *(size[0] for size in sizes))
    top = GAP + LINE_HEIGHT * max(map(len, lines)) + 2
    height = top + max(size[1] for size in sizes)
    sheet = Image.new("RGB", (columns * width + GAP, ceil(len(planes) / columns) * height + GAP))
    sheet.paste("white", (0, 0, *sheet.size))
    pen = ImageDraw.Draw(sheet)
    lows, highs = zip(*(pictures.window(plane) for _, plane in planes), strict=True)
    scale = min(lows), max(highs)
    for number, ((shown, plane), size) in enumerate(zip(planes, sizes, strict=True)):
        x, y = GAP + number % columns * width, number // columns * height
        for index, line in enumerate(lines[number]):
            pen.text((x, y + GAP + index * LINE_HEIGHT), line, "black", font)
        picture = _picture(plane[:: -1 if shown.is_flipped else 1], port_type, scale)
        sheet.paste(picture.resize(size, Image.Resampling.NEAREST), (x, y + top))
    return sheet


def _picture(plane: np.ndarray, port_type: str, scale: tuple[float, float]) -> Image.Image:
    if port_type == "labels":
        colours = pictures.overlay(plane).convert("RGBA")
        return Image.alpha_composite(Image.new("RGBA", colours.size, "black"), colours)
    return pictures.grey(plane, *((0, 1) if port_type == "mask" else scale))
