import numpy as np
import pytest
from scipy import ndimage
from skimage import measure, morphology

from gfflow import ops
from label_images import tables_of
from support import apply


def topology(mask):
    framed = np.pad(mask, 1)
    pieces = ndimage.label(framed, np.ones((3,) * mask.ndim))[1], ndimage.label(~framed)[1]
    return *pieces, measure.euler_number(framed, mask.ndim)


@pytest.mark.parametrize(("sigma", "level"), [(0, 0), (2, 0), (25, -0.8)])
def test_in_2d_it_equals_scikit_image(rng, sigma, level):
    smooth = ndimage.gaussian_filter(rng.normal(size=(150, 170)), sigma)
    mask = smooth - smooth.mean() > level * smooth.std()
    np.testing.assert_array_equal(
        apply("skeletonize", mask, chunks=50), morphology.skeletonize(mask)
    )


@pytest.mark.parametrize("sigma", [0, 2])
def test_in_3d_it_keeps_the_topology_for_every_chunking(rng, sigma):
    mask = ndimage.gaussian_filter(rng.normal(size=(46, 23, 45)), sigma) > 0
    skeleton = ops.skeletonize(mask)
    assert topology(skeleton) == topology(mask)
    assert not (skeleton & ~mask).any()
    np.testing.assert_array_equal(apply("skeletonize", mask, chunks=22), skeleton)


def test_in_3d_a_branched_tube_gives_its_centre_lines():
    lines = np.zeros((30, 50, 50), bool)
    steps = np.arange(18)
    lines[15, 25, 6:26] = lines[15 + steps // 2, 25 + steps, 25 + steps] = True
    lines[15, 25 - steps, 25 + steps // 2] = True
    mask = ndimage.distance_transform_edt(~lines) <= 3.5
    skeleton = ops.skeletonize(mask)
    for other in (lines, morphology.skeletonize(mask)):
        assert ndimage.distance_transform_edt(~other)[skeleton].mean() < 0.7
    table = ops.measure_skeleton(skeleton)
    assert (table["ends"].tolist(), table["junctions"].tolist()) == ([3], [1])


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("section", [(2, 2), (4, 4), (1, 2), (2, 5)])
def test_a_bar_of_even_width_keeps_its_length(axis, section):
    bar = np.moveaxis(np.pad(np.ones((30, *section), bool), 2), 0, axis)
    table = ops.measure_skeleton(ops.skeletonize(bar))
    assert table["ends"].tolist() == [2]
    assert 23 <= table["length"][0] <= 31


def table_of(inputs, **how):
    return tables_of("measure_skeleton", inputs, **how)["table"].to_dict("list")


@pytest.mark.parametrize("chunks", [4, 99])
def test_lengths_ends_and_junctions_of_known_figures(chunks):
    skeleton = np.zeros((12, 24), bool)
    skeleton[2, :7] = skeleton[:6, 3] = True  # a cross
    skeleton[1:5, 10:14] = True  # a ring
    skeleton[2:4, 11:13] = False
    skeleton[range(7, 12), range(19, 24)] = True  # a diagonal
    skeleton[10, 2] = True
    table = table_of(skeleton, spacing=(3, 4), chunks=chunks)
    assert table["length"] == [6 * 4 + 5 * 3, 2 * (9 + 12), 4 * 5, 0]
    assert table["count"] == [12, 12, 5, 1]
    assert (table["ends"], table["junctions"]) == ([4, 0, 2, 0], [1, 0, 0, 0])


def test_junction_voxels_that_touch_across_a_seam_count_once():
    skeleton = np.zeros((7, 8), bool)
    skeleton[3] = skeleton[:3, 3] = skeleton[4:, 4] = True
    assert table_of(skeleton, chunks=4)["junctions"] == [1]


def test_each_label_gets_its_own_part_of_the_skeleton():
    skeleton, labels = np.zeros((3, 9), bool), np.array([[7] * 4 + [2] * 5] * 2 + [[5] * 9])
    skeleton[0] = True
    table = table_of({"skeleton": skeleton, "labels": labels})
    assert (table["label"], table["length"], table["ends"]) == ([2, 5, 7], [4, 0, 3], [2, 0, 2])


def test_no_objects_give_an_empty_table():
    table = ops.measure_skeleton(ops.skeletonize(np.zeros((4, 5, 6), bool)))
    assert {name: len(column) for name, column in table.items()} == dict.fromkeys(
        ["label", "count", "length", "ends", "junctions"], 0
    )
