"""Components, distances, the watershed and surfaces: speed beside peers, and bounded memory."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gfflow
from harness import SHARED, Row, blobs, blobs_zarr, race, within_budget

CUBE = (256, 256, 256)
GIGABYTE = (640, 640, 640)
"""As float32."""
BUDGET = "768MB"
LEVEL = 110
"""Halfway between the background of `blobs` and the blobs."""


def _op(op: str, kinds: dict[str, str], **params: Any) -> Callable[..., Any]:
    """A function from the arrays at the ports `kinds` to the op's first output."""
    node = {"op": op, "in": {port: port for port in kinds}, "params": params}
    graph = gfflow.load(
        {"gfflow": 1, "inputs": kinds, "nodes": {op: node}, "outputs": {"out": op}},
    )
    return lambda *arrays: graph.run(dict(zip(kinds, arrays, strict=True)), cache=None)["out"].data


def _watershed(*arrays: np.ndarray) -> np.ndarray:
    kinds = [("image", "image"), ("markers", "labels"), ("mask", "mask")]
    return _op("watershed", dict(kinds[: len(arrays)]))(*arrays)


def _same_parts(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether two labellings differ at most in their numbers."""
    pairs = np.unique(ours.astype(np.int64) << 32 | theirs)
    return len(pairs) == ours.max() + 1 == theirs.max() + 1


def bench_label(folder: Path) -> Iterator[Row]:
    import dask.array as da
    from dask_image import ndmeasure
    from scipy import ndimage

    image, label = blobs(CUBE), _op("label", {"mask": "mask"})
    for name, mask in (("blobs", image > LEVEL), ("blobs in specks", image > 75)):
        peers = {
            "dask-image": lambda m=mask: ndmeasure.label(da.from_array(m, 128))[0].compute(),
            "SciPy": lambda m=mask: ndimage.label(m)[0],
        }
        yield from race(
            f"label, 256³, {name}",
            mask.size,
            lambda m=mask: label(m),
            peers,
            factor=1,
            agree={"dask-image": _same_parts, "SciPy": np.array_equal},
        )


def bench_watershed(folder: Path) -> Iterator[Row]:
    from scipy import ndimage
    from skimage import segmentation

    image = blobs(CUBE)
    slope = ndimage.gaussian_gradient_magnitude(image, 1.5)
    few = np.zeros(CUBE, np.uint32)
    few.flat[np.random.default_rng(0).choice(few.size, 20, replace=False)] = np.arange(1, 21)
    many = _op("markers", {"image": "image"}, depth=0.3)(slope)
    for markers in (few, many):
        yield from race(
            f"watershed, 256³, {markers.max()} markers",
            image.size,
            lambda m=markers: _watershed(slope, m),
            {"scikit-image": lambda m=markers: segmentation.watershed(slope, m)},
            factor=1,
            agree={"scikit-image": lambda ours, theirs: np.mean(ours == theirs) >= 0.98},
        )


def bench_distance(folder: Path) -> Iterator[Row]:
    from scipy import ndimage

    mask, distance = blobs(CUBE) > LEVEL, _op("distance", {"mask": "mask"})
    yield from race(
        "distance, 256³",
        mask.size,
        lambda: distance(mask),
        {"SciPy": lambda: ndimage.distance_transform_edt(mask)},
        factor=1,
        agree={"SciPy": lambda ours, theirs: np.array_equal(ours, theirs.astype(np.float32))},
    )


def bench_isosurface(folder: Path) -> Iterator[Row]:
    from skimage import measure

    def areas_match(ours: gfflow.Mesh, theirs: tuple[np.ndarray, ...]) -> bool:
        area = measure.mesh_surface_area(ours.vertices, ours.faces)
        return abs(area / measure.mesh_surface_area(*theirs[:2]) - 1) < 0.01

    image, isosurface = blobs(CUBE), _op("isosurface", {"image": "image"}, level=LEVEL)
    yield from race(
        "isosurface, 256³",
        image.size,
        lambda: isosurface(image).item(),
        {"scikit-image": lambda: measure.marching_cubes(image, LEVEL)},
        factor=1,
        agree={"scikit-image": areas_match},
    )


def _node(op: str, ports: dict[str, str], **params: Any) -> dict[str, Any]:
    return {"op": op, "in": ports, "params": params}


def bench_segmentation_memory(folder: Path) -> Iterator[Row]:
    volume = blobs_zarr(folder, GIGABYTE)
    graphs = {
        "label, millions of specks": {
            "mask": _node("threshold", {"image": "image"}, value=70),
            "out": _node("label", {"mask": "mask"}),
        },
        "distance": {
            "mask": _node("threshold", {"image": "image"}, value=LEVEL),
            "out": _node("distance", {"mask": "mask"}),
        },
        "watershed": {
            "seeds": _node("markers", {"image": "image"}, low=25, high=190),
            "out": _node("watershed", {"image": "image", "markers": "seeds"}),
        },
    }
    for name, nodes in graphs.items():
        graph = folder / "segmentation.json"
        document = {"gfflow": 1, "inputs": {"image": "image"}, "outputs": {"out": "out"}}
        graph.write_text(json.dumps(document | {"nodes": nodes}))
        arguments = "run", graph, volume, "-o", folder / "segmentation.zarr", "--overwrite"
        yield within_budget(f"{name}, 1 GB", int(np.prod(GIGABYTE)), BUDGET, *arguments)


def bench_watershed_agreement(folder: Path) -> Iterator[Row]:
    from scipy import ndimage
    from skimage import filters, segmentation

    scans = {
        "nuclei": "with_masks/dsb2018_nuclei.tif",
        "CT": "ct/explicit_VR-UN.dcm",
        "MRI": "mri/KmeansTest_T1UCharRaw.nii.gz",
        "nuclei in 3D": "fluorescence3d/xyz_8bit__nuclei_autothresh.tif",
    }
    minima = _op("markers", {"image": "image"}, depth=3)
    for name, path in scans.items() if SHARED.is_dir() else ():
        image = gfflow.open(SHARED / "real" / path).values.squeeze().astype(np.float32)
        slope = ndimage.gaussian_gradient_magnitude(image, 1.5)
        slope *= 255 / slope.max()
        mask = ndimage.gaussian_filter(image, 2) > filters.threshold_otsu(image)
        depth = -ndimage.distance_transform_edt(mask).astype(np.float32)
        shares = []
        for relief, *within in ([slope], [slope.astype(np.uint8)], [depth, mask]):
            markers = minima(relief)
            theirs = segmentation.watershed(relief, markers, mask=next(iter(within), None))
            shares.append(np.mean(_watershed(relief, markers, *within) == theirs))
        figure = "{:.1%} on its gradient, {:.1%} in 8 bits, {:.1%} on distances".format(*shares)
        work = f"watershed, voxels as in scikit-image, {name}"
        yield Row(work, "gfflow", figure, target="98%", is_met=bool(min(shares) >= 0.98))
