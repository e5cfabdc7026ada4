"""How well the bundled graphs find nuclei, beside filters that are given their best settings."""

import numpy as np

import gfflow
from harness import SHARED, Row
from scenes import SCENES, boundary_f, dice, object_f1

WIDTHS = (0.7, 1, 1.5, 2, 2.5, 3)
GAMMAS = (1, 0.7, 0.5, 0.35)
"""Our graphs lift dim objects, so the peers may do that too."""


def _run(graph, image, output, spacing=None):
    result = gfflow.load(graph).run(image, spacing=spacing, outputs=[output], cache=None)
    return result[output].values


def _otsu(image):
    from skimage.filters import threshold_otsu

    return image > threshold_otsu(image)


def _with_gammas(images):
    return [((each - each.min()) / np.ptp(each)) ** gamma for each in images for gamma in GAMMAS]


def _gaussians(image, spacing=1):
    from scipy.ndimage import gaussian_filter

    return _with_gammas(gaussian_filter(image, np.divide(sigma, spacing)) for sigma in WIDTHS)


def _split(mask, spacing=None):
    """scikit-image's watershed from the peaks of the distance, for several least separations."""
    from scipy.ndimage import distance_transform_edt
    from skimage.feature import peak_local_max
    from skimage.segmentation import watershed

    distance = distance_transform_edt(mask, spacing)
    for apart in (4, 7, 12):
        peaks = peak_local_max(distance, min_distance=apart, exclude_border=False)
        markers = np.zeros(mask.shape, int)
        markers[tuple(peaks.T)] = np.arange(len(peaks)) + 1
        yield watershed(-distance, markers, mask=mask)


def _canny(image, truth):
    from skimage.feature import canny

    scaled = (image - image.min()) / np.ptp(image)
    return max(boundary_f(canny(scaled, sigma), truth) for sigma in WIDTHS)


def _rows(work, score, target, peers):
    yield Row(work, "gfflow", f"{score:.3f}", "", f"{target:.3g}", score >= target)
    yield from (Row(work, name, f"{figure:.3f}") for name, figure in peers.items())


def bench_nuclei(folder):
    import tifffile
    from skimage.restoration import denoise_tv_chambolle

    files = SHARED / "real" / "with_masks"
    if not files.is_dir():
        return
    clean = tifffile.imread(files / "dsb2018_nuclei.tif").astype("float32")
    clean = 255 * (clean - clean.min()) / np.ptp(clean)
    truth = tifffile.imread(files / "dsb2018_nuclei_mask.tif")
    draws = (np.random.default_rng(seed).standard_normal((2, *clean.shape)) for seed in range(5))
    noisy = [(clean + 40 * first * second).astype("float32") for first, second in draws]

    def worst(images, filters):
        return min(max(dice(_otsu(out), truth) for out in filters(image)) for image in images)

    def variation(image):
        return _with_gammas(denoise_tv_chambolle(image, weight) for weight in (10, 30, 60, 100))

    for name, images, target in (("clean", [clean], 0.87), ("noisy, worst of 5", noisy, 0.82)):
        score = worst(images, lambda image: [_run("primal_sketch", image, "enhanced")])
        peers = {
            "no filter": worst(images, lambda image: [image]),
            "Gaussian, best σ and gamma": worst(images, _gaussians),
            "total variation, best weight and gamma": worst(images, variation),
        }
        work = f"Dice of Otsu after `primal_sketch`, nuclei, {name}"
        yield from _rows(work, score, target, peers)

    labels = _run("segment", clean, "labels")
    others = [found for smooth in _gaussians(clean) for found in _split(_otsu(smooth))]
    for name, score, target in (("Dice", dice, 0.9), ("object F1", object_f1, 0.84)):
        peers = {"Gaussian, Otsu, watershed, best settings": max(score(o, truth) for o in others)}
        yield from _rows(f"{name} of `segment`, nuclei", score(labels, truth), target, peers)

    score, canny = boundary_f(_run("edges", clean, "edges"), truth), _canny(clean, truth)
    yield from _rows("boundary F of `edges`, nuclei", score, canny, {"Canny, best σ": canny})


def bench_scenes(folder):
    """The mean and the worst over synthetic scenes, on a seed that no default was chosen on."""
    for ndim in (2, 3):
        scores = {}
        for scene in (scene for scene in SCENES.values() if len(scene.shape) == ndim):
            (image, truth), h = scene.draw(seed=7), scene.spacing
            masks = [_otsu(smooth) for smooth in _gaussians(image, h)]
            best = max(masks, key=lambda mask, truth=truth: dice(mask, truth))
            found = {
                ("Dice of Otsu after `primal_sketch`", "Gaussian, best σ and gamma"): (
                    dice(_otsu(_run("primal_sketch", image, "enhanced", h)), truth),
                    dice(best, truth),
                ),
                ("object F1 of `segment`", "Gaussian, Otsu, watershed, best settings"): (
                    object_f1(_run("segment", image, "labels", h), truth),
                    max(object_f1(labels, truth) for labels in _split(best, h)),
                ),
                ("boundary F of `edges`", "Canny, best σ" if ndim == 2 else None): (
                    boundary_f(_run("edges", image, "edges", h), truth),
                    _canny(image, truth) if ndim == 2 else np.nan,
                ),
            }
            for key, pair in found.items():
                scores.setdefault(key, []).append(pair)
        for (measure, peer), pairs in scores.items():
            work = f"{measure}, {len(pairs)} synthetic {ndim}D scenes"
            for who, column in zip(("gfflow", peer), np.transpose(pairs), strict=True):
                if who:
                    yield Row(work, who, f"mean {column.mean():.3f}, worst {column.min():.3f}")
