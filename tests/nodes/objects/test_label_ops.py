"""Ops on label images, against scikit-image, SciPy and plain loops."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage
from skimage import segmentation

import gfflow
from gfflow import ops
from label_images import HUGE, blobs, tables_of
from support import apply, one_op

IMAGES = [((40, 45), (1, 1), (9, 13)), ((40, 45), (0.75, 0.5), 16), ((9, 20, 22), (2, 1, 1), 7)]
TWO = np.pad([[True, True, False, True]], 1)


@pytest.mark.parametrize(("shape", "spacing", "chunks"), IMAGES)
@pytest.mark.parametrize("distance", [0, 5, 100])
def test_expand_labels_matches_scikit_image_even_in_ties(shape, spacing, chunks, distance):
    labels = blobs(shape)
    labels[labels % 4 > 0] = 0
    params = {"distance": distance, "physical": True}
    found = apply("expand_labels", labels, params, spacing=spacing, chunks=chunks)
    np.testing.assert_array_equal(found, segmentation.expand_labels(labels, distance, spacing))


@pytest.mark.parametrize(("shape", "spacing", "chunks"), IMAGES)
@pytest.mark.parametrize("distance", [0, 1, 2.5])
def test_shrink_labels_erodes_each_object(shape, spacing, chunks, distance):
    labels = segmentation.expand_labels(blobs(shape), 2)
    depth = sum(ndimage.distance_transform_edt(labels == k, spacing) for k in np.unique(labels))
    params = {"distance": distance, "physical": True}
    found = apply("shrink_labels", labels, params, spacing=spacing, chunks=chunks)
    np.testing.assert_array_equal(found, labels * (depth > distance))


@pytest.mark.parametrize("shape", [(40, 45), (9, 20, 22)])
@pytest.mark.parametrize("mode", ["thick", "inner", "outer"])
def test_find_boundaries_matches_scikit_image(shape, mode):
    labels = blobs(shape)
    for connectivity in (1, len(shape)):
        found = apply("find_boundaries", labels, {"mode": mode, "connectivity": connectivity})
        np.testing.assert_array_equal(
            found, segmentation.find_boundaries(labels, connectivity, mode)
        )


@pytest.mark.parametrize(("shape", "buffer"), [((40, 45), 0), ((40, 45), 9), ((16, 30, 32), 1)])
def test_clear_border_matches_scikit_image(shape, buffer):
    labels = blobs(shape)
    found = apply("clear_border", labels, {"buffer_size": buffer}, chunks=8)
    np.testing.assert_array_equal(found, segmentation.clear_border(labels, buffer))
    mask = ops.clear_border(labels % 3 == 1, buffer_size=buffer, connectivity=3)
    assert mask.dtype == bool
    np.testing.assert_array_equal(mask, segmentation.clear_border(labels % 3 == 1, buffer))


def test_clear_border_can_spare_the_top_and_bottom_of_a_stack():
    labels = np.tile([[0, 0, 0], [0, 1, 2], [0, 0, 0]], (3, 1, 1))
    np.testing.assert_array_equal(ops.clear_border(labels, axes="yx"), labels == 1)
    with pytest.raises(gfflow.GraphError, match='letters out of "zyx"'):
        ops.clear_border(labels, axes="t")


def test_largest_masked_and_renumbered_labels():
    labels = blobs((30, 35)) * 7
    largest = [k for k, _ in Counter(labels[labels > 0].tolist()).most_common(2)]
    found = apply("keep_largest", labels, {"count": 2}, chunks=8)
    np.testing.assert_array_equal(found, labels * np.isin(labels, largest))
    assert ops.keep_largest(TWO)[1].tolist() == [False, True, True, False, False, False]
    np.testing.assert_array_equal(
        ops.mask_labels(labels, labels > 30, invert=True), labels * (labels <= 30)
    )
    found = tables_of("relabel_sequential", labels, {"offset": 5}, chunks=8)
    expected, _, old = segmentation.relabel_sequential(labels, 5)
    np.testing.assert_array_equal(found["labels"], expected)
    np.testing.assert_array_equal(found["table"]["old_label"], np.asarray(old)[5:])


def test_a_table_keeps_and_paints_objects():
    labels = np.array([[1, 2, 3, 4, 0]] * 2)
    table = pd.DataFrame({"label": [3.0, 1, 2, 9], "value": [30, 10, np.nan, 90]})
    assert ops.keep_objects(labels, table)[0].tolist() == [1, 2, 3, 0, 0]
    assert ops.keep_objects(labels, table, column="value", low=30)[0].tolist() == [0, 0, 3, 0, 0]
    painted = ops.paint_objects(labels, table, column="value", background=-1)
    assert painted[0].tolist() == [10, -1, 30, -1, -1]
    with pytest.raises(gfflow.InputError, match="has 2 for the label 1"):
        ops.paint_objects(labels, {"label": [1, 1]}, column="label")
    with pytest.raises(gfflow.InputError, match=r'no column "area".* mean "size".* label, count'):
        ops.keep_objects(labels, ops.measure(labels), column="area", low=1)


def test_parents_cover_most_of_their_children():
    labels, parents = blobs((8, 20, 22)), blobs((8, 20, 22), seed=1)
    found = tables_of("find_parents", {"labels": labels, "parents": parents}, chunks=7)
    for label, parent, overlap in found["table"].itertuples(index=False):
        counts = np.bincount(parents[labels == label])
        counts[0] = 0
        assert (parent, overlap) == (counts.argmax(), counts.max() / np.sum(labels == label))
    assert found["table"]["label"].tolist() == np.unique(labels)[1:].tolist()
    children = Counter(found["table"]["parent"])
    assert found["counts"].values.tolist() == [[k, children[k]] for k in np.unique(parents)[1:]]


@pytest.mark.parametrize("connectivity", [1, 3])
def test_neighbours_are_those_that_a_dilation_meets(connectivity):
    labels, structure = blobs((8, 20, 22)), ndimage.generate_binary_structure(3, connectivity)
    found = tables_of("find_neighbors", labels, {"connectivity": connectivity}, chunks=7)
    met = {
        k: sorted({*labels[ndimage.binary_dilation(labels == k, structure)]} - {0, k})
        for k in np.unique(labels)[1:]
    }
    pairs = [[k, other] for k, others in met.items() for other in others if other > k]
    assert found["table"][["label", "neighbor"]].values.tolist() == pairs
    assert found["counts"].values.tolist() == [[k, len(others)] for k, others in met.items()]


def test_a_distance_takes_a_unit():
    labels, params = np.array([[1, 0, 0, 0, 0]] * 2, "uint32"), {"distance": "0.001mm"}
    assert apply("expand_labels", labels, params, spacing="0.5um")[0].tolist() == [1, 1, 1, 0, 0]


def test_contact_is_a_physical_length():
    labels = np.array([[1, 1, 2], [1, 2, 2], [1, 2, 2]], "uint32")
    found = tables_of("find_neighbors", labels, {"connectivity": 2}, spacing=(5, 0.5))
    assert found["table"]["contact_size"].tolist() == [3 * 5 + 0.5]


def results_of(labels):
    """What every op on labels gives: arrays of label numbers, and all else."""
    table = ops.measure(
        labels, np.arange(labels.size).reshape(labels.shape), shape=True, median=True
    )
    parents, neighbours = ops.find_parents(labels, labels[::-1]), ops.find_neighbors(labels)
    renumbered, mask = ops.relabel_sequential(labels), labels[::-1] != 0
    numbers = [
        ops.expand_labels(labels, distance=2),
        ops.shrink_labels(labels),
        ops.clear_border(labels),
        ops.keep_largest(labels),
        ops.mask_labels(labels, mask),
        ops.keep_objects(labels, table, column="size", low=9),
        ops.remove_small(labels, min_size=9).labels,
        ops.filter_table(table, column="label", high=int(labels.max()))["label"],
        ops.join_tables(table, parents.table)["parent"],
        neighbours.table["neighbor"],
        renumbered.table["old_label"],
    ]
    others = [renumbered.labels, ops.find_boundaries(labels, mode="outer"), table["solidity"]]
    others += [table["median"], ops.paint_objects(labels, table, column="size")]
    return numbers, [*others, parents.counts["children"], neighbours.counts["neighbors"]]


@pytest.mark.parametrize("first", [*HUGE, np.uint8(1), np.int16(-99)])
def test_label_numbers_survive_every_op(first):
    labels = blobs((20, 24))
    names = np.zeros(labels.max() + 1, first.dtype)
    names[1:] = first + np.arange(labels.max(), dtype=first.dtype)
    small, large = results_of(labels), results_of(names[labels])
    for expected, found in zip(
        [names[k] for k in small[0]] + small[1], large[0] + large[1], strict=True
    ):
        np.testing.assert_array_equal(found, expected, strict=True)


def test_large_numbers_survive_as_values():
    labels = np.array([[0, 2**24 + 1, 2**32 - 1]] * 2, "uint32")
    table = ops.measure(labels, labels, median=True)
    assert table["max"].tolist() == table["median"].tolist() == labels[0, 1:].tolist()
    np.testing.assert_array_equal(ops.paint_objects(labels, table, column="label"), labels)
    np.testing.assert_array_equal(ops.where(labels > 0, labels), labels)


def test_no_objects_give_empty_results():
    numbers, others = results_of(np.zeros((5, 6), "uint32"))
    assert not any(result.any() for result in numbers + others)


def test_a_mask_at_any_port_for_labels_is_labelled_first():
    assert ops.measure(TWO)["count"].tolist() == [2, 1]
    assert ops.find_parents(TWO, TWO).table["parent"].tolist() == [1, 2]
    assert ops.find_neighbors(TWO).counts["label"].tolist() == [1, 2]
    for labels in (
        ops.watershed(np.zeros(TWO.shape), TWO),
        ops.expand_labels(TWO),
        ops.shrink_labels(TWO, distance=0),
        ops.mask_labels(TWO, TWO),
        ops.relabel_sequential(TWO).labels,
        ops.keep_objects(TWO, {"label": [1, 2]}),
        ops.paint_objects(TWO, {"label": [1, 2]}, column="label"),
    ):
        assert labels[TWO].tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    "suffix", ["npy", "tif", "ome.tif", "nii.gz", "nrrd", "png", "h5", "zarr", "ome.zarr"]
)
def test_a_saved_mask_is_labelled_first_too(tmp_path, suffix):
    path = tmp_path / f"mask.{suffix}"
    gfflow.save(TWO, path)
    table = gfflow.load(one_op("measure", {"labels": "labels"})).run(path, cache=None)["table"]
    assert table.item()["count"].tolist() == ops.measure(path)["count"].tolist() == [2, 1]


def test_a_palette_of_pure_colours_holds_labels(tmp_path):
    picture = Image.fromarray(np.array([[1, 1, 2, 0]] * 2, "uint8"))
    picture.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0])
    picture.save(tmp_path / "labels.png")
    assert ops.measure(tmp_path / "labels.png")["count"].tolist() == [4, 2]


def test_a_mask_of_255_that_does_not_say_so_gets_a_warning():
    with pytest.warns(UserWarning, match=r'only label is 255.* put "label" before'):
        ops.measure(TWO * np.uint8(255))


def test_labels_stay_labels_at_a_port_for_masks(tmp_path):
    labels = np.array([[5, 5, 6, 0, 7]] * 2, "uint32")
    assert ops.remove_small(labels, min_size=3).labels[0].tolist() == [5, 5, 0, 0, 0]
    assert ops.remove_small(1 * (labels > 0), min_size=3).labels[0].tolist() == [1, 1, 1, 0, 0]
    gfflow.load(one_op("keep_largest", {"labels": "labels"})).run(
        labels, params={"it.count": 3}, to=tmp_path / "labels.zarr", cache=None
    )
    kept = ops.remove_small(tmp_path / "labels.zarr", min_size=3).labels
    assert kept.values[0].tolist() == [5, 5, 0, 0, 0]


def test_a_table_of_a_time_series_applies_frame_by_frame_in_a_direct_call():
    frames = np.array([[[1, 1, 0, 2]] * 2, [[0] * 4] * 2, [[1, 0, 2, 2]] * 2])
    series = gfflow.open(frames, axes="tyx")
    table = ops.measure(series)
    kept = ops.keep_objects(series, table, column="size", low=3)
    assert kept.values[:, 0].tolist() == [[1, 1, 0, 0], [0] * 4, [0, 0, 2, 2]]
    painted = ops.paint_objects(series, table, column="size")
    assert painted.values[:, 0].tolist() == [[4, 4, 0, 2], [0] * 4, [2, 0, 4, 4]]
    with pytest.raises(gfflow.InputError, match='several values in the column "t"'):
        ops.keep_objects(frames[0], table, column="size", low=3)


@pytest.mark.parametrize("dtype", ["int8", "int64"])
@pytest.mark.parametrize("rows", [[0, 3, 100], [3, 255], [-1, 3]])
def test_painting_is_the_same_for_dense_and_sparse_numbers(dtype, rows):
    labels = np.tile(np.array([-1, 0, 3, 100, 127], dtype), (60, 1))
    found = ops.paint_objects(labels, {"label": rows, "v": rows}, column="v", background=0.5)
    assert found[0].tolist() == [n if n and n in rows else 0.5 for n in labels[0].tolist()]


@pytest.mark.parametrize("op", [ops.clear_border, ops.keep_largest])
@pytest.mark.parametrize("value", [1, 255])
def test_a_mask_of_integers_is_not_taken_for_one_object_in_silence(op, value):
    with pytest.warns(UserWarning, match=f"only label is {value}"):
        op(TWO[:, 1:] * np.uint8(value))
