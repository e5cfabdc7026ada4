import numpy as np
from scipy import ndimage

from gfflow import ops
from label_images import tables_of


def test_the_extremes_of_each_label_equal_scipy(rng):
    image, labels = rng.normal(size=(6, 9, 10)), rng.integers(0, 4, (6, 9, 10))
    table = tables_of("extrema", {"image": image, "labels": labels}, chunks=4)["table"]
    low, high, *places = ndimage.extrema(image, labels, [1, 2, 3])
    np.testing.assert_array_equal(table[["label", "min", "max"]].T, [[1, 2, 3], low, high])
    for name, expected in zip(("min", "max"), places, strict=True):
        np.testing.assert_array_equal(table[[f"{name}_index_{dim}" for dim in "zyx"]], expected)


def test_no_objects_give_an_empty_table():
    table = ops.extrema(np.eye(3), np.zeros((3, 3), bool))
    assert [len(column) for column in table.values()] == [0] * 7
