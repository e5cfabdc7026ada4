"""Morphology, windows, spots, tubes, geometry and restoration beside scikit-image and SciPy.

Images are float32 blobs with noise, 256³ or 4096². A peer that takes seconds is timed once.
"""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import feature, filters, morphology, restoration, segmentation

import gfflow
from gfflow import ops
from harness import Row, blobs, blobs_zarr, rate, timed, within_budget

CUBE, PLANE, GIGABYTE = (256, 256, 256), (4096, 4096), (640, 640, 640)


class Case(NamedTuple):
    work: str
    ours: Callable[[], Any]
    peer: Callable[[], Any]
    who: str = "scikit-image"


def _case(op: str, inputs: Any, peer: Callable[..., Any], who: str, **params: Any) -> Case:
    """`peer` gets the same arrays as the op."""
    arrays = inputs if isinstance(inputs, tuple) else (inputs,)
    shown = [
        f"{k} {'×'.join(map(str, v.shape)) if hasattr(v, 'shape') else v}"
        for k, v in params.items()
    ]
    work = ", ".join([op, *shown, "×".join(map(str, arrays[0].shape))])
    return Case(work, partial(getattr(ops, op), *arrays, **params), partial(peer, *arrays), who)


_skimage, _scipy = partial(_case, who="scikit-image"), partial(_case, who="SciPy")


def _morphology(cube: np.ndarray, plane: np.ndarray) -> Iterator[Case]:
    disk, ball = morphology.disk, morphology.ball

    def by(name: str, footprint: np.ndarray) -> Callable[..., Any]:
        return partial(getattr(morphology, name), footprint=footprint)

    yield _skimage("opening", cube, by("opening", ball(2)), radius=2)
    yield _skimage("closing", cube > 110, by("closing", ball(2)), radius=2)
    yield _skimage("white_tophat", plane, by("white_tophat", disk(5)), radius=5)
    yield _skimage("black_tophat", cube, by("black_tophat", ball(2)), radius=2)
    gradient = partial(ndimage.morphological_gradient, footprint=ball(1))
    yield _scipy("morphological_gradient", cube, gradient, radius=1)
    yield _skimage("rolling_ball", plane, partial(restoration.rolling_ball, radius=10), radius=10)
    yield _skimage("reconstruction", (plane - 30, plane), morphology.reconstruction)
    for image in (plane, cube):
        yield _skimage("skeletonize", ops.gaussian(image, sigma=2) > 110, morphology.skeletonize)


def _windows(cube: np.ndarray, plane: np.ndarray) -> Iterator[Case]:
    disk, ball = morphology.disk(2), morphology.ball(2)
    yield _scipy("minimum", cube, partial(ndimage.minimum_filter, footprint=ball), radius=2)
    yield _scipy("maximum", plane, partial(ndimage.maximum_filter, footprint=disk), radius=2)
    yield _scipy("mean", cube, partial(ndimage.correlate, weights=ball / ball.sum()), radius=2)
    yield _scipy("median", plane, partial(ndimage.median_filter, footprint=disk), radius=2)
    quartile = {"percentile": 25, "size": 3}
    yield _scipy(
        "percentile_filter", cube, partial(ndimage.percentile_filter, **quartile), **quartile
    )
    yield _scipy("rank_filter", plane, partial(ndimage.rank_filter, rank=2, size=3), rank=2)
    weights = np.arange(25.0).reshape(5, 5)
    yield _scipy("correlate", plane, partial(ndimage.correlate, weights=weights), kernel=weights)


def _voronoi_otsu(image: np.ndarray) -> np.ndarray:
    objects = (smooth := filters.gaussian(image, 2)) > filters.threshold_otsu(smooth)
    centres = morphology.local_maxima(filters.gaussian(image, 4)) & objects
    distance = ndimage.distance_transform_edt(~centres)
    return segmentation.watershed(distance, ndimage.label(centres)[0], mask=objects)


def _spots(cube: np.ndarray, plane: np.ndarray) -> Iterator[Case]:
    dog = partial(filters.difference_of_gaussians, low_sigma=2)
    yield _skimage("difference_of_gaussians", cube, dog, low_sigma=2)
    yield _scipy("gaussian_laplace", cube, partial(ndimage.gaussian_laplace, sigma=2), sigma=2)
    peaks = partial(feature.peak_local_max, min_distance=3)
    yield _skimage("peak_local_max", ops.gaussian(cube, sigma=2), peaks, min_distance=3)
    yield _skimage("voronoi_otsu_labeling", plane, _voronoi_otsu, spot_sigma=4)
    yield _skimage("frangi", plane, partial(filters.frangi, sigmas=[1.5, 3]), sigmas=[1.5, 3])
    yield _skimage("sato", cube, partial(filters.sato, sigmas=[1.5]), sigmas=[1.5])


def _geometry(cube: np.ndarray, plane: np.ndarray) -> Iterator[Case]:
    for image, order in ((plane, 1), (cube, 1), (plane, 3), (plane, 0)):
        peer = partial(ndimage.rotate, angle=30, axes=(-2, -1), reshape=False, order=order)
        yield _scipy("rotate", image, peer, angle=30, order=order)
    matrix = np.array([[1, 0.1, 0], [0, 0.9, 0.2], [0.3, 0, 1]])
    sheared = partial(ndimage.affine_transform, matrix=matrix, order=1)
    yield _scipy("affine_transform", cube, sheared, matrix=matrix)
    yield _scipy("shift", cube, partial(ndimage.shift, shift=1.5, order=1), shift=1.5)
    yield _scipy("spline_filter", cube, partial(ndimage.spline_filter, output="f4", mode="reflect"))

    def warped(image: np.ndarray, field: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(image, np.indices(image.shape, "f4") + field, order=1)

    yield _scipy("warp", (plane, np.stack([plane, plane.T]) / 50), warped)
    labels = ndimage.label(ops.gaussian(cube, sigma=2) > 110)[0]
    yield _scipy("extrema", (cube, labels), partial(ndimage.extrema, index=np.unique(labels)[1:]))


def _restoration(cube: np.ndarray, plane: np.ndarray) -> Iterator[Case]:
    import SimpleITK as sitk

    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 6), 1.5, mode="constant")
    peer = partial(restoration.richardson_lucy, psf=psf, num_iter=5, clip=False)
    yield _skimage("richardson_lucy", np.abs(cube), peer, sigma=1.5, steps=5)
    measured = psf * np.random.default_rng(0).uniform(0.9, 1.1, psf.shape)  # not separable
    yield _skimage(
        "richardson_lucy", np.abs(cube), partial(peer, psf=measured), psf=measured, steps=5
    )

    def n4(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
        whole, inside = map(sitk.GetImageFromArray, (image, mask.view("u1")))
        fit = sitk.N4BiasFieldCorrectionImageFilter()
        fit.SetMaximumNumberOfIterations([10] * 4)
        fit.Execute(sitk.Shrink(whole, [4] * 3), sitk.Shrink(inside, [4] * 3))
        return sitk.GetArrayFromImage(whole / sitk.Exp(fit.GetLogBiasFieldAsImage(whole)))

    shaded = np.abs(cube) * np.linspace(0.8, 1.2, cube.shape[-1], dtype="f4")
    yield _case("bias_field_correction", (shaded, cube > 40), n4, "SimpleITK", shrink=4, steps=10)


def _plain(cube: np.ndarray, plane: np.ndarray) -> Iterator[Case]:
    """Neither library has these. NumPy reads the array once, with no check and no store."""
    for method in ("max", "mean", "std"):
        yield _case("project", cube, partial(getattr(np, method), axis=0), "NumPy", method=method)
    yield _case("flip", cube, lambda image: image[..., ::-1].copy(), "NumPy")
    yield _case("transpose", cube, lambda image: image.T.copy(), "NumPy")
    yield _case(
        "flat_field_correction", (plane, plane + 99), lambda a, b: a / b * b.mean(), "NumPy"
    )


def cases(cube: Sequence[int] = CUBE, plane: Sequence[int] = PLANE) -> Iterator[Case]:
    images = blobs(cube), blobs(plane)
    for family in (_morphology, _windows, _spots, _geometry, _restoration, _plain):
        yield from family(*images)


def _seconds(peer: Callable[[], Any]) -> float:
    started = time.perf_counter()
    peer()
    first = time.perf_counter() - started
    return first if first > 1 else timed(peer).seconds


def bench_operators(folder: Path) -> Iterator[Row]:
    ratios = []
    for case in cases():
        own = timed(case.ours).seconds
        ratio = _seconds(case.peer) / own
        figure = f"{rate(int(np.prod(CUBE)), own)}, {ratio:.1f}× {case.who}"
        has_target = case.who != "NumPy"
        yield Row(
            case.work, "gfflow", figure, "", "1×" * has_target, ratio >= 1 if has_target else None
        )
        ratios += [ratio] * (case.who in ("SciPy", "scikit-image"))
    mean = statistics.geometric_mean(ratios)
    work = f"geometric mean of the {len(ratios)} cases beside scikit-image and SciPy"
    yield Row(work, "gfflow", f"{mean:.1f}×", "", "3×", mean >= 3)


def bench_tophat_radius(folder: Path) -> Iterator[Row]:
    """In a smooth volume the search by cells can skip the least, so that case is the worst."""
    cube = blobs(CUBE)
    images = {"4096²": blobs(PLANE), "256³": cube, "256³, smoothed": ops.gaussian(cube, sigma=8)}
    for name, image in images.items():
        small, large = (timed(partial(ops.white_tophat, image, radius=r)).seconds for r in (10, 50))
        figure = f"{large:.2f} s and {small:.2f} s, {large / small:.1f}×"
        work = f"white_tophat of radius 50 and of 10, {name}"
        yield Row(work, "gfflow", figure, "", "at most 5×", large <= 5 * small)


def bench_operators_out_of_core(folder: Path) -> Iterator[Row]:
    source, image = blobs_zarr(folder, GIGABYTE), gfflow.input()
    smooth = ops.gaussian(image, sigma=2)
    results = {
        "white_tophat of radius 30": ops.white_tophat(image, radius=30),
        "rolling_ball of radius 6": ops.rolling_ball(image, radius=6),
        "reconstruction": ops.reconstruction(ops.subtract(smooth, value=5), smooth),
        "skeletonize": ops.skeletonize(ops.threshold(smooth, value=110)),
        "frangi": ops.frangi(image, sigmas=[1, 3]),
        "peak_local_max": ops.peak_local_max(smooth, min_distance=3).markers,
        "project": ops.project(image, method="std"),
        "rotate": ops.rotate(image, angle=40, axes=["z", "x"]),
        "richardson_lucy": ops.richardson_lucy(
            image, psf=np.arange(729).reshape(9, 9, 9), steps=2, negatives="clip"
        ),
        "bias_field_correction": ops.bias_field_correction(image).image,
    }
    for work, result in results.items():
        gfflow.build(out=result).save(graph := folder / "operator.json", overwrite=True)
        arguments = "run", graph, source, "-o", folder / "operator.zarr", "--overwrite"
        yield within_budget(f"{work}, 1 GB from Zarr", int(np.prod(GIGABYTE)), "1GB", *arguments)
