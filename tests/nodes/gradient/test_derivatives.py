from itertools import product
from math import factorial

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from support import apply, run_op


def slow_fit(image, h, order, size, outliers, is_weighted):
    """The gradient and Hessian by one least-squares solve for each voxel and each drop."""
    d, r = image.ndim, size // 2
    offsets = np.array(
        [o for o in product(range(-r, r + 1), repeat=d) if any(o) or not is_weighted]
    )
    powers = [p for p in product(range(order + 1), repeat=d) if is_weighted <= sum(p) <= order]
    x = offsets * h
    distance = np.linalg.norm(x, axis=1)
    terms = np.array([np.prod(x**p / [factorial(k) for k in p], axis=1) for p in powers]).T
    root = distance**-0.5 if is_weighted else np.ones(len(x))
    eye = np.eye(d, dtype=int)
    first = [powers.index(tuple(a)) for a in eye]
    second = [[powers.index(tuple(a + b)) for b in eye] for a in eye] if order > 1 else []

    def fit(f, rows, drops):
        c = np.linalg.lstsq((terms * root[:, None])[rows], (f * root)[rows], rcond=None)[0]
        if not drops:
            return c
        scores = {
            j: abs(np.linalg.norm(c[first]) - abs(f[j]) / distance[j]) for j in rows if distance[j]
        }
        worst = [j for j, score in scores.items() if score >= max(scores.values()) * 0.999]
        worst = worst if drops == 1 else worst[:1]
        return np.mean([fit(f, [k for k in rows if k != j], drops - 1) for j in worst], axis=0)

    padded = np.pad(image, r, "symmetric")
    out = np.empty((len(powers), *image.shape))
    for at in np.ndindex(image.shape):
        f = padded[tuple((offsets + at + r).T)] - image[at]
        out[:, *at] = fit(f, list(range(len(x))), outliers)
    return out[first], out[np.array(second, int)]


@pytest.mark.parametrize("method", ["least_squares", "savitzky_golay"])
@pytest.mark.parametrize(
    ("shape", "order", "size", "outliers"),
    [
        ((6, 11), 2, 3, 0),
        ((6, 11), 2, 3, 1),
        ((6, 5), 2, 3, 2),
        ((6, 5), 1, 3, 1),
        ((6, 9), 2, 5, 1),
        ((6, 5), 4, 5, 0),
        ((6, 5), 3, 5, 3),
        ((3, 4, 9), 2, 3, 1),
        ((3, 4, 4), 2, 3, 4),
    ],
)
def test_a_fit_matches_a_solve_for_each_voxel(rng, method, shape, order, size, outliers):
    image = rng.integers(0, 6, shape).astype(float)  # few levels, so that scores tie
    h = (2.5, 1.3, 1.0)[-len(shape) :]
    params = {"method": method, "order": order, "size": size, "outliers": outliers}
    found = run_op("derivatives", image, params, spacing=h)
    gradient, hessian = slow_fit(image, h, order, size, outliers, method == "least_squares")
    np.testing.assert_allclose(found["gradient"], gradient, atol=1e-9)
    if order > 1:
        np.testing.assert_allclose(found["hessian"], hessian, atol=1e-9)


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize(
    "method", ["least_squares", "savitzky_golay", "central", "sobel", "prewitt", "gaussian"]
)
def test_a_quadratic_is_differentiated_exactly(rng, method, physical):
    spacing = np.array([2.0, 0.6, 0.5])
    x = np.indices((11, 12, 13)) * (spacing / (1 if physical else 0.5))[:, None, None, None]
    slope, bend = rng.normal(size=3), rng.normal(size=(3, 3))
    bend += bend.T
    image = np.einsum("i,i...", slope, x) + np.einsum("i...,ij,j...", x, bend, x) / 2
    params = {"method": method, "physical": physical}
    found = run_op("derivatives", image, params, spacing=tuple(spacing)).isel(z=5, y=6, x=6)
    np.testing.assert_allclose(found["gradient"], slope + bend @ x[:, 5, 6, 6], atol=1e-8)
    np.testing.assert_allclose(found["hessian"], bend, atol=1e-8)


@pytest.mark.parametrize(("method", "scale"), [("sobel", 32), ("prewitt", 18)])
def test_classic_masks_match_scipy(rng, method, scale):
    volume = rng.random((5, 6, 7))
    expected = [getattr(ndimage, method)(volume, axis) / scale for axis in range(3)]
    np.testing.assert_allclose(
        apply("derivatives", volume, {"method": method}), expected, atol=1e-12
    )


def test_roberts_is_its_two_diagonals_turned_to_the_axes(rng):
    f = rng.random((5, 6))
    down, up = f[1:, 1:] - f[:-1, :-1], f[1:, :-1] - f[:-1, 1:]
    found = apply("derivatives", f, {"method": "roberts"})[:, :-1, :-1]
    np.testing.assert_allclose(found, [(down + up) / 2, (down - up) / 2], atol=1e-12)


def test_flipping_the_image_flips_the_gradient(rng):
    image = rng.integers(0, 4, (12, 14)).astype("uint8")
    gradient = apply("derivatives", image, {"outliers": 1})
    flipped = apply("derivatives", image[:, ::-1], {"outliers": 1})[:, :, ::-1]
    np.testing.assert_allclose(flipped * [[[1]], [[-1]]], gradient, atol=1e-5)


ACCURACY = [
    ({"method": "sobel"}, (1.01, 0.62, 0.60)),
    ({"method": "gaussian", "sigma": 0.5, "size": 3}, (1.00, 0.79, 0.79)),
    ({}, (1.01, 0.59, 0.58)),
    ({"outliers": 1}, (1.02, 0.56, 0.45)),
    ({"method": "savitzky_golay", "outliers": 1}, (1.02, 0.56, 0.45)),
    ({"size": 5}, (2.69, 0.31, 0.20)),
    ({"order": 4, "size": 5}, (0.28, 0.68, 0.69)),
    ({"method": "gaussian", "sigma": 1, "size": 5}, (2.10, 0.37, 0.29)),
]


@pytest.mark.parametrize(("params", "ratios"), ACCURACY)
def test_the_accuracy_table(rng, params, ratios):
    """After Gambaruto (2015), Table 1: the error of |∇I|, relative to central differences."""
    y, x = np.meshgrid(*[np.linspace(-1, 1, 50)] * 2, indexing="ij")
    u = 10 * x * (1 + y)
    scale = 255 / np.ptp(np.arctan(u))
    image = scale * (np.arctan(u) - np.arctan(u).min())
    exact = scale * np.hypot(10 * (1 + y), 10 * x) / (1 + u**2) * 2 / 49

    def error(images, params):
        m = np.hypot(*apply("derivatives", images, params, axes="tyx"))
        return np.abs(m - exact)[:, 2:-2, 2:-2].mean()

    for gamma, ratio in zip((0, 5, 40), ratios, strict=True):
        noisy = np.clip(image + gamma * rng.normal(size=(2, 20, 50, 50)).prod(axis=0), 0, 255)
        found = error(noisy, params) / error(noisy, {"method": "central"})
        assert found == pytest.approx(ratio, abs=0.02)


@pytest.mark.parametrize(
    ("params", "shape", "words"),
    [
        ({"order": 3}, (5, 5), "too small for order 3"),
        ({"size": 4}, (5, 5), "must be odd"),
        ({"outliers": 3}, (5, 5), "singular in 2D. Give at most 2"),
        ({"method": "sobel", "outliers": 1}, (5, 5), "takes no outliers"),
        ({"method": "roberts"}, (5, 5, 5), "is for 2D"),
    ],
)
def test_settings_that_cannot_work_are_refused(params, shape, words):
    with pytest.raises(gfflow.GraphError, match=words):
        apply("derivatives", np.zeros(shape), params)
