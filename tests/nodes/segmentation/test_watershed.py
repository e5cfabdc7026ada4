import numpy as np
import pytest
from scipy import ndimage
from skimage import data, filters, morphology, segmentation

import gfflow
from support import apply, one_op

cuts = pytest.mark.parametrize(
    ("shape", "chunks"), [((37, 41), (16, 9)), ((9, 20), (1, 7)), ((9, 13, 14), (4, 8, 5))]
)


def scattered(rng, shape, count):
    markers = np.zeros(shape, "int32")
    markers.flat[rng.choice(markers.size, count, replace=False)] = np.arange(1, count + 1)
    return markers


def flood(image, markers, mask=None, connectivity=1, **how):
    inputs = {"image": image, "markers": markers} | ({} if mask is None else {"mask": mask})
    return apply("watershed", inputs, {"connectivity": connectivity}, **how)


def spiral(size):
    """A corridor one voxel wide that winds from a corner to the middle, in order."""
    path, step = [(0, 0)], (0, 1)
    for length in [size - 1, *np.repeat(np.arange(size - 1, 0, -2), 2)]:
        for _ in range(length):
            path.append((path[-1][0] + step[0], path[-1][1] + step[1]))
        step = (step[1], -step[0])
    return tuple(np.array(path).T)


@cuts
@pytest.mark.parametrize("connectivity", [1, 3])
def test_watershed_of_distinct_heights_matches_scikit_image(rng, shape, chunks, connectivity):
    image = rng.standard_normal(shape).astype("float32")
    markers, mask = scattered(rng, shape, 12), rng.random(shape) < 0.8
    found = flood(image, markers, mask, connectivity, chunks=chunks)
    expected = segmentation.watershed(image, markers, min(connectivity, len(shape)), mask=mask)
    np.testing.assert_array_equal(found, expected)


@cuts
@pytest.mark.parametrize("connectivity", [1, 2])
def test_watershed_of_plateaus_is_the_same_for_every_chunking(rng, shape, chunks, connectivity):
    image, markers = rng.integers(0, 3, shape, "uint8"), scattered(rng, shape, 5)
    whole = flood(image, markers, None, connectivity)
    assert whole.all()
    np.testing.assert_array_equal(flood(image, markers, None, connectivity, chunks=chunks), whole)


@pytest.mark.parametrize("chunks", [None, (5, 16), (2, 7)])
def test_a_plateau_on_a_seam_is_split_halfway(chunks):
    image, markers = np.ones((5, 32), "uint8"), np.zeros((5, 32), "uint8")
    image[:, :4] = image[:, 24:] = 0
    markers[2, 0], markers[2, 31] = 1, 2
    assert (flood(image, markers, chunks=chunks) == np.repeat([1, 2], [14, 18])).all()


def test_a_spiral_basin_through_many_chunks():
    path = spiral(21)
    image, markers = np.full((21, 21), 9, "uint8"), np.zeros((21, 21), "uint8")
    image[path] = 0
    image[path[0][2], path[1][2]] = 5
    markers[0, 0], markers[path[0][-1], path[1][-1]] = 1, 2
    found = flood(image, markers, chunks=6)
    assert (found[path][3:] == 2).all() and (found[path][:2] == 1).all()
    np.testing.assert_array_equal(found, flood(image, markers))


def real_cases():
    coins = data.coins()
    slope = filters.sobel(coins.astype("float32"))
    levels = 1 * (coins < 30) + 2 * (coins > 150)
    yield slope, levels, None
    yield np.rint(slope).astype("uint8"), levels, None
    mask = ndimage.binary_fill_holes(coins > 100)
    depth = -ndimage.distance_transform_edt(mask).astype("float32")
    yield depth, ndimage.label(morphology.h_minima(depth, 1), np.ones((3, 3)))[0], mask


def test_watershed_agrees_with_scikit_image_on_a_photograph():
    for image, markers, mask in real_cases():
        expected = segmentation.watershed(image, markers, mask=mask)
        assert np.mean(flood(image, markers, mask, chunks=200) == expected) >= 0.98


def test_watershed_resumes_from_stored_values(rng, tmp_path):
    image, markers = rng.random((20, 20)), scattered(rng, (20, 20), 3)
    found = flood(image, markers, chunks=10, cache=tmp_path)
    np.testing.assert_array_equal(found, segmentation.watershed(image, markers))


def test_watershed_with_no_marker_is_empty(rng):
    assert not flood(rng.random((8, 8)), np.zeros((8, 8), "uint8"), chunks=4).any()


def test_a_mask_of_markers_is_labelled_first(rng):
    image, seeds = rng.random((12, 12)), rng.random((12, 12)) < 0.05
    graph = gfflow.load(one_op("watershed", {"image": "image", "markers": "mask"}))
    found = graph.run({"image": image, "markers": seeds}, cache=None)["labels"]
    np.testing.assert_array_equal(found, segmentation.watershed(image, ndimage.label(seeds)[0]))


def test_negative_markers_are_refused():
    markers = np.zeros((6, 6), "int16")
    markers[4, 5] = -1
    with pytest.raises(gfflow.InputError, match=r"hold -1 at y=4, x=5\. Number them from 1"):
        flood(np.zeros((6, 6)), markers, chunks=3)


@cuts
@pytest.mark.parametrize("connectivity", [1, 2])
@pytest.mark.parametrize("depth", [0, 3])
def test_markers_are_the_minima_of_a_reconstruction(rng, shape, chunks, connectivity, depth):
    image = np.rint(ndimage.gaussian_filter(rng.normal(0, 20, shape), 1))
    around = ndimage.generate_binary_structure(len(shape), connectivity)
    filled = morphology.reconstruction(image + max(depth - 0.5, 0), image, "erosion", around)
    expected = ndimage.label(morphology.local_minima(filled, around), around)[0]
    params = {"depth": depth, "connectivity": connectivity}
    np.testing.assert_array_equal(apply("markers", image, params, chunks=chunks), expected)


@pytest.mark.parametrize(("shape", "chunks"), [((70, 90), (20, 16)), ((6, 36, 40), (6, 15, 14))])
@pytest.mark.parametrize("depth", [2, 6, 14])
def test_pools_that_are_wider_than_a_tile(rng, shape, chunks, depth):
    image = ndimage.gaussian_filter(rng.normal(size=shape), 2.5) + rng.normal(0, 0.02, shape)
    image, mask = np.rint(5 * image / image.std()), rng.random(shape) < 0.85
    around = ndimage.generate_binary_structure(len(shape), 1)
    walled = np.where(mask, image, 1000)
    filled = morphology.reconstruction(walled + depth - 0.5, walled, "erosion", around)
    expected = ndimage.label(morphology.local_minima(filled, around), around)[0]
    found = apply("markers", {"image": image, "mask": mask}, {"depth": depth}, chunks=chunks)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("depth", "count"), [(0, 2), (2, 2), (2.01, 1), (50, 1)])
def test_a_minimum_counts_if_it_is_as_deep_as_asked(depth, count):
    image = np.tile([9, 0, 5, 3, 9], (2, 1))
    assert apply("markers", image, {"depth": depth}).max() == count


@pytest.mark.parametrize("depth", [0, 100])
def test_each_component_of_the_mask_has_a_marker(depth):
    image, mask = np.tile(np.arange(9.0), (4, 1)), np.tile(np.arange(9) % 3 > 0, (4, 1))
    found = apply("markers", {"image": image, "mask": mask}, {"depth": depth}, chunks=2)
    assert found[0, 1::3].tolist() == [1, 2, 3] and not found[~mask].any()


def test_markers_from_two_levels():
    image = np.tile(np.arange(6.0), (2, 1))
    assert apply("markers", image, {"low": 1, "high": 3})[0].tolist() == [1, 0, 0, 0, 2, 2]


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"low": 1}, "low and high go together"),
        ({"low": 2, "high": 1}, "is above high"),
        ({"low": 1, "high": 2, "depth": 1}, "depth is for regional minima"),
    ],
)
def test_markers_refuses_a_mix_of_methods(params, words):
    with pytest.raises(gfflow.GraphError, match=words):
        apply("markers", np.zeros((4, 4)), params)
