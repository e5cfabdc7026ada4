"""The features, against SciPy's filters and NumPy's eigenvalues."""

import numpy as np
import pytest
from scipy import ndimage

from gfflow import ops
from gfflow.testing import check_node
from strokes import spaced
from support import run_op


def slow_feature(name, images, h):
    if "-" in name:
        return np.subtract(*(slow_feature(term, images, h) for term in name.split("-")))
    kind, scale, channel = name.split("_")
    scale, axes = float(scale), range(len(h))
    image = np.pad(images[int(channel[1:])], 6, "symmetric")  # wider than differences reach
    inner = (slice(6, -6),) * len(h)

    def smooth(values, sigma):
        smoothed = ndimage.gaussian_filter(values[inner], np.divide(sigma, h), truncate=3)
        return np.pad(smoothed, 6, "symmetric")

    def first(values, k):
        return np.gradient(values, h[k], axis=k)

    def second(values, j, k):
        if j != k:
            return first(first(values, j), k)
        return ndimage.correlate1d(values, [1, -2, 1], k) / h[k] ** 2

    smoothed = smooth(image, scale)
    if kind == "smooth":
        return smoothed[inner]
    if kind == "gradient":
        return scale * np.sqrt(sum(first(smoothed, k) ** 2 for k in axes))[inner]
    if kind.startswith("hessian"):
        matrix = [[scale**2 * second(smoothed, j, k)[inner] for k in axes] for j in axes]
    else:
        wide = np.pad(smooth(image, 0.7)[inner], 12, "symmetric")
        products = [[first(wide, j) * first(wide, k) for k in axes] for j in axes]
        widths, core = np.divide(scale, h), (slice(12, -12),) * len(h)
        matrix = [
            [ndimage.gaussian_filter(p, widths, truncate=3)[core] for p in r] for r in products
        ]
    value = np.linalg.eigvalsh(np.moveaxis(matrix, (0, 1), (-2, -1)))[..., -int(kind[-1])]
    return value if kind.startswith("hessian") else np.sqrt(value.clip(0))


@pytest.mark.parametrize(
    ("shape", "h", "count"), [((21, 26), (1.5, 1), 2), ((6, 9, 11), (2, 1, 1), 1)]
)
def test_every_feature_equals_its_formula(rng, shape, h, count):
    images = rng.uniform(50, 200, (count, *shape)).astype("float32")
    image = spaced(images[0], h).expand_dims(c=count).copy(data=images)
    table, levels = ops.stroke_features(image, spaced(np.ones(shape, "uint8"), h))
    pairs = zip(images.astype("float64"), levels["low"], levels["range"], strict=True)
    scaled = [(each - low) / extent for each, low, extent in pairs]
    at = tuple(table[f"index_{dim}"] for dim in "zyx"[-len(shape) :])
    names = [name for name in table if name[-2:] in ("c0", "c1")]
    assert len(names) == {2: 64, 3: 31}[len(shape)] and len(at[0]) == np.prod(shape)
    for name in names:
        expected = slow_feature(name, scaled, h)[at]
        np.testing.assert_allclose(table[name], expected, atol=3e-4, err_msg=name)


def test_the_levels_are_percentiles_unless_objects_are_rare(rng):
    image = rng.normal(100, 2, (100, 200)).astype("float32")
    marks = np.ones(image.shape, "uint8")
    levels = ops.stroke_features(image, marks * np.eye(100, 200, dtype="uint8")).exposure
    low, high = np.percentile(image, [1, 99])
    assert [levels["low"][0], levels["range"][0]] == pytest.approx([low, high - low], 1e-5)
    assert levels["noise"][0] == pytest.approx(2, 0.03) and levels["empty"][0]
    image[:8, :8] = 1100
    levels = ops.stroke_features(image, 0 * marks).exposure
    assert levels["range"][0] == pytest.approx(605, abs=2) and not levels["empty"][0]


def test_the_op_keeps_the_contract():
    check_node("stroke_features")


def test_a_large_class_is_thinned_alike_in_any_blocks(rng):
    scribbles = np.ones((110, 120), "uint8")
    scribbles[50, 10:20], scribbles[:, 110:] = 7, 0
    inputs = {"image": rng.random(scribbles.shape, "float32"), "scribbles": scribbles}
    whole, parts = (
        run_op("stroke_features", inputs, chunks=n)["features"].item() for n in (999, 61)
    )
    assert np.unique(whole["class"], return_counts=True)[1].tolist() == [14, 10_000, 10]
    assert whole["share"][20] == 10_000 / 12_090
    for name in whole:
        np.testing.assert_array_equal(whole[name], parts[name])
