"""Thresholds, components, distances and morphology, against SciPy and scikit-image."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import filters

import gfflow
from support import apply, run_op

CUTS = [
    ((41, 37), None),
    ((41, 37), (16, 9)),
    ((9, 33), (1, 16)),
    ((11, 17, 19), None),
    ((11, 17, 19), (4, 8, 6)),
    ((3, 4, 5), (1, 1, 2)),
]
cuts = pytest.mark.parametrize(("shape", "chunks"), CUTS)


def smooth(rng, shape, sigma=1.2):
    image = ndimage.gaussian_filter(rng.standard_normal(shape), sigma)
    return (image / image.std()).astype("float32")


def structure(array, connectivity):
    return ndimage.generate_binary_structure(array.ndim, connectivity)


def fed_by(first, second, port, **params):
    """A graph of the op `second`, with the parameter `port` wired to the op `first`."""
    nodes = {
        "level": {"op": first, "in": {"image": "image"}},
        "it": {"op": second, "in": {"image": "image", port: "level.threshold"}, "params": params},
    }
    return gfflow.load(
        {"gfflow": 1, "inputs": {"image": "image"}, "nodes": nodes, "outputs": {"it": "it"}}
    )


@cuts
@pytest.mark.parametrize("connectivity", [1, 2, 3])
def test_label_equals_scipy(rng, shape, chunks, connectivity):
    for density in (0.1, 0.3, 0.55):
        mask = rng.random(shape) < density
        found = apply("label", mask, {"connectivity": connectivity}, chunks=chunks)
        np.testing.assert_array_equal(found, ndimage.label(mask, structure(mask, connectivity))[0])


@pytest.mark.parametrize("fill", [False, True])
def test_label_of_a_constant_mask(fill):
    assert (apply("label", np.full((9, 11), fill), chunks=4) == fill).all()


def test_label_across_the_default_tiles_and_through_the_cache(rng, tmp_path):
    mask = rng.random((5, 130, 260)) < 0.3
    np.testing.assert_array_equal(apply("label", mask, cache=tmp_path), ndimage.label(mask)[0])


def test_one_plane_is_labelled_as_an_image(rng):
    mask = rng.random((1, 20, 20)) < 0.5
    np.testing.assert_array_equal(apply("label", mask, chunks=7)[0], ndimage.label(mask[0])[0])


def test_threshold_is_strict_and_below_is_its_complement():
    image = np.array([[1, 2, 3], [3, 2, 1]], "uint8")
    np.testing.assert_array_equal(apply("threshold", image, {"value": 2}), image > 2)
    dark = apply("threshold", image, {"value": 2, "below": True})
    np.testing.assert_array_equal(dark, image <= 2)


@cuts
def test_hysteresis_equals_scikit_image(rng, shape, chunks):
    image = smooth(rng, shape, 0.8)
    found = apply("threshold", image, {"value": 1.8, "low": 0.6}, chunks=chunks)
    np.testing.assert_array_equal(found, filters.apply_hysteresis_threshold(image, 0.6, 1.8))


@pytest.mark.parametrize("low", [-0.7, 5])
def test_threshold_takes_its_value_from_another_node(rng, low):
    image = smooth(rng, (30, 30))
    level = run_op("otsu", image)["threshold"].item()
    found = fed_by("otsu", "threshold", "value", low=low).run(image, cache=None)["it"]
    expected = filters.apply_hysteresis_threshold(image, min(low, level), level)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"value": 1, "low": 2}, r"low \(2\) is above value \(1\)"),
        ({"value": 2, "low": 1, "below": True}, "bright objects only"),
    ],
)
def test_threshold_refuses_levels_that_do_not_go_together(params, words):
    with pytest.raises(gfflow.GraphError, match=words):
        apply("threshold", np.zeros((4, 4)), params)


def test_otsu_equals_scikit_image_to_a_bin(rng):
    image = rng.normal(40, 15, (50, 60)) + 70 * (smooth(rng, (50, 60), 3) > 0.5)
    done = run_op("otsu", image, chunks=16)
    level = done["threshold"].item()
    assert abs(level - filters.threshold_otsu(image)) <= np.ptp(image) / 256
    np.testing.assert_array_equal(done["mask"], image > level)
    as_bytes = image.clip(0, 255).astype("uint8")
    assert run_op("otsu", as_bytes)["threshold"] == filters.threshold_otsu(as_bytes)


def test_otsu_of_few_values():
    constant = run_op("otsu", np.full((6, 6), 7.0))
    assert constant["threshold"] == 7 and not constant["mask"].any()
    two = np.ones((8, 8), "uint8")
    two[5:, 5:] = 2
    np.testing.assert_array_equal(apply("otsu", two, chunks=4), two == 2)
    np.testing.assert_array_equal(apply("otsu", two - 1, {"below": True}, chunks=4), two == 1)


@cuts
def test_remove_small_goes_by_the_size_of_whole_components(rng, shape, chunks):
    mask = rng.random(shape) < (0.5 if len(shape) == 2 else 0.25)
    labels = ndimage.label(mask)[0]
    expected = mask & (np.bincount(labels.ravel())[labels] >= 5)
    done = run_op("remove_small", mask, {"min_size": 5}, chunks=chunks)
    np.testing.assert_array_equal(done["mask"], expected)
    np.testing.assert_array_equal(done["labels"], ndimage.label(expected)[0])


@pytest.mark.parametrize(("size", "kept"), [(0.15, [7, 900]), (0.16, [900]), (9, [])])
def test_remove_small_tells_touching_labels_apart(size, kept):
    labels = np.full((5, 8), 900, "uint16")
    labels[:, :3], labels[0, 7] = 7, 2
    params = {"min_size": size, "physical": True}
    nodes = {"it": {"op": "remove_small", "in": {"mask": "labels"}, "params": params}}
    graph = {"gfflow": 1, "inputs": {"labels": "labels"}, "nodes": nodes}
    graph["outputs"] = {"labels": "it.labels", "mask": "it.mask"}
    done = gfflow.load(graph).run(labels, spacing=(0.1, 0.1), chunks=3, cache=None)
    np.testing.assert_array_equal(done["labels"], labels * np.isin(labels, kept))
    np.testing.assert_array_equal(done["mask"], np.isin(labels, kept))


@cuts
@pytest.mark.parametrize("connectivity", [1, 2])
def test_fill_holes_equals_scipy(rng, shape, chunks, connectivity):
    mask = rng.random(shape) < 0.8
    found = apply("fill_holes", mask, {"connectivity": connectivity}, chunks=chunks)
    expected = ndimage.binary_fill_holes(mask, structure(mask, connectivity))
    np.testing.assert_array_equal(found, expected)


def test_fill_holes_up_to_a_size():
    expected = np.ones((9, 12), bool)
    expected[0, 0] = expected[2, 2:7] = False
    mask = expected.copy()
    mask[5:7, 3:5] = False
    np.testing.assert_array_equal(apply("fill_holes", mask, {"max_size": 4}, chunks=4), expected)


@cuts
@pytest.mark.parametrize("edges", [(1, 1, 1), (2.5, 0.3, 0.7)])
@pytest.mark.parametrize("cap", [None, 1.5, 50])
def test_distance_equals_scipy(rng, shape, chunks, edges, cap):
    spacing = edges[-len(shape) :]
    mask = (rng.random(shape) > 0.02) & (smooth(rng, shape, 2) < 1.5)
    mask.flat[7] = False
    expected = ndimage.distance_transform_edt(mask, spacing).clip(max=cap)
    how = {"chunks": chunks, "spacing": spacing}
    found = apply("distance", mask, {"cap": cap, "physical": True}, **how)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_distance_is_in_units_of_the_smallest_spacing():
    mask = np.ones((3, 4), bool)
    mask[0, 0] = False
    assert apply("distance", mask, spacing=(0.4, 0.2))[2, 3] == 5


def test_distance_stays_exact_along_long_lines():
    mask = np.ones((3, 9000), bool)
    mask[0, 0] = False
    expected = ndimage.distance_transform_edt(mask).astype("float32")
    np.testing.assert_array_equal(apply("distance", mask), expected)


@pytest.mark.parametrize(("cap", "expected"), [(None, np.inf), (3, 3), (99, 99)])
def test_distance_with_no_background(cap, expected):
    assert (apply("distance", np.ones((2, 5), bool), {"cap": cap}) == expected).all()


@pytest.mark.parametrize(
    ("shape", "spacing", "radius"),
    [
        ((2, 5), (1, 1), 3),
        ((30, 31), (1, 1), 0),
        ((30, 31), (1, 1), 5),
        ((30, 31), (1, 1.5), 3.2),
        ((70, 90), (1, 1), 35),
        ((12, 20, 21), (2, 1, 1), 1),
        ((12, 20, 21), (2, 1, 1), 3),
        ((12, 20, 21), (1.5, 1, 1), 7),
    ],
)
def test_erode_and_dilate_use_a_ball(rng, shape, spacing, radius):
    seeds = np.zeros(shape, bool)
    seeds.flat[[0, *rng.integers(seeds.size, size=3)]] = True
    expected = ndimage.distance_transform_edt(~seeds, spacing) <= radius
    how = {"chunks": 11, "spacing": spacing}
    np.testing.assert_array_equal(apply("dilate", seeds, {"radius": radius}, **how), expected)
    np.testing.assert_array_equal(apply("erode", ~seeds, {"radius": radius}, **how), ~expected)


def test_a_physical_radius_reaches_the_voxels_on_its_surface():
    seed = np.zeros((9, 9), bool)
    seed[4, 4] = True
    ball = apply("dilate", seed, {"radius": 0.3, "physical": True}, spacing=(0.1, 0.1))
    assert ball.sum() == 29


def test_a_bool_that_holds_255_is_true(rng):
    grey = rng.choice(np.array([0, 1, 128, 255], "uint8"), (9, 21))
    found = apply("label", grey.view(bool), chunks=8)
    np.testing.assert_array_equal(found, ndimage.label(grey)[0])
