"""Rotations, shifts, affine maps and warps, beside SciPy."""

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import ops
from label_images import tables_of
from support import apply, one_op

MATRICES = {2: [[0.9, 0.43], [-0.31, 1.7]], 3: [[1, 0.21, 0], [0.13, 0.8, -0.5], [0, 0.47, 1.1]]}


@pytest.mark.parametrize("shape", [(23, 30), (9, 12, 14)])
@pytest.mark.parametrize(
    ("order", "mode"),
    [*((n, mode) for n in (0, 1) for mode in ("constant", "nearest", "reflect")), (3, "reflect")],
)
def test_an_affine_map_equals_scipy(rng, shape, order, mode):
    image, d = rng.normal(size=shape).astype("f4"), len(shape)
    params = {"matrix": MATRICES[d], "offset": [-2.3041, 1.2173, -4.1007][:d], "order": order}
    params |= {
        "mode": mode,
        "output_shape": [n + 9 for n in shape],
        "cval": 2 * (mode == "constant"),
    }
    found = apply("affine_transform", image, params, chunks=(4, 7, 9)[-d:])
    np.testing.assert_allclose(found, ndimage.affine_transform(image, **params), 0, 2e-5)


@pytest.mark.parametrize("reshape", [False, True])
@pytest.mark.parametrize(("angle", "axes"), [(30, (1, 2)), (90, (1, 2)), (-200, (2, 0))])
def test_a_rotation_equals_scipy(rng, angle, axes, reshape):
    image = rng.normal(size=(9, 12, 14)).astype("f4")
    found = apply("rotate", image, {"angle": angle, "axes": axes, "reshape": reshape}, chunks=5)
    np.testing.assert_allclose(found, ndimage.rotate(image, angle, axes, reshape, order=1), 0, 1e-5)


def test_a_cubic_rotation_of_each_slice_and_channel_equals_scipy(rng):
    image = rng.normal(size=(2, 3, 20, 21)).astype("f4")
    params = {"angle": 17, "order": 3, "mode": "reflect"}
    expected = ndimage.rotate(image, axes=(2, 3), reshape=False, **params)
    np.testing.assert_allclose(apply("rotate", image, params, axes="czyx"), expected, 0, 2e-5)


def test_a_rotation_keeps_shapes_in_physical_space():
    y, x = np.ix_(2.0 * np.arange(-20, 21), np.arange(-40, 41))
    found = apply("rotate", np.exp(-(x**2) / 200 - y**2 / 50), {"angle": 90}, spacing=(2, 1))
    np.testing.assert_allclose(found, np.exp(-(x**2) / 50 - y**2 / 200), 0, 0.02)


@pytest.mark.parametrize("shift", [(3, -2.25), (-4, 2), (1e9, 0)])
def test_a_shift_counts_the_smallest_spacing(rng, shift):
    image = rng.normal(size=(12, 14)).astype("f4")
    found = apply("shift", image, {"shift": shift}, spacing=(2, 1), chunks=5)
    np.testing.assert_allclose(
        found, ndimage.shift(image, np.divide(shift, (2, 1)), order=1), 0, 1e-6
    )


def test_the_forms_of_a_matrix_agree(rng):
    image = rng.normal(size=(8, 9)).astype("f4")
    expected = ndimage.affine_transform(image, [0.5, 2], [1, -1], order=1)
    for matrix in ([[0.5, 0, 1], [0, 2, -1]], [[0.5, 0, 1], [0, 2, -1], [0, 0, 1]]):
        np.testing.assert_allclose(ops.affine_transform(image, matrix=matrix), expected, 0, 1e-6)
    found = ops.affine_transform(image, matrix=[0.5, 2], offset=[1, -1])
    np.testing.assert_allclose(found, expected, 0, 1e-6)


def test_a_shear_with_reshape_loses_nothing():
    image = np.ones((5, 6, 7))
    found = ops.affine_transform(image, matrix=[[1, 0, 0], [0, 1, 0], [2, 0, 1]], reshape=True)
    assert (found.shape, found.sum()) == ((5, 6, 17), image.sum())


def test_labels_and_large_integers_are_not_blended():
    labels = 2**60 + np.arange(16).reshape(4, 4)
    np.testing.assert_array_equal(ops.rotate(labels, angle=90, order=0), np.rot90(labels))
    turned = apply("rotate", labels % 7, {"angle": 33}, kind="labels")
    np.testing.assert_array_equal(turned, ndimage.rotate(labels % 7, 33, reshape=False, order=0))
    assert ops.shift(labels > 0, shift=0.5).dtype == bool


@pytest.mark.parametrize("order", [2, 3, 5])
def test_the_spline_filter_equals_scipy(rng, order):
    image = rng.normal(size=(40, 41))
    expected = ndimage.spline_filter(image, order, mode="reflect")
    np.testing.assert_allclose(ops.spline_filter(image, order=order), expected, 0, 1e-10)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_warp_and_single_points_equal_scipy(rng, order):
    image, field = rng.normal(size=(9, 20, 22)).astype("f4"), rng.uniform(-3, 3, (3, 9, 20, 22))
    field = field.astype("f4")
    places = np.indices(image.shape) + field / np.reshape([2, 1, 1], (3, 1, 1, 1))
    expected = ndimage.map_coordinates(image, places, order=order, mode="reflect")
    params = {"max_displacement": 3, "order": order, "mode": "reflect"}
    inputs = {"image": image, "displacement": field}
    found = apply("warp", inputs, params, spacing=(2, 1, 1), chunks=8)
    np.testing.assert_allclose(found, expected, 0, 2e-5)
    params = {"coordinates": [[*each, -1] for each in places[:, 4, 8, 4:18]], "order": order}
    table = tables_of("map_coordinates", image, params, chunks=8)["table"]
    np.testing.assert_allclose(table["value"], [*expected[4, 8, 4:18], 0], 0, 2e-5)


def test_another_image_is_read_at_the_peaks():
    peaks = ops.peak_local_max(np.pad([[5, 0, 9]], 1)).table
    table = ops.map_coordinates(np.arange(15).reshape(3, 5), peaks)
    assert (table["label"].tolist(), table["value"].tolist()) == ([1, 2], [8, 6])


def test_a_displacement_beyond_the_limit_is_refused():
    with pytest.raises(gfflow.InputError, match="Raise that to at least 20"):
        ops.warp(np.eye(4), np.full((2, 4, 4), 20.0))


@pytest.mark.parametrize(
    ("op", "params", "message"),
    [
        ("affine_transform", {"matrix": [[1, 2], [2, 4]]}, "singular"),
        ("affine_transform", {"matrix": [0, 0]}, "singular"),
        ("affine_transform", {"matrix": [[1, 0], [1]]}, "2 rows of 2 numbers"),
        ("affine_transform", {"matrix": np.ones((3, 3)).tolist()}, "2 rows of 2 numbers"),
        ("affine_transform", {"matrix": [1, 1], "offset": 1, "reshape": True}, "Leave those out"),
        ("rotate", {"angle": 5, "axes": ["x", "x"]}, "two different"),
        ("rotate", {"angle": 5, "order": 1}, "would blend"),
        ("shift", {"shift": 1, "cval": 0.5}, "cannot hold"),
        ("map_coordinates", {"coordinates": [[1]]}, "2 lists of one length"),
    ],
)
def test_bad_parameters_are_refused(op, params, message):
    with pytest.raises(gfflow.GraphError, match=message):
        apply(op, np.eye(4, dtype=int), params, kind="labels")


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_slicewise_rotation_turns_each_slice(rng, axis, order):
    volume, params = rng.random((5, 12, 17)), {"angle": 25, "reshape": True, "order": order}
    document = one_op("rotate", {"image": "image"}, params)
    document["nodes"]["it"]["slicewise"] = "zy"[axis]
    found = gfflow.load(document).run(volume, cache=None, chunks=4)["image"].values
    slices = [ops.rotate(each, **params) for each in np.moveaxis(volume, axis, 0)]
    np.testing.assert_allclose(found, np.stack(slices, axis), atol=1e-12)
