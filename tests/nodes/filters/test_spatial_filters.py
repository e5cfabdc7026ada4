from itertools import product

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, stats
from skimage import filters

import gfflow
from gfflow import GraphError
from support import apply, one_op

CASES = [
    ((23, 31), 3),
    ((23, 31), [7, 13]),
    ((2, 5), 7),
    ((9, 12, 14), 3),
    ((9, 12, 14), [3, 1, 5]),
]


def uneven(shape):
    return {"chunks": (4, 9, 8)[-len(shape) :]}


def windows(image, size):
    size = np.broadcast_to(size, image.ndim)
    return sliding_window_view(np.pad(image, [(n // 2,) * 2 for n in size], "symmetric"), size)


@pytest.mark.parametrize("op", ["median", "minimum", "maximum"])
@pytest.mark.parametrize(("shape", "size"), CASES)
def test_rank_filters_match_scipy(op, shape, size, rng):
    image = rng.standard_normal(shape, "float32")
    found = apply(op, image, {"size": size}, **uneven(shape))
    np.testing.assert_array_equal(found, getattr(ndimage, f"{op}_filter")(image, size))


@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ((5, 6), 1),
        ((9, 300), [3, 1]),
        ((4, 300), [1, 71]),
        ((20, 300), 11),
        ((140, 22), 21),
        ((12, 270), [11, 33]),
        ((8, 9, 10), 7),
        ((26, 9, 10), 9),
    ],
)
def test_medians_of_every_size_with_ties(shape, size, rng):
    image = rng.integers(-40, 40, shape, "int16")
    np.testing.assert_array_equal(
        apply("median", image, {"size": size}), ndimage.median_filter(image, size)
    )


@pytest.mark.parametrize(("shape", "size"), CASES)
def test_means_and_variance_match_their_definitions(shape, size, rng):
    image = rng.uniform(1, 9, shape).astype("float32")
    values = windows(image.astype(float), size).reshape(*shape, -1)
    for kind, mean in (
        ("arithmetic", np.mean),
        ("geometric", stats.gmean),
        ("harmonic", stats.hmean),
    ):
        found = apply("mean", image, {"size": size, "kind": kind}, **uneven(shape))
        np.testing.assert_allclose(found, mean(values, axis=-1), rtol=1e-6)
    far = image + np.float32(1e4)
    exact = windows(far.astype(float), size).reshape(*shape, -1).var(-1)
    np.testing.assert_allclose(apply("variance", far, {"size": size}, **uneven(shape)), exact, 1e-5)


@pytest.mark.parametrize("kind", ["geometric", "harmonic"])
def test_a_zero_in_the_window_gives_zero(kind):
    image = np.full((6, 7), 4.0)
    image[2, 2:4] = 0.0, -0.0
    expected = np.where(ndimage.minimum_filter(image, 3) == 0, 0, 4)
    np.testing.assert_allclose(apply("mean", image, {"kind": kind}), expected)


def test_pseudomedian_is_the_sequence_formula_along_a_line_and_symmetric_in_a_box(rng):
    image = rng.normal(size=(11, 19))
    runs = sliding_window_view(windows(image, (1, 5))[:, :, 0], 3, axis=-1)
    expected = (runs.min(-1).max(-1) + runs.max(-1).min(-1)) / 2
    np.testing.assert_array_equal(apply("pseudomedian", image, {"size": [1, 5]}), expected)
    expected = (ndimage.grey_opening(image, 3) + ndimage.grey_closing(image, 3)) / 2
    np.testing.assert_array_equal(apply("pseudomedian", image, {"size": 5}, chunks=7), expected)


def test_sizes_count_voxels_unless_isotropic(rng):
    image, how = rng.normal(size=(7, 9, 10)), {"spacing": (1.0, 0.5, 0.5)}
    np.testing.assert_array_equal(
        apply("maximum", image, {"size": 5}, **how), ndimage.maximum_filter(image, 5)
    )
    found = apply("maximum", image, {"size": 5, "isotropic": True}, **how)
    np.testing.assert_array_equal(found, ndimage.maximum_filter(image, (3, 5, 5)))
    found = apply("maximum", image[:1], {"size": [9, 3, 5]})
    np.testing.assert_array_equal(found, ndimage.maximum_filter(image[:1], (1, 3, 5)))


@pytest.mark.parametrize(
    ("op", "params", "words"),
    [
        ("median", {"size": [3, 4]}, r"must be odd.*\[3, 4\]"),
        ("mean", {"size": [3, 3, 3]}, "3 numbers, but the spatial axes are y, x"),
        ("convolve", {"kernel": [[1, 2], [3]]}, "rows of one length"),
        ("convolve", {"kernel": [[[1]], [[2]]]}, "extends only along y, x"),
    ],
)
def test_windows_that_do_not_fit_are_refused(op, params, words):
    with pytest.raises(GraphError, match=words):
        apply(op, np.zeros((5, 5)), params)


@pytest.mark.parametrize(
    ("shape", "edges"),
    [((23, 31), (3, 5)), ((23, 31), (4, 2)), ((9, 12, 14), (2, 3, 4)), ((9, 12, 14), (3, 3))],
)
def test_convolve_matches_scipy_with_a_typed_or_a_wired_kernel(shape, edges, rng):
    image, kernel = rng.normal(size=shape), rng.normal(size=edges)
    expected = ndimage.convolve(image, kernel.reshape((1,) * (len(shape) - len(edges)) + edges))
    found = apply("convolve", image, {"kernel": kernel}, **uneven(shape))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    graph = gfflow.load(one_op("convolve", {"image": "image", "kernel": "image"}))
    wired = graph.run({"image": image, "kernel": kernel}, cache=None, chunks=3)
    np.testing.assert_array_equal(wired["image"], found)


def test_sharpening_matches_the_libraries(rng):
    image = rng.normal(size=(9, 12, 14))
    how = uneven(image.shape)
    expected = filters.unsharp_mask(image, 1.5, 0.75, preserve_range=True)
    np.testing.assert_allclose(apply("unsharp", image, {"sigma": 1.5}, **how), expected, atol=1e-9)
    expected = image - 0.5 * ndimage.laplace(image)
    np.testing.assert_allclose(apply("sharpen", image, {"amount": 0.5}, **how), expected, atol=1e-9)
    found = apply("high_boost", image, {"boost": 3}, spacing=(2, 1, 1), **how)
    expected = 3 * image - ndimage.gaussian_filter(image, (0.5, 1, 1))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("shape", "spacing"), [((23, 30), (1, 1)), ((9, 12, 14), (2, 1, 1))])
def test_dct_enhance_scales_the_bands_of_blocks_on_the_images_grid(shape, spacing, rng):
    image, gains = rng.normal(size=shape), [1.5, 0.25, 3]
    f = np.linalg.norm(np.indices((4,) * len(shape)).T / 4 / np.array(spacing), axis=-1).T
    factors = np.select([f == 0, f < 3 / 8, f < 3 / 4], [1, *gains[:2]], gains[2])
    expected = np.pad(image, [(0, 3)] * len(shape), "symmetric")
    for corner in product(*(range(0, n, 4) for n in shape)):
        block = expected[tuple(slice(at, at + 4) for at in corner)]
        block[...] = fft.idctn(factors * fft.dctn(block))
    found = apply("dct_enhance", image, {"gains": gains}, spacing=spacing, chunks=7)
    np.testing.assert_allclose(found, expected[tuple(map(slice, shape))], atol=1e-12)
