"""Eighteen everyday jobs, each beside the library that a user who cares for speed would pick.

Both sides take a NumPy array and give one of gfflow's dtype, so a peer's time includes that
conversion. A peer gets every core if it can use several. Where it has a setting for how far a
Gaussian reaches, it reaches as far as ours.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

from gfflow import ops
from gfflow.run.executors.choice import cores
from harness import Row, blobs, timed

PLANE, SMALL, CUBE = (4096, 4096), (256, 256), (256, 256, 256)
LEVEL = 110
"""Halfway between the background of `blobs` and the blobs."""
LEAST, MEAN = 0.7, 1.5
"""The targets for a peer's time over ours: in every case, and as the geometric mean."""
SMALL_CALLS = 100
"""A call on a small image is too short to time alone."""


class Case(NamedTuple):
    work: str
    peer: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    agree: Callable[[Any, Any], Any] = np.array_equal
    least: float = LEAST


def _within(tolerance: float, margin: int = 0) -> Callable[[Any, Any], bool]:
    """A `margin` is left out where the peer extends the image in a way of its own."""

    def agree(ours: np.ndarray, theirs: np.ndarray) -> bool:
        inner = (slice(margin, -margin or None),) * ours.ndim
        return ours.dtype == theirs.dtype and np.abs(ours[inner] - theirs[inner]).max() <= tolerance

    return agree


def _correlated(least: float) -> Callable[[Any, Any], bool]:
    """For methods that differ in their details."""
    return lambda ours, theirs: np.corrcoef(ours.ravel()[::7], theirs.ravel()[::7])[0, 1] >= least


def opencv_cases() -> Iterator[Case]:
    import cv2

    cv2.setNumThreads(cores())
    image = blobs(PLANE)
    bytes_, words = image.clip(0, 255).astype("uint8"), (200 * image.clip(0)).astype("uint16")
    mirror = {"borderType": cv2.BORDER_REFLECT}
    yield Case(
        "otsu, uint8, 4096²",
        "OpenCV",
        lambda: ops.otsu(bytes_).mask,
        lambda: cv2.threshold(bytes_, 0, 1, cv2.THRESH_OTSU)[1].view(bool),
    )
    for each, size in ((words, 5), (bytes_, 21)):
        yield Case(
            f"median of size {size}, {each.dtype}, 4096²",
            "OpenCV",
            lambda a=each, n=size: ops.median(a, size=n),
            lambda a=each, n=size: cv2.medianBlur(a, n).astype("float32"),
            _within(0, size // 2),
        )
    yield Case(
        "clahe, 8×8 tiles, uint8, 4096²",
        "OpenCV",
        lambda: ops.clahe(bytes_, tile=PLANE[0] // 8, clip_limit=0.01, range=(0, 255)),
        lambda: cv2.createCLAHE(0.01 * 256, (8, 8)).apply(bytes_).astype("float32"),
        _correlated(0.995),
    )
    yield Case(
        "maximum of size 31, float32, 4096²",
        "OpenCV",
        lambda: ops.maximum(image, size=31),
        lambda: cv2.dilate(image, np.ones((31, 31), "uint8")),
    )
    yield Case(
        "mean of size 31, float32, 4096²",
        "OpenCV",
        lambda: ops.mean(image, size=31),
        lambda: cv2.blur(image, (31, 31), **mirror),
        _within(1e-3),
    )
    yield Case(
        "gaussian of σ 2, float32, 4096²",
        "OpenCV",
        lambda: ops.gaussian(image, sigma=2),
        lambda: cv2.GaussianBlur(image, (17, 17), 2, **mirror),
        _within(1e-3),
    )


def scipy_cases() -> Iterator[Case]:
    from scipy import ndimage

    def repeated(call: Callable[[], np.ndarray]) -> np.ndarray:
        for _ in range(SMALL_CALLS - 1):
            call()
        return call()

    image = blobs(SMALL)
    yield Case(
        f"gaussian of σ 2, float32, 256², {SMALL_CALLS} calls",
        "SciPy",
        lambda: repeated(lambda: ops.gaussian(image, sigma=2)),
        lambda: repeated(lambda: ndimage.gaussian_filter(image, 2)),
        _within(1e-3),
        least=1,
    )


def component_cases() -> Iterator[Case]:
    import cc3d

    def same_figures(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> bool:
        centroids = np.stack([ours[f"centroid_{axis}"] for axis in "zyx"], axis=1)
        is_same_count = np.array_equal(ours["count"], theirs["voxel_counts"][1:])
        return is_same_count and np.allclose(centroids, theirs["centroids"][1:], atol=1e-3)

    mask = blobs(CUBE) > LEVEL
    labels = cc3d.connected_components(mask, connectivity=6, out_dtype=np.uint32)
    yield Case(
        "label, 256³",
        "connected-components-3d",
        lambda: ops.label(mask),
        lambda: cc3d.connected_components(mask, connectivity=6, out_dtype=np.uint32),
    )
    yield Case(
        "measure, 256³",
        "connected-components-3d",
        lambda: ops.measure(labels),
        lambda: cc3d.statistics(labels, no_slice_conversion=True),
        same_figures,
    )


def bioimage_cases() -> Iterator[Case]:
    from bioimage_cpp import filters, mesh, segmentation
    from skimage.measure import mesh_surface_area

    def same_area(ours: Any, theirs: tuple[np.ndarray, ...]) -> bool:
        area = mesh_surface_area(ours.vertices, ours.faces)
        return abs(area / mesh_surface_area(*theirs[:2]) - 1) < 0.01

    def same_eigenvalues(ours: np.ndarray, theirs: np.ndarray) -> bool:
        """Ours are in order of magnitude, and come from a fit to the smoothed image."""
        falling = np.sort(ours[:, 12:-12:4, 12:-12:4, 12:-12:4], axis=0)[::-1]
        inner = theirs[12:-12:4, 12:-12:4, 12:-12:4]
        return _correlated(0.99)(np.moveaxis(falling, 0, -1), inner)

    image = blobs(CUBE)
    slope = filters.gaussian_gradient_magnitude(image, 1.5)
    markers = ops.markers(slope, depth=0.3)
    yield Case(
        f"watershed, 256³, {markers.max():,} markers",
        "bioimage-cpp",
        lambda: ops.watershed(slope, markers),
        lambda: segmentation.watershed(slope, markers),
        lambda ours, theirs: np.mean(ours == theirs) >= 0.95,  # it rounds heights to 16 bits
    )
    yield Case(
        "isosurface, 256³",
        "bioimage-cpp",
        lambda: ops.isosurface(image, level=LEVEL),
        lambda: mesh.marching_cubes(image, LEVEL),
        same_area,
    )
    yield Case(
        "hessian_eigenvalues of σ 2, 256³",
        "bioimage-cpp",
        lambda: ops.hessian_eigenvalues(image, sigma=2).eigenvalues,
        lambda: filters.hessian_of_gaussian_eigenvalues(image, 2, window_size=4),
        same_eigenvalues,
    )
    for sigma in (12, 2):
        yield Case(
            f"gaussian of σ {sigma}, float32, 256³",
            "bioimage-cpp",
            lambda s=sigma: ops.gaussian(image, sigma=s),
            lambda s=sigma: filters.gaussian_smoothing(image, s, window_size=4),
            _within(1e-3, 4 * sigma),
        )


def mask_cases() -> Iterator[Case]:
    import edt
    import fastmorph
    import fill_voids

    image = blobs(CUBE)
    mask, porous = image > LEVEL, (image > LEVEL) & (image < 180)
    yield Case(
        "distance, 256³",
        "edt",
        lambda: ops.distance(mask),
        lambda: edt.edt(mask, parallel=cores()),
        _within(1e-4),
    )
    yield Case(
        "fill_holes, 256³",
        "fill-voids",
        lambda: ops.fill_holes(porous),
        lambda: fill_voids.fill(porous),
    )
    yield Case(
        "dilate by a ball of radius 3, 256³",
        "fastmorph",
        lambda: ops.dilate(mask, radius=3),
        lambda: fastmorph.spherical_dilate(mask, 3, parallel=cores()),
    )


GROUPS = opencv_cases, scipy_cases, component_cases, bioimage_cases, mask_cases


def bench_specialists(folder: Path) -> Iterator[Row]:
    ratios = []
    for case in (case for group in GROUPS for case in group()):
        own, peer = timed(case.ours), timed(case.theirs)
        ratios.append(peer.seconds / own.seconds)
        agrees = bool(case.agree(own.result, peer.result))
        figure = f"{1e3 * own.seconds:.0f} ms, {ratios[-1]:.2f}× {case.peer}"
        yield Row(case.work, "gfflow", figure, "", f"{case.least:g}×", ratios[-1] >= case.least)
        yield Row(case.work, case.peer, f"{1e3 * peer.seconds:.0f} ms", "", "agrees", agrees)
    for name, figure, target in (
        ("geometric mean", geometric_mean(ratios), MEAN),
        ("least", min(ratios), LEAST),
    ):
        work = f"{name} of these {len(ratios)}"
        yield Row(work, "gfflow", f"{figure:.2f}×", "", f"{target:g}×", figure >= target)
