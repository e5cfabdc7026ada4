"""Projections, flips and swapped axes."""

import numpy as np
import pytest

import gfflow
from gfflow import ops
from gfflow_nodes.geometry import projection
from support import apply, run_op

METHODS = ["max", "min", "mean", "sum", "std"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", "tzx")
def test_a_projection_equals_numpy(rng, method, axis):
    image = rng.integers(0, 60_000, (3, 2, 4, 5, 6)).astype("u2")
    result = run_op("project", image, {"axis": axis, "method": method}, axes="tczyx", chunks=4)
    assert "".join(result["image"].dims) == "tczyx".replace(axis, "")
    expected = getattr(np, method)(image, "tczyx".index(axis))
    np.testing.assert_allclose(result["image"], expected, 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", "tx")
def test_a_long_axis_in_two_steps_gives_the_same(rng, monkeypatch, method, axis):
    monkeypatch.setattr(projection, "_LARGE", 0)
    image = 1e6 + rng.normal(size=(70, 3, 75))
    found = apply("project", image, {"axis": axis, "method": method}, axes="tyx")
    np.testing.assert_allclose(found, getattr(np, method)(image, "tyx".index(axis)), 1e-9)


def test_large_integers_and_masks_stay_exact():
    image = 2**60 + np.arange(24).reshape(2, 3, 4)
    np.testing.assert_array_equal(ops.project(image), image[1])
    np.testing.assert_array_equal(ops.flip(image, axis=0), image[::-1])
    np.testing.assert_array_equal(ops.transpose(image), image.T)
    assert ops.project(image % 5 == 0).dtype == bool
    np.testing.assert_array_equal(ops.project(image > 0, method="sum"), np.full((3, 4), 2))
    assert int(ops.project(np.full((301, 2, 2), 65535, "u2"), method="sum")[0, 0]) == 301 * 65535


def test_axes_take_their_spacing_with_them(rng):
    image, how = rng.random((3, 4, 5)), {"spacing": (3, 2, 1), "chunks": 2}
    turned = run_op("transpose", image, {"axes": ["y", "x", "z"]}, **how)["image"]
    np.testing.assert_array_equal(turned, image.transpose(1, 2, 0))
    assert [float(turned[dim][1]) for dim in "zyx"] == [2, 1, 3]
    side = run_op("project", image, {"axis": "y"}, **how)["image"]
    assert [float(side[dim][1]) for dim in side.dims] == [3, 1]


@pytest.mark.parametrize(
    ("op", "params", "message"),
    [
        ("project", {}, 'no axis "z", only y, x'),
        ("flip", {"axis": 2}, "no axis"),
        ("flip", {"axis": ["x", -1]}, "twice"),
        ("transpose", {"axes": ["x", "x"]}, "each of y, x once"),
    ],
)
def test_a_wrong_axis_is_refused(op, params, message):
    with pytest.raises(gfflow.GraphError, match=message):
        apply(op, np.eye(3), params)
