"""The pixel classifier, beside scikit-image's features with scikit-learn's random forest."""

from math import prod

import numpy as np
import xarray as xr

import gfflow
from harness import SHARED, Row, blobs, blobs_zarr, race, timed, within_budget

PEER = "scikit-image + scikit-learn"


def _strokes(is_object, rng, count=20, length=31):
    """Straight strokes at random places, each cut to its class: 1 outside objects and 2 inside."""
    scribbles = np.zeros(is_object.shape, "uint8")
    for number in (1, 2):
        is_own = is_object == (number == 2)
        for centre in rng.choice(np.argwhere(is_own), count):
            turn, points = np.exp(1j * np.pi * rng.random()), np.tile(centre, (length, 1))
            along = turn * (np.arange(length) - length // 2)
            points[:, -2:] += np.rint([along.imag, along.real]).astype(int).T
            points = points[((points >= 0) & (points < is_object.shape)).all(axis=1)]
            scribbles[*points[is_own[*points.T]].T] = number
    return scribbles


def _peer(images, scribbles):
    """A function that classifies an image."""
    from skimage.feature import multiscale_basic_features
    from sklearn.ensemble import RandomForestClassifier

    colours = -1 if images[0].ndim > scribbles[0].ndim else None

    def features(image):
        return multiscale_basic_features(image, sigma_min=1, sigma_max=8, channel_axis=colours)

    pairs = zip(images, scribbles, strict=True)
    known = np.vstack([features(image)[marks > 0] for image, marks in pairs])
    forest = RandomForestClassifier(50, n_jobs=-1, random_state=0)
    forest.fit(known, np.concatenate([marks[marks > 0] for marks in scribbles]))

    def classify(image):
        found = features(image)
        return forest.predict(found.reshape(-1, known.shape[1])).reshape(found.shape[:-1])

    return classify


def _classes(model, image):
    return model.run(image, outputs="classes", cache=None)["classes"].values


def _sets():
    for folder in sorted((SHARED.parent / "labelled").glob("*/")):
        cases = [dict(np.load(file)) for file in sorted(folder.glob("*.npz"))]
        if cases and folder.name != "fmd":  # whose truth is a clean image
            yield folder.name, cases


def _scan(values, spacing):
    dims = "zyx"[-len(spacing) :]
    coords = {d: h * np.arange(n) for d, h, n in zip(dims, spacing, values.shape, strict=False)}
    return xr.DataArray(values, dims=[*dims, "c"][: values.ndim], coords=coords)


def _dice(classes, truth):
    found, is_object = classes == 2, truth > 0
    return 2 * np.sum(found & is_object) / (found.sum() + is_object.sum())


def bench_training_quality(folder):
    """Strokes on the first two images of a set, and Dice on the others, if there are any."""
    exposures = {"as they are": (1, 0), "at half the gain, plus 20": (0.5, 20)}
    scores = {name: [] for name in exposures}
    for name, cases in _sets():
        rng, taught = np.random.default_rng(0), cases[:2]
        scribbles = [_strokes(case["truth"] > 0, rng) for case in taught]
        model = gfflow.train([_scan(c["image"], c["spacing"]) for c in taught], scribbles)
        peer = _peer([case["image"] for case in taught], scribbles)
        for exposure, (gain, offset) in exposures.items():
            pairs = []
            for case in cases[2:] or cases:
                image = (gain * case["image"] + offset).astype(case["image"].dtype)
                found = _classes(model, _scan(image, case["spacing"])), peer(image)
                pairs.append([_dice(classes, case["truth"]) for classes in found])
            scores[exposure].append(np.mean(pairs, axis=0))
        ours, theirs = scores["as they are"][-1]
        yield Row(f"Dice, {name}", "gfflow", f"{ours:.2f}")
        yield Row(f"Dice, {name}", PEER, f"{theirs:.2f}")
    for exposure, pairs in scores.items():
        if pairs:
            (ours, theirs), work = np.mean(pairs, axis=0), f"mean Dice, images {exposure}"
            goal = theirs + 0.02
            yield Row(work, "gfflow", f"{ours:.3f}", "", f"{goal:.3f}", bool(ours >= goal))
            yield Row(work, PEER, f"{theirs:.3f}")


def _made(shape):
    """Blobs in so much noise that the trees are not trivial, and strokes on them."""
    rng, image = np.random.default_rng(0), blobs(shape)
    return image + 80 * rng.standard_normal(shape, "float32"), _strokes(image > 110, rng)


def _prediction(what, image, scribbles, shape):
    model, peer = gfflow.train(image, scribbles), _peer([image], [scribbles])
    missing = [(0, max(n - m, 0)) for n, m in zip(shape, image.shape, strict=True)]
    large = np.pad(image, missing, "symmetric")[*map(slice, shape)]
    work = f"`classify_pixels`, {what}, {shape[0]}{'²³'[len(shape) - 2]}"
    yield from race(
        work, large.size, lambda: _classes(model, large), {PEER: lambda: peer(large)}, factor=5
    )


def bench_prediction(folder, shapes=((2048, 2048), (128, 128, 128))):
    """Features included. Nuclei give small trees, and axons large ones."""
    cases = {name: found[0] for name, found in _sets()}
    for shape, names in zip(shapes, (["bbbc039", "axon_sem"], ["embryo3d"]), strict=True):
        yield from _prediction("noisy blobs", *_made(np.minimum(shape, 512)), shape)
        for name in (name for name in names if name in cases):
            scribbles = _strokes(cases[name]["truth"] > 0, np.random.default_rng(0))
            yield from _prediction(name, cases[name]["image"], scribbles, shape)


def bench_training_time(folder):
    image, scribbles = _made((512, 512))
    colour = np.stack([image, image.T, image[::-1]])
    for what, given, axes in (("grey", image, "yx"), ("3 channels", colour, "cyx")):
        seconds = timed(lambda: gfflow.train(given, scribbles, axes=axes)).seconds  # noqa: B023
        yield Row(f"`train`, 512², {what}", "gfflow", f"{seconds:.2f} s", "", "2 s", seconds <= 2)


def bench_training_memory(folder, shape=(640, 640, 640)):
    import zarr

    volume, model = blobs_zarr(folder, shape), folder / "model.json"
    path, corner = folder / "scribbles.zarr", (slice(0, 128),) * 3
    scribbles = zarr.create_array(path, shape=shape, chunks=(128,) * 3, dtype="uint8")
    scribbles[corner] = _strokes(zarr.open_array(volume)[corner] > 110, np.random.default_rng(0))
    voxels, size = prod(shape), f"{'×'.join(map(str, shape))} ({4 * prod(shape) / 1e9:.1f} GB)"
    yield within_budget(f"`train`, {size}", voxels, "1GB", "train", volume, path, "-o", model)
    arguments = "run", model, volume, "-o", folder / "classes.zarr"
    yield within_budget(f"`classify_pixels`, {size}, Zarr to Zarr", voxels, "1GB", *arguments)
