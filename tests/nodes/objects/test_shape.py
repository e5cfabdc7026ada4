"""The shape and intensity columns of `measure`."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage.measure import regionprops_table

import gfflow
from gfflow import ops
from gfflow.core.grid import Grid
from gfflow_nodes.objects import shape as shape_module
from label_images import blobs, tables_of

COMMON = ["axis_major_length", "axis_minor_length", "solidity", "feret_diameter_max"]


def shapes(labels, **how):
    return tables_of("measure", labels.astype("uint32"), {"shape": True}, **how)["table"]


def ball(radius, spacing):
    axes = [np.arange(-radius - 2 * d, radius + 2 * d, d) + 0.13 for d in spacing]
    return sum(x**2 for x in np.ix_(*axes)) <= radius**2


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (0.7, 0.3)])
def test_shapes_in_2d_match_scikit_image(rng, spacing):
    labels = blobs((60, 70))
    labels[rng.random(labels.shape) < 0.02] = 999  # one object in many pieces, and holes in others
    names = [*COMMON, "eccentricity"] + ["perimeter", "perimeter_crofton"] * (len({*spacing}) == 1)
    expected = regionprops_table(labels, None, [*names, "orientation"], spacing=spacing)
    found = shapes(labels, spacing=spacing)
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], 1e-7, 1e-6, err_msg=name)
    turn = np.sin(found["orientation"] - expected["orientation"])
    assert np.abs(turn[found["eccentricity"] > 0.01]).max() < 1e-7
    assert shapes(labels, spacing=spacing, chunks=(7, 9)).equals(found)


@pytest.mark.filterwarnings("ignore")
def test_shapes_in_3d_match_scikit_image():
    labels, spacing = blobs((14, 20, 22)), (2, 0.5, 0.25)
    found = shapes(labels, spacing=spacing)
    assert shapes(labels, spacing=spacing, chunks=(3, 7, 9)).equals(found)
    # scikit-image has no hull for a flat object.
    ranks = [
        np.linalg.matrix_rank((at := np.argwhere(labels == k)) - at[0]) for k in found["label"]
    ]
    solid = found[np.equal(ranks, 3)]
    expected = regionprops_table(
        labels * np.isin(labels, solid["label"]), None, COMMON, spacing=spacing
    )
    assert 10 < len(solid) < len(found) and found["solidity"].between(0.01, 1).all()
    for name in COMMON:
        np.testing.assert_allclose(solid[name], expected[name], 1e-7, err_msg=name)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 0.5, 0.5), (0.6, 1.5, 1)])
def test_a_ball_has_its_surface_whatever_the_spacing(spacing):
    [row] = shapes(ball(15, spacing), spacing=spacing).to_dict("records")
    assert row["surface_area"] == pytest.approx(4 * np.pi * 15**2, 0.015)
    assert min(row["sphericity"], row["roundness"]) > 0.97


@pytest.mark.parametrize("spacing", [(0.5, 0.25), (0.25, 1)])
def test_outlines_follow_an_uneven_spacing(spacing):
    [disc] = shapes(ball(20, spacing), spacing=spacing).to_dict("records")
    assert disc["perimeter_crofton"] == pytest.approx(2 * np.pi * 20, 0.01)
    assert min(disc["circularity"], disc["roundness"]) > 0.98
    [box] = shapes(np.pad(np.ones((11, 31)), 1), spacing=spacing)["perimeter"]
    assert box == pytest.approx(2 * (10 * spacing[0] + 30 * spacing[1]))


def test_a_rod_points_along_itself():
    labels, k = np.zeros((9, 9, 18)), np.arange(9)
    labels[k, 8 - k, 2 * k] = 1
    [row] = shapes(labels, spacing=(3, 1, 1)).to_dict("records")
    direction = [row[f"orientation_{dim}"] for dim in "zyx"]
    np.testing.assert_allclose(direction, np.array([3, -1, 2]) / 14**0.5)
    assert row["eccentricity"] == pytest.approx(1)


def test_moments_hold_where_int64_overflows():
    n = 300_000  # a full square, as on a whole slide
    index, lengths = np.array([np.arange(n), np.zeros(n, int)]), np.full(n, n)
    sums = {"count": np.array([n * n]), "indices": np.full((2, 1), n * n * (n - 1) // 2)}
    for name, dtype in (("products", np.int64), ("rough", float)):
        sums[name] = shape_module._products(index, lengths, dtype).sum(1, keepdims=True)
    ctx = gfflow.Context(Grid(("y", "x"), (n, n)), np.dtype("float32"))
    found = shape_module._covariances(sums, ctx)[0]
    np.testing.assert_allclose(found, np.eye(2) * (n * n - 1) / 12, 1e-12, 1e-6)


@pytest.mark.parametrize("chunks", [None, (5, 7, 9)])
def test_percentiles_are_exact(rng, chunks):
    labels = blobs((10, 20, 22))
    image = np.where(labels % 2, rng.normal(0, 5, labels.shape), rng.poisson(2, labels.shape))
    image[labels == 3], image[5, 5, 5] = 7, 1e12
    params = {"median": True, "percentiles": [0, 2.5, 100], "weighted_centroid": True}
    inputs = {"labels": labels, "image": image}
    found = tables_of("measure", inputs, params, chunks=chunks, spacing=(2, 1, 0.5))["table"]
    expected = [np.percentile(image[labels == k], [50, 0, 2.5, 100]) for k in found["label"]]
    columns = ["median", "percentile_0", "percentile_2.5", "percentile_100"]
    np.testing.assert_allclose(found[columns], expected, 1e-12, 1e-12)
    with np.errstate(invalid="ignore"):
        centres = np.array(ndimage.center_of_mass(image, labels, found["label"])) * (2, 1, 0.5)
    np.testing.assert_allclose(
        found[[f"centroid_weighted_{d}" for d in "zyx"]], centres, 1e-7, 1e-9
    )


def test_several_images_and_channels_share_one_table(rng):
    labels, (a, b) = blobs((20, 22)), rng.random((2, 20, 22))
    plain, of_b = ops.measure(labels, a), ops.measure(labels, b, median=True)
    table = ops.measure(labels, a, [b], names=["actin"], median=True, shape=True)
    assert [*table][: len(plain)] == [*plain]
    np.testing.assert_array_equal(table["median_actin"], of_b["median"])
    both = xr.DataArray([a, b], {"c": ["DAPI", "GFP"]}, ("c", "y", "x"))
    wide = ops.measure(labels, both, channels="columns")
    np.testing.assert_array_equal(
        [wide["mean_DAPI"], wide["mean_GFP"]], [plain["mean"], of_b["mean"]]
    )


@pytest.mark.parametrize("shape", [(6, 7), (4, 6, 7)])
def test_no_objects_give_every_column_and_no_row(shape):
    params = {"shape": True, "median": True, "weighted_centroid": True}
    empty, full = (
        tables_of(
            "measure", {"labels": np.full(shape, k, "uint32"), "image": np.ones(shape)}, params
        )
        for k in (0, 1)
    )
    assert len(empty["table"]) == 0 and empty["table"].dtypes.equals(full["table"].dtypes)


@pytest.mark.parametrize(
    ("images", "params", "words"),
    [
        (None, {"median": True}, "need an image"),
        ([np.eye(3)], {"names": ["a", "b"]}, "one name for each"),
        ([np.eye(3)] * 2, {"names": ["a", "a"]}, "the same name"),
    ],
)
def test_options_that_do_not_fit_the_images_are_refused(images, params, words):
    with pytest.raises(gfflow.GraphError, match=words):
        ops.measure(np.eye(3, dtype=int), None, images, **params)
