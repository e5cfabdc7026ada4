"""Finding padding, and leaving it out of the bundled graphs."""

import json

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import ops
from support import run_op

RNG = np.random.default_rng(0)
SCAN = ndimage.gaussian_filter(RNG.normal(0, 1500, (64, 64)), 3) + RNG.normal(0, 15, (64, 64))
SCAN = SCAN.round().astype("int16")
Y, X = np.indices(SCAN.shape)
RADIUS = np.hypot(Y - 31.5, X - 31.5)
DISC, BAND, CROSS = RADIUS < 32, X > 11, (abs(X - 32) < 9) | (abs(Y - 32) < 9)


def padded(field, value, scan=SCAN):
    return np.where(field, scan, value).astype(scan.dtype)


@pytest.mark.parametrize(
    ("field", "value"), [(DISC, -3024), (CROSS, -2000), (BAND, -32768), (DISC, 4095), (BAND, -1024)]
)
def test_padding_is_found(field, value):
    found = run_op("field_of_view", padded(field, value), chunks=20)
    assert found["padding"] == value
    np.testing.assert_array_equal(found["mask"], field)
    inner = ndimage.binary_erosion(field, np.ones((3, 3)), 4, border_value=1)
    np.testing.assert_array_equal(found["inner"], inner)
    np.testing.assert_array_equal(found["image"].values[field], SCAN[field])
    assert np.abs(found["image"].values[~field]).max() < 100


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("slices", [(), (5,)])
def test_a_frame_is_found_though_its_value_occurs_inside(rng, sign, slices):
    scan = rng.normal(30, 5, (*slices, 64, 64)) + np.clip(
        300 - 30 * np.hypot(Y - 30, X - 20), 0, 300
    )
    widths = [(0, 0)] * len(slices) + [(3, 9), (7, 1)]
    image = sign * np.pad(np.minimum(scan, 255), widths, constant_values=255)
    found = run_op("field_of_view", image, chunks=20)
    assert found["padding"] == sign * 255
    field = np.pad(np.ones(scan.shape, bool), widths)
    np.testing.assert_array_equal(found["mask"], field)
    np.testing.assert_allclose(found["image"].values[~field], sign * 30, atol=1)


def test_a_saturated_background_around_a_round_object_is_no_frame(rng):
    disc = np.minimum(255, rng.normal(0, 5, RADIUS.shape) + np.maximum(60, 30 * RADIUS - 600))
    assert run_op("field_of_view", disc)["mask"].all()


def test_the_record_has_the_padding_if_there_is_any():
    graph = gfflow.build(mask=ops.field_of_view(gfflow.input()).named("view").mask)

    def noted(image, **how):
        return json.loads(graph.run(image, cache=None, **how).attrs["gfflow"])["values"]

    assert noted(padded(DISC, -3024)) == {"view.padding": -3024}
    assert noted(SCAN) == {}
    both = np.stack([SCAN, padded(DISC, -2000)])
    assert noted(both, axes="tyx") == {"view.padding": [None, -2000]}


def test_a_cylinder_with_a_resampled_rim_is_found():
    volume = np.stack([ndimage.shift(padded(RADIUS < 28, -3024), 0.5, order=1, mode="nearest")] * 3)
    found = run_op("field_of_view", volume, chunks=20, spacing=(3, 1, 1))
    assert found["padding"] == -3024
    assert volume[found["mask"]].min() > SCAN.min() - 300


@pytest.mark.parametrize(
    "image",
    [
        SCAN,
        np.maximum(SCAN, 0),
        np.zeros((20, 20)),
        100.0 * DISC + 50 * BAND * DISC,
        padded(SCAN > 75, -900),
        padded(RADIUS < 15, -1000),
    ],
    ids=["plain", "clipped", "constant", "drawing", "many objects", "one small object"],
)
def test_a_background_is_no_padding(image):
    found = ops.field_of_view(image)
    assert found.padding == -np.inf
    assert found.inner.all()
    np.testing.assert_array_equal(found.image, image)


def test_the_padding_can_be_named_or_denied():
    assert not ops.field_of_view(padded(CROSS, 7), padding=7).mask[0, 0]
    assert ops.field_of_view(padded(DISC, -3024), padding="none").mask.all()


def test_a_computed_image_has_the_padding_of_its_input():
    smooth = ops.gaussian(ops.crop(gfflow.input(), start={"y": 5}), sigma=2)
    found = gfflow.build(mask=ops.field_of_view(smooth).mask)(padded(DISC, -3024))
    np.testing.assert_array_equal(found, DISC[5:])


def _regions(image, **how):
    labels = gfflow.load("gradient_watershed").run(image, cache=None, **how)["labels"].values
    return len(np.unique(labels[RADIUS < 24]))


def test_padding_and_filled_voxels_do_not_steer_a_graph():
    expected = pytest.approx(_regions(SCAN), 0.25)
    assert _regions(padded(DISC, -3024)) == expected
    assert _regions(np.where(DISC, SCAN, np.nan), nan=-700) == expected
    assert _regions(padded(DISC, -3024), params={"view.padding": "none"}) != expected


def test_filled_voxels_are_told_from_measured_ones_of_that_value(tmp_path):
    graph = gfflow.build(**{k: ops.field_of_view(gfflow.input())[k] for k in ("mask", "image")})
    gaps = (Y % 9 == 4) & (X % 7 == 3)
    holed, zeroed = np.where(gaps, np.nan, SCAN), np.where(gaps, 0.0, SCAN)
    found = graph.run(holed, nan=0, cache=tmp_path / "cache", chunks=20)
    np.testing.assert_array_equal(found["mask"], ~gaps)
    means = 9 / 8 * ndimage.uniform_filter(zeroed, 3)
    np.testing.assert_allclose(found["image"].values[gaps], means[gaps], atol=1e-9)
    assert graph.run(zeroed, nan=0, cache=tmp_path / "cache")["mask"].all()
    assert graph.run(np.nan * holed, nan=0, cache=None)["mask"].all()

    np.save(tmp_path / "a.npy", np.stack([zeroed, holed]))
    opened = gfflow.open(tmp_path / "a.npy", axes="cyx", nan=0)
    part = graph.slicewise().run(opened, channel=1, region="y=3:", spacing=2, cache=None)
    np.testing.assert_array_equal(part["mask"], ~gaps[3:])
