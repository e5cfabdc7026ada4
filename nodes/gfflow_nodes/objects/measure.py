"""A table of the size, place, intensity and shape of each object."""

from typing import Annotated, Any, Literal

from gfflow import Image, Labels, Pages, Table, composite, formula, note, param
from gfflow_nodes.geometry.cropping import select
from gfflow_nodes.objects.labelling import as_labels
from gfflow_nodes.objects.object_percentiles import percentile_columns
from gfflow_nodes.objects.region_sums import region_sums, weighted_centroids
from gfflow_nodes.objects.shape import shape_columns

_INTENSITIES = ("mean", "std", "min", "max", "sum")


def _check(
    image: Any, images: Any, names: Any, median: bool, percentiles: Any, weighted_centroid: bool
) -> None:
    if image is None and not images and (median or percentiles or weighted_centroid):
        raise ValueError(
            'median, percentiles and weighted_centroid need an image. Connect one to "image".'
        )
    if names is not None and len(names) != len(images or ()):
        raise ValueError(
            f'names has {len(names)} entries, but the port "images" has {len(images or ())}. '
            "Give one name for each."
        )


@composite(
    check=_check,
    examples=[
        {},
        {"shape": True, "median": True, "percentiles": [10], "weighted_centroid": True},
    ],
)
def measure(
    labels: Labels,
    image: Image | None = None,
    images: list[Image] | None = None,
    *,
    shape: Annotated[bool, param("Add the columns that describe each object's shape.")] = False,
    median: Annotated[bool, param("Add the median of each image.")] = False,
    percentiles: Annotated[
        tuple[float, ...], param("Add these percentiles of each image.", ge=0, le=100)
    ] = (),
    weighted_centroid: Annotated[
        bool, param("Add the centre of mass, with each image as the weight.")
    ] = False,
    names: Annotated[
        tuple[str, ...] | None,
        param("What the columns of each of `images` end in. The default is 1, 2, …."),
    ] = None,
    channels: Annotated[
        Literal["rows", "columns"],
        param('"columns" puts the channels of an image side by side, as mean_DAPI, mean_GFP.'),
    ] = "rows",
) -> Table:
    """A table with a row for each label but 0, in order. A mask is labelled first.

    label, count          its number, and how many voxels it has
    size                  its physical area or volume
    centroid_x, _y, _z    the physical position of its centre
    start_z, stop_z, …    its box, as indices along each axis: start ≤ index < stop
    mean, std, min, max, sum    of `image`, if that is connected; std divides by count
    median, percentile_10, …    on request; exact, and interpolated as NumPy does
    centroid_weighted_x, …      on request; NaN where the values sum to 0

    Each of `images` adds the same columns, ending in its name: `mean_1`, or `mean_actin`.

    With `shape`, in physical units and with scikit-image's meanings:

    perimeter             2D: the line through the centres of the outline's pixels
    perimeter_crofton     2D: by Crofton's formula, which is more accurate for round objects
    surface_area          3D: by Crofton's formula
    axis_major_length, axis_minor_length    of the ellipse or ellipsoid with the same moments
    eccentricity          √(1 − minor² / major²): 0 for a disc or a ball
    solidity              the size divided by that of the convex hull
    orientation           2D: the angle from the y axis to the major axis, from −π/2 to π/2
    orientation_x, _y, _z    3D: the major axis, as a unit vector along the image's axes
    roundness             the size divided by that of a disc or ball as wide as the major axis
    circularity           2D: 4π size / perimeter_crofton²
    sphericity            3D: the surface of a ball of the same size, divided by surface_area
    feret_diameter_max    the greatest distance between two points of the convex hull

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> table = ops.measure(mask, shape=True)
    >>> table["label"].tolist(), table["count"].tolist(), table["perimeter"].tolist()
    ([1, 2], [4, 1], [4.0, 0.0])
    """
    labels = as_labels(labels)
    named = [] if image is None else [("", image)]
    named += [(f"_{names[k] if names else k + 1}", one) for k, one in enumerate(images or ())]
    if channels == "columns":
        named = [pair for ending, one in named for pair in _by_channel(ending, one)]
    if len({ending for ending, _ in named}) < len(named):
        raise ValueError("two of its images or channels have the same name. Name each differently.")
    wanted = {"median": 50.0} if median else {}
    wanted |= {f"percentile_{q:.12g}": q for q in percentiles}

    parts = []
    for ending, one in named:
        sums = region_sums(labels, one).table
        parts.append((ending, _pick(sums, intensities=True)))
        if wanted:
            parts.append((ending, percentile_columns(labels, one, sums, wanted)))
        if weighted_centroid:
            parts.append((ending, weighted_centroids(labels, one)))
    if shape:
        parts.append(("", shape_columns(labels)))
    first, warning = region_sums(labels, named[0][1] if named else None)
    note(warning=warning)
    if [ending for ending, _ in parts] == [""] * len(named):
        return first
    endings, tables = zip(("", _pick(first, intensities=False)), *parts, strict=True)
    return _side_by_side(list(tables), endings=endings)


def _by_channel(ending: str, image: Any) -> list[tuple[str, Any]]:
    if "c" not in image.grid.dims:
        return [(ending, image)]
    names = image.grid.channels or [f"c{k}" for k in range(image.grid.sizes["c"])]
    if len(set(names)) < len(names):
        names = [f"c{k}" for k in range(len(names))]
    return [(f"{ending}_{name}", select(image, c=k)) for k, name in enumerate(names)]


@formula()
def _pick(table: Pages[Table], *, intensities: bool) -> Pages[Table]:
    return Pages(
        {name: column for name, column in page.items() if (name in _INTENSITIES) == intensities}
        for page in table
    )


@formula()
def _side_by_side(tables: list[Pages[Table]], *, endings: tuple[str, ...]) -> Pages[Table]:
    def joined(pages: tuple[Table, ...]) -> Table:
        pairs = zip(pages, endings, strict=True)
        return {name + ending: column for page, ending in pairs for name, column in page.items()}

    return Pages(map(joined, zip(*tables, strict=True)))
