"""Cells that are outlined by walls or membranes."""

from math import pi
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gfflow import (
    Context,
    Image,
    Labels,
    Mask,
    Scalar,
    Table,
    composite,
    formula,
    local,
    note,
    param,
)
from gfflow_nodes._shared.arithmetic_steps import share_of
from gfflow_nodes._shared.filtering.windows import over_windows, widths
from gfflow_nodes._shared.mask_steps import without
from gfflow_nodes._shared.statistics.otsu import otsu_level
from gfflow_nodes._shared.statistics.summaries import average
from gfflow_nodes.adaptive.coarse import cell_sums, interpolated, spread, with_values
from gfflow_nodes.adaptive.preparation import subtract_uneven_light
from gfflow_nodes.adaptive.size import LINE, Dark, Diameter, measured_size
from gfflow_nodes.gradient.calculus import magnitude
from gfflow_nodes.gradient.derivatives import derivatives
from gfflow_nodes.objects.cleaning import fill_holes, remove_small
from gfflow_nodes.objects.labelling import label
from gfflow_nodes.objects.measure import measure
from gfflow_nodes.objects.sizes import only_labels
from gfflow_nodes.segmentation.distance import distance
from gfflow_nodes.segmentation.markers import markers
from gfflow_nodes.segmentation.masks import logical_and, where
from gfflow_nodes.segmentation.thresholds import threshold
from gfflow_nodes.segmentation.watershed import watershed
from gfflow_nodes.sketch.auto_smooth import smooth_by

SOLIDITY = (0.85, 0.6)
"""Between thick walls, a region that is less solid than this is a gap: in 2D, and in 3D."""


class Cells(NamedTuple):
    labels: Labels
    image: Image
    diameter: Scalar


@composite(
    examples=[{}, {"thickness": 2, "dark": True, "diameter": 8, "solidity": 0, "touch": True}]
)
def label_cells(
    image: Image,
    mask: Mask | None = None,
    *,
    diameter: Diameter = "auto",
    thickness: Annotated[
        float | Literal["auto"], param("The walls' thickness.", gt=0, le=1e3, unit="length")
    ] = "auto",
    dark: Dark = "auto",
    depth: Annotated[float, param("Higher joins cells across weaker walls.", ge=0)] = 0.35,
    solidity: Annotated[
        float | Literal["auto"],
        param("Regions that are less solid are gaps between cells. 0 keeps all.", ge=0, le=1),
    ] = "auto",
    min_size: Annotated[
        float | Literal["auto"],
        param('Smaller cells are dropped. "auto" follows the sizes.', ge=0, unit="size"),
    ] = "auto",
    touch: Annotated[
        bool | Literal["auto"], param("Grow the cells to the middle of their walls.")
    ] = "auto",
    ctx: Context,
) -> Cells:
    """Label the cells that dark or bright walls enclose, by a watershed. `dark` is about the walls.

    Walls are what lies above a threshold that follows the image: the local mean of its values,
    weighted by the squared gradient, which is half the height of the walls nearby. `image` is the
    height above that, in units of the walls' contrast. The rest is split by a watershed on that
    height and on the distance from the walls, so that a wall with a break still parts two cells.

    Where cells are less than about five wall thicknesses wide, as myelinated axons are, each has a
    wall of its own. The gaps between those are dropped, by their low solidity and shallow depth.
    Bright walls with no such gaps are taken as labelled membranes, whose width is mostly the
    microscope's blur: then the cells `touch`.

    `diameter` is that of the widest ball in a typical cell. With a `mask`, cells lie within it.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.full((40, 62), 100)
    >>> image[:, [19, 20, 41, 42]] = 20
    >>> ops.label_cells(image).labels[20, [10, 20, 30, 41, 52]]
    array([1, 0, 2, 0, 3], dtype=uint32)
    """
    walls = measured_size(image, mask, "wall", thickness, dark, ctx)
    width = walls.diameter
    widest = (2.5 if ctx.ndim == 3 else 6.0) if thickness == "auto" else max(thickness / 5, 0.8)
    sigma = share_of(width, share=0.4 / LINE, least=0.8, most=widest)
    smoothed = smooth_by(walls.image, sigma, widest=widest)
    even = subtract_uneven_light(smoothed, mask, diameter=share_of(width, share=2))
    height = _above_walls(even, mask, width)
    inside = threshold(height, below=True)
    inside = inside if mask is None else logical_and(inside, mask)
    around = diameter
    if diameter == "auto":
        rough = distance(inside, cap=1e4)
        around = _rough_diameter(average(rough), average(inside), width, ndim=ctx.ndim)
    inside = _with_islands(inside, around, width)
    inside = inside if mask is None else logical_and(inside, mask)
    away = distance(inside, cap=1e4)
    relief = _relief(height, smooth_by(away, sigma, widest=widest), width)
    basins = watershed(relief, markers(relief, inside, depth=depth, connectivity=3), inside)
    table = measure(basins, height, [away], shape=solidity != 0 or touch == "auto", names=("away",))
    chosen = _cells(
        table, width, diameter=diameter, solidity=solidity, least=min_size, ndim=ctx.ndim
    )
    note(diameter=chosen.diameter, thickness=width, dark=walls.dark, solidity=chosen.solidity)
    meet = _meet(table, walls.dark, touch=touch, ndim=ctx.ndim)
    note(touch=meet)
    grown = basins if touch is False else watershed(height, basins, _room(inside, mask, meet))
    return Cells(only_labels(grown, chosen.labels), height, chosen.diameter)


@formula()
def _rough_diameter(away: Scalar, share: Scalar, width: Scalar, *, ndim: int) -> Scalar:
    """What sets the size of the organelles to fill. A ball's mean depth is r / (ndim + 1)."""
    return max(2 * (ndim + 1) * away / (share or 1), (6.5 if ndim < 3 else 4) * width)


def _with_islands(inside: Any, diameter: Any, width: Any) -> Any:
    """Fill the small islands of wall, but no ring that has a region of its own inside it."""
    filled = fill_holes(inside, max_size="auto", diameter=diameter)
    islands = label(without(filled, inside), connectivity=3)
    regions = remove_small(inside, min_size="auto", diameter=share_of(width, share=7)).labels
    borders, beside = _island_borders(islands, regions)
    return without(filled, only_labels(islands, _rings(measure(borders, beside))))


class _IslandBorders(NamedTuple):
    labels: Labels
    region: Image


@local(halo=1, cost=6, workspace=24)
def _island_borders(islands: Labels, regions: Labels, *, ctx: Context) -> _IslandBorders:
    beside = over_windows(np.maximum, regions, widths(ctx.halo))
    return _IslandBorders(ctx.core(islands) * (beside > 0), beside)


@formula()
def _rings(table: Table) -> Scalar:
    return table["label"][table["min"] < table["max"]]


def _above_walls(image: Any, mask: Any, width: Any) -> Any:
    level = otsu_level(image, mask=mask)
    slope = _squared(magnitude(derivatives(image, method="central").gradient))
    slope = slope if mask is None else where(mask, slope)
    surface = _surface(cell_sums(image, slope, share_of(width, share=0.6)), width, level)
    return _height(image, interpolated(image, surface), average(_off(image, level), mask))


@local(cost=0.3, workspace=0)
def _squared(image: Image) -> Image:
    return image * image


@local(cost=0.5)
def _off(image: Image, level: Scalar) -> Image:
    """Twice the mean of this is the difference between the means of Otsu's two classes."""
    return np.abs(image - image.dtype.type(level))


@formula()
def _surface(grid: Scalar, width: Scalar, level: Scalar) -> Scalar:
    """Far from any wall the weights are small, and the surface returns to the global level."""
    prior = 0.3 * grid["weights"].mean() or 1.0
    sums, weights = (spread(grid, name, 1.2 * width) for name in ("sums", "weights"))
    return with_values(grid, (sums + prior * level) / (weights + prior))


@local(cost=0.5)
def _height(image: Image, surface: Image, off: Scalar) -> Image:
    return (image - surface) / image.dtype.type(2 * off) if off else np.ones_like(image)


@local(cost=3)
def _relief(height: Image, away: Image, width: Scalar) -> Image:
    return 0.3 * height - 0.6 * np.log1p(np.maximum(away, 0) * (LINE / width))


@formula()
def _meet(table: Table, dark: Scalar, *, touch: Any, ndim: int) -> Scalar:
    if touch != "auto":
        return touch
    gaps = table["count"][table["solidity"] < SOLIDITY[ndim == 3] + 0.05]
    return bool(not dark and gaps.sum() < 0.12 * table["count"].sum())


@local(cost=0.2, workspace=0)
def _room(inside: Mask, mask: Mask | None, touch: Scalar) -> Mask:
    if not touch:
        return inside
    return np.ones_like(inside) if mask is None else mask


class _Chosen(NamedTuple):
    labels: Scalar
    diameter: Scalar
    solidity: Scalar


@formula()
def _cells(
    table: Table, width: Scalar, *, diameter: Any, solidity: Any, least: Any, ndim: int
) -> _Chosen:
    counts, labels = table["count"], table["label"]
    if not len(labels):
        return _Chosen(labels, 0.0, 0.0)
    if least == "auto":
        smallest = 0.8 * width if diameter == "auto" else diameter / 5
        least = pi / (2 * ndim) * smallest**ndim
    if diameter == "auto":
        order = np.argsort(table["max_away"], kind="stable")
        middle = np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)
        diameter = float(f"{2 * table['max_away'][order[middle]]:.3g}")
    keep, limit = counts >= least, solidity
    if solidity == "auto":
        limit = SOLIDITY[ndim == 3] * float(np.clip((5.6 - diameter / width) / 1.6, 0, 1))
    if limit:
        typical = np.average(table["mean"], weights=counts) or 1.0
        deeper = 0.2 * (table["mean"] / typical - 1) if solidity == "auto" else 0
        keep &= ~(table["solidity"] + deeper < limit)
    return _Chosen(labels[keep], diameter, limit)
