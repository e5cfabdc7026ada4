import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy import ndimage

import gfflow
from gfflow.io.source import Source
from gfflow.io.xarray.conversion import spec_of
from placed import grid_of, labelled, source_of
from support import apply, chain, run_op


def result_of(op, source, params, **how):
    [array] = run_op(
        op, labelled(source), params, kind=source.spec.port_type, **how
    ).data_vars.values()
    return array


def assert_same(found, expected):
    np.testing.assert_array_equal(found.values, expected.values, strict=True)
    xr.testing.assert_allclose(found.coords.to_dataset(), expected.coords.to_dataset())
    assert spec_of(found).grid.direction == spec_of(expected).grid.direction


def test_crop_is_a_slice():
    source = source_of(grid_of("tczyx"), dtype="i2")
    image = labelled(source)
    found = result_of("crop", source, {"start": [1, -7, 3], "stop": -1}, chunks=4)
    assert_same(found, image[..., 1:-1, -7:-1, 3:-1])
    assert_same(result_of("crop", source, {"start": {"t": 1, "c": 1}}), image[1:, 1:])


def test_select_drops_axes_and_keeps_the_place():
    source = source_of(grid_of("tczyx"))
    found = result_of("select", source, {"t": -1, "c": "GFP é", "y": 4})
    assert_same(found, labelled(source).isel(t=-1, c=1, y=4).drop_vars(["t", "c"]))


def test_only_the_window_is_read():
    reads = np.zeros((5, 12, 14), int)

    class Counted(Source):
        spec = source_of().spec

        def read(self, region):
            reads[region] += 1
            return np.ones(reads[region].shape, "f4")

        def fingerprint(self):
            return ""

    chain(("crop", {"start": 3}), ("select", {"z": 1})).run(Counted(), cache=None)
    assert reads.sum() == reads[4, 3:, 3:].size and reads[4, 3:, 3:].all()


@pytest.mark.parametrize(
    ("op", "params"),
    [("select", {"y": 2}), ("crop", {"start": {"y": 2}, "stop": {"y": 3}})],
)
def test_a_field_loses_the_components_of_a_lost_axis(op, params):
    vector, tensor = source_of(kind="vector"), source_of(kind="tensor")
    found = result_of(op, vector, params)
    assert found["component"].values.tolist() == ["z", "x"]
    np.testing.assert_array_equal(found.squeeze(), vector.array[::2, :, 2])
    found = result_of(op, tensor, params).squeeze()
    np.testing.assert_array_equal(found, tensor.array[::2, ::2, :, 2])


def test_a_gained_axis_has_no_slope():
    vector = source_of(grid_of(shape=(1, 4, 5)), "vector")
    found = result_of("pad", vector, {"width": {"z": 1}}).values
    assert not found[0].any() and (found[1:] == vector.array).all()


@pytest.mark.parametrize(
    ("params", "how"),
    [
        ({}, {"mode": "symmetric"}),
        ({"mode": "edge"}, {"mode": "edge"}),
        ({"mode": "constant", "value": 7}, {"constant_values": 7}),
    ],
)
def test_pad_equals_numpy(params, how):
    source = source_of(dtype="u1")
    found = result_of("pad", source, {"width": [12, 0, 3], "after": 6, **params}, chunks=5)
    expected = np.pad(source.array, [(12, 6), (0, 6), (3, 6)], **how)
    np.testing.assert_array_equal(found.values, expected, strict=True)
    assert_same(found[12:-6, :-6, 3:-6], labelled(source))


def test_a_value_that_does_not_fit_is_not_wrapped():
    found = apply("pad", np.ones((2, 2), "u1"), {"mode": "constant", "value": -1000})
    assert found[0, 0] == -1000 and found[1, 1] == 1


@pytest.mark.parametrize("shape", [(5, 9, 31), (11, 30, 6)])
def test_linear_and_nearest_equal_scipy(shape):
    source = source_of()
    zoom = np.divide(shape, source.array.shape)
    for order, method in enumerate(["nearest", "linear"]):
        found = result_of(
            "resample", source, {"shape": shape, "method": method, "antialias": False}
        )
        expected = ndimage.zoom(source.array, zoom, order=order, mode="reflect", grid_mode=True)
        # SciPy's rounding breaks the ties of the nearest voxel either way.
        assert np.isclose(found, expected, atol=1e-4).mean() >= (1 if order else 0.8)


@pytest.mark.parametrize(("method", "kernel"), [("linear", "BILINEAR"), ("cubic", "BICUBIC")])
def test_antialiasing_equals_pillow_inside(rng, method, kernel):
    image = rng.random((70, 20), "f4")
    expected = np.array(Image.fromarray(image).resize((47, 19), Image.Resampling[kernel]))
    found = apply("resample", image, {"shape": [19, 47], "method": method})
    np.testing.assert_allclose(found[2:-2, 5:-5], expected[2:-2, 5:-5], atol=1e-5)


@pytest.mark.parametrize("params", [{}, {"spacing": [1.1, 0.2, 0.45]}, {"factor": {"x": 2.3}}])
def test_resampled_voxels_lie_where_their_values_came_from(params):
    def ramp(array):
        return (100 * array.z + 10 * array.y + array.x).transpose("z", "y", "x")

    found = run_op("resample", ramp(labelled(source_of())), params)["image"]
    inside = found.sel(z=slice(-4, 6), y=slice(100.1, 103.4), x=slice(7, 16.1))
    np.testing.assert_allclose(inside, ramp(inside), atol=1e-9)
    expected = {"spacing": (1.1, 0.2, 0.45), "factor": (2.5, 0.3, 0.7 * (14 / 32))}
    assert spec_of(found).grid.spacing == expected.get(next(iter(params), ""), (0.3,) * 3)


@pytest.mark.parametrize("kind", ["mask", "labels"])
def test_masks_and_labels_are_not_blended(kind):
    source = source_of(kind=kind)
    found = result_of("resample", source, {"factor": [3, 1 / 3, 1]})
    np.testing.assert_array_equal(found.values, source.array.repeat(3, 0)[:, 1::3], strict=True)
    assert found.attrs["kind"] == kind


def test_a_constant_stays_exact():
    image = np.full((9, 31), 0.1, "f4")
    assert (
        apply("resample", image, {"factor": [1.7, 0.3], "method": "cubic"}) == image[0, 0]
    ).all()


def test_blocks_one_voxel_wide_change_no_bit():
    source, params = source_of(grid_of("cyx"), "vector"), {"factor": 0.6, "method": "cubic"}
    whole = result_of("resample", source, params)
    np.testing.assert_array_equal(result_of("resample", source, params, chunks=(3, 1)), whole)


@pytest.mark.parametrize(
    ("op", "kind", "params", "words"),
    [
        ("crop", "image", {"stop": 13}, "no part of z, which is 5 long"),
        ("crop", "image", {"start": [1, 2]}, "2 numbers, but the spatial axes are z, y, x"),
        ("select", "image", {"c": "RFP"}, "Give one of DAPI"),
        ("select", "image", {"z": 5}, "no index 5"),
        ("select", "image", {"t": 1}, "no axis t"),
        ("select", "image", {"z": 0, "y": 0, "x": 0}, "no spatial axis"),
        ("pad", "image", {"width": {"c": 1}}, 'no axis "c"'),
        ("pad", "image", {"value": 3}, 'only with the mode "constant"'),
        ("pad", "labels", {"mode": "constant", "value": -1}, "cannot hold the value -1"),
        ("resample", "image", {"shape": 3, "factor": 2}, "Give one"),
        ("resample", "image", {"spacing": 1e-12}, "voxels long"),
        ("resample", "labels", {"method": "linear"}, "would blend"),
        ("resample", "vector", {}, "faces between voxels"),
    ],
)
def test_refusals(op, kind, params, words):
    with pytest.raises(gfflow.InputError, match=words):
        result_of(op, source_of(grid_of("czyx"), kind, staggered=kind == "vector"), params)
