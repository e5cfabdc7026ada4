"""Tables of regions, profiles and overlaps."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage.measure import regionprops_table

import gfflow
from support import apply, one_op


def table_of(*arguments, **how):
    return apply(*arguments, **how).item()


@pytest.mark.parametrize("chunks", [None, (4, 5, 7)])
def test_measure_matches_scikit_image(rng, chunks):
    labels = 1000 * ndimage.label(rng.random((9, 14, 15)) < 0.3)[0]
    image, spacing = rng.normal(1e6, 1, labels.shape), (2, 0.5, 0.25)
    found = table_of("measure", {"labels": labels, "image": image}, chunks=chunks, spacing=spacing)
    names = {"label": "label", "count": "num_pixels", "size": "area"}
    names |= {name: f"intensity_{name}" for name in ("mean", "std", "min", "max")}
    expected = regionprops_table(
        labels, image, [*names.values(), "centroid", "bbox"], spacing=spacing
    )
    for k, dim in enumerate("zyx"):
        names |= {f"centroid_{dim}": f"centroid-{k}", f"start_{dim}": f"bbox-{k}"}
        names[f"stop_{dim}"] = f"bbox-{k + 3}"
    assert {*found} == {*names, "sum"}
    for ours, theirs in names.items():
        np.testing.assert_allclose(found[ours], expected[theirs], rtol=1e-7, err_msg=ours)
    np.testing.assert_allclose(found["sum"], ndimage.sum_labels(image, labels, found["label"]))


def test_measure_labels_a_mask_and_places_it_by_its_coordinates():
    mask = xr.DataArray(np.zeros((4, 6), bool), {"y": 10 + np.arange(4.0), "x": np.arange(6) / 2})
    mask[0, :2] = mask[2:, 5] = True
    found = gfflow.load(one_op("measure", {"labels": "mask"})).run(mask, chunks=3, cache=None)
    assert found["table"].item().to_dict("list") == {
        "label": [1, 2],
        "count": [2, 2],
        "size": [1, 1],
        "centroid_x": [0.25, 2.5],
        "centroid_y": [10, 12.5],
        "start_y": [0, 2],
        "stop_y": [1, 4],
        "start_x": [0, 5],
        "stop_x": [2, 6],
    }


def test_measure_of_nothing_has_columns_and_no_rows():
    inputs = {"labels": np.zeros((4, 4), "uint8"), "image": np.ones((4, 4))}
    found = table_of("measure", inputs, chunks=2)
    assert len(found) == 0 and {"label", "centroid_x", "std"} <= {*found}


def test_profile_interpolates_along_a_line_through_chunks(rng):
    image, start, end = rng.random((7, 9, 11)), (0, 8, 0.5), (6, 0, 10)
    params = {"start": start, "end": end, "samples": 25}
    found = table_of("profile", image, params, chunks=3, spacing=(2, 1, 1))
    points = np.linspace(start, end, 25)
    np.testing.assert_allclose(found["value"], ndimage.map_coordinates(image, points.T, order=1))
    np.testing.assert_allclose(found[["z", "y", "x"]], points * (2, 1, 1))
    np.testing.assert_allclose(found["distance"], np.linspace(0, np.linalg.norm((12, 8, 9.5)), 25))


def test_profile_defaults_to_the_middle_row(rng):
    image = rng.random((5, 50))
    np.testing.assert_allclose(table_of("profile", image, chunks=4)["value"], image[2])


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"start": [0, 0]}, "start and end go together"),
        ({"start": [0, 0], "end": [1, 1, 1]}, "end needs an index for each of y, x"),
        ({"start": [0, 4], "end": [1, 1]}, "start lies outside the image: x is 4"),
    ],
)
def test_profile_refuses_a_line_that_is_not_in_the_image(params, words):
    with pytest.raises(gfflow.GraphError, match=words):
        apply("profile", np.zeros((4, 4)), params)


@pytest.mark.parametrize(("a", "b", "expected"), [(4, 6, 0.8), (0, 3, 0), (0, 0, 1)])
def test_dice(a, b, expected):
    ramp = np.arange(12).reshape(3, 4)
    assert apply("dice", {"mask": ramp < a, "reference": ramp < b}, chunks=2) == expected
