"""Ops on labels, measurements, masks and thresholds, beside scikit-image and SciPy."""

from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import gfflow
from gfflow import ops
from harness import Row, blobs, blobs_zarr, rate, timed, within_budget

PLANE, CUBE = (4096, 4096), (256, 256, 256)
SHAPE = ["axis_major_length", "axis_minor_length", "solidity", "feret_diameter_max"]
SHAPE_2D = [*SHAPE, "perimeter", "eccentricity", "orientation"]


class Case(NamedTuple):
    work: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    agree: Callable[[Any, Any], Any] = np.array_equal
    factor: float = 1


def objects(shape: tuple[int, ...]) -> np.ndarray:
    """Lumpy objects that fill a third of the image: 10,000 at 4096² and 9,261 at 256³."""
    edge, rng = (41 if len(shape) == 2 else 12), np.random.default_rng(0)
    counts = [(n + 4) // edge for n in shape]
    labels = np.zeros(shape, np.uint32)
    places = np.indices((edge,) * len(shape)).T - (edge - 1) / 2
    for number, cell in enumerate(np.ndindex(*counts), 1):
        lobes = edge * rng.uniform(-0.12, 0.12, (2, len(shape)))
        radii = edge * rng.uniform(0.28, 0.42, (2, len(shape)))
        inside = (np.square((places[..., None, :] - lobes) / radii).sum(-1) < 1).any(-1)
        view = labels[tuple(slice(k * edge, (k + 1) * edge) for k in cell)]
        view[inside[tuple(map(slice, view.shape))]] = number
    return labels


def _close(ours: Any, theirs: Any) -> bool:
    return np.allclose(ours, theirs, rtol=1e-5)


def _mostly(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return np.mean(ours == theirs) > 0.995


def _shape_case(labels: np.ndarray, title: str) -> Case:
    from skimage.measure import regionprops_table

    names = SHAPE_2D if labels.ndim == 2 else SHAPE
    return Case(
        f"measure(shape=True), {title}, {labels.max():,} objects",
        lambda: ops.measure(labels, shape=True),
        lambda: regionprops_table(labels, None, ["label", "area", "centroid", "bbox", *names]),
        lambda ours, theirs: all(_close(ours[name], theirs[name]) for name in SHAPE),
        factor=10,
    )


def label_cases(plane: tuple[int, ...] = PLANE, cube: tuple[int, ...] = CUBE) -> Iterator[Case]:
    from scipy import ndimage
    from skimage import graph, metrics, segmentation, util

    labels, volume, image = objects(plane), objects(cube), blobs(plane)
    table, cells = ops.measure(labels), ops.expand_labels(labels, distance=12)
    names, sparse = table["label"], labels * 1000
    large = table["count"] >= 600
    yield _shape_case(labels, "4096²")
    yield _shape_case(volume, "256³")
    yield Case(
        "measure(median=True), 4096²",
        lambda: ops.measure(labels, image, median=True)["median"],
        lambda: ndimage.median(image, labels, names),
        _close,
    )
    yield Case(
        "measure(weighted_centroid=True), 4096²",
        lambda: ops.measure(labels, image, weighted_centroid=True)["centroid_weighted_y"],
        lambda: np.array(ndimage.center_of_mass(image, labels, names))[:, 0],
        _close,
    )
    for title, each, distance in (("4096²", labels, 10), ("256³", volume, 3)):
        yield Case(
            f"expand_labels by {distance}, {title}",
            lambda a=each, d=distance: ops.expand_labels(a, distance=d),
            lambda a=each, d=distance: segmentation.expand_labels(a, d),
        )
    disc = np.hypot(*np.ogrid[-3:4, -3:4]) <= 3
    yield Case(
        "shrink_labels by 3, 4096²",
        lambda: ops.shrink_labels(cells, distance=3),
        lambda: (
            cells
            * (
                ndimage.minimum_filter(cells, footprint=disc)
                == ndimage.maximum_filter(cells, footprint=disc)
            )
        ),
    )
    yield Case(
        "find_boundaries, 256³",
        lambda: ops.find_boundaries(volume),
        lambda: segmentation.find_boundaries(volume),
    )
    yield Case(
        "clear_border, 256³",
        lambda: ops.clear_border(volume),
        lambda: segmentation.clear_border(volume),
    )
    yield Case(
        "relabel_sequential, 4096²",
        lambda: ops.relabel_sequential(sparse).labels,
        lambda: segmentation.relabel_sequential(sparse)[0],
    )
    yield Case(
        "keep_largest, 4096²",
        lambda: ops.keep_largest(labels),
        lambda: labels * (labels == names[ndimage.sum_labels(labels > 0, labels, names).argmax()]),
    )
    yield Case(
        "keep_objects, 4096²",
        lambda: ops.keep_objects(labels, table, column="count", low=600),
        lambda: util.map_array(labels, names, names * large),
    )
    yield Case(
        "paint_objects, 4096²",
        lambda: ops.paint_objects(labels, table, column="size"),
        lambda: util.map_array(labels, names, table["size"]),
    )
    shifted = np.roll(cells, 9, 1)
    yield Case(
        "find_parents, 4096²",
        lambda: ops.find_parents(labels, shifted).table["parent"],
        lambda: 1 + np.ravel(metrics.contingency_table(labels, shifted).tocsr()[1:, 1:].argmax(1)),
    )
    yield Case(
        "find_neighbors, 4096²",
        lambda: len(ops.find_neighbors(cells).table["label"]),
        lambda: sum(0 not in pair for pair in graph.rag_boundary(cells, image, 1).edges),
        lambda ours, theirs: abs(ours / theirs - 1) < 0.05,  # it misses some where three meet
    )


def intensity_cases(plane: tuple[int, ...] = PLANE) -> Iterator[Case]:
    from skimage import filters, measure, segmentation

    image, other = blobs(plane), blobs(plane, 5)
    image, other, mask = np.abs(image), np.abs(other), other > 110
    for method in ("li", "triangle", "yen", "isodata", "mean", "otsu"):
        yield Case(
            f"auto_threshold, {method}, 4096²",
            lambda m=method: ops.auto_threshold(image, method=m).mask,
            lambda m=method: image > getattr(filters, f"threshold_{m}")(image),
            _mostly,
        )
    yield Case(
        "threshold_multiotsu, 4096²",
        lambda: ops.threshold_multiotsu(image).labels,
        lambda: np.digitize(image, filters.threshold_multiotsu(image)),
        lambda ours, theirs: np.mean(ours == theirs) > 0.98,  # its levels are half a bin lower
    )
    for method in ("gaussian", "mean"):
        yield Case(
            f"threshold_local, {method}, 4096²",
            lambda m=method: ops.threshold_local(image, block_size=35, method=m).mask,
            lambda m=method: image > filters.threshold_local(image, 35, m),
            _mostly,
        )
    yield Case(
        "threshold_sauvola, 4096²",
        lambda: ops.threshold_sauvola(image, r=128).mask,
        lambda: image > filters.threshold_sauvola(image, r=128),
        _mostly,
    )
    start = np.unravel_index(np.abs(image - 60).argmin(), plane)
    yield Case(
        "flood, 4096²",
        lambda: ops.flood(image, points=start, tolerance=30),
        lambda: segmentation.flood(image, start, connectivity=1, tolerance=30),
        _mostly,
    )
    for name, second in (
        ("pearson_corr_coeff", other),
        ("manders_coloc_coeff", mask),
        ("manders_overlap_coeff", other),
    ):
        yield Case(
            f"{name}, 4096²",
            lambda op=name, b=second: getattr(ops, op)(image, b),
            lambda op=name, b=second: np.ravel(getattr(measure, op)(image, b))[0],
            lambda ours, theirs: np.isclose(ours, theirs, 1e-3),  # it sums in float32
        )


def mask_cases(plane: tuple[int, ...] = PLANE) -> Iterator[Case]:
    image, labels = blobs(plane), objects(plane)
    mask, other = image > 110, labels > 0
    for name in ("logical_and", "logical_or", "logical_xor"):
        yield Case(
            f"{name}, 4096²",
            lambda op=name: getattr(ops, op)(mask, other),
            lambda op=name: getattr(np, op)(mask, other),
        )
    yield Case("logical_not, 4096²", lambda: ops.logical_not(mask), lambda: ~mask)
    yield Case("where, 4096²", lambda: ops.where(mask, image), lambda: np.where(mask, image, 0))
    yield Case(
        "in_range, 4096²",
        lambda: ops.in_range(image, low=50, high=160),
        lambda: (image >= 50) & (image <= 160),
    )
    yield Case("mask_labels, 4096²", lambda: ops.mask_labels(labels, mask), lambda: labels * mask)


def bench_masks(folder: Path) -> Iterator[Row]:
    """Neither scikit-image nor SciPy has these, so they show what the engine adds to NumPy."""
    for case in mask_cases():
        own, peer = timed(case.ours), timed(case.theirs)
        figure = (
            f"{rate(int(np.prod(PLANE)), own.seconds)}, {peer.seconds / own.seconds:.1f}× NumPy"
        )
        yield Row(case.work, "gfflow", figure, "", "agrees", case.agree(own.result, peer.result))


def bench_objects(folder: Path) -> Iterator[Row]:
    ratios, voxels = [], int(np.prod(PLANE))
    for cases in (label_cases, intensity_cases):
        for case in cases():
            own, peer = timed(case.ours), timed(case.theirs)
            ratios.append(peer.seconds / own.seconds)
            figure = f"{rate(voxels, own.seconds)}, {ratios[-1]:.1f}× scikit-image or SciPy"
            is_met = ratios[-1] >= case.factor and bool(case.agree(own.result, peer.result))
            yield Row(case.work, "gfflow", figure, "", f"{case.factor:g}×, and agrees", is_met)
    mean = geometric_mean(ratios)
    yield Row("geometric mean of these", "gfflow", f"{mean:.1f}×", "", "3×", mean >= 3)


def bench_objects_memory(folder: Path) -> Iterator[Row]:
    shape, image = (640, 640, 640), gfflow.input()
    nuclei = ops.clear_border(ops.label(ops.auto_threshold(image, method="isodata").mask))
    cells = ops.expand_labels(nuclei, distance=4)
    table = ops.measure(cells, image, shape=True, median=True)
    gfflow.build(table=table).save(folder / "objects.json")
    arguments = folder / "objects.json", blobs_zarr(folder, shape), "-o", folder / "objects.csv"
    work = "threshold, label, expand, measure shapes and medians, 1 GB"
    yield within_budget(work, int(np.prod(shape)), "768MB", "run", *arguments)
