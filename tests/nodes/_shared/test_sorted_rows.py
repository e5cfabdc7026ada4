"""Tables and meshes that are put together from sorted batches are those made in one piece."""

from functools import reduce

import numpy as np
import pytest
from scipy import ndimage

from gfflow.io import paging
from gfflow_nodes._shared.statistics import sorted_rows
from gfflow_nodes.surfaces import welding
from support import apply


def shrink(monkeypatch):
    sizes = {"LOOSE_BYTES": 1500, "PAGE_BYTES": 800, "RANGE_BYTES": 2400, "_KEPT_PAGES": 2}
    for name, size in sizes.items():
        monkeypatch.setattr(sorted_rows, name, size)
    monkeypatch.setattr(welding, "_PAGE_ROWS", 100)
    monkeypatch.setattr(paging, "PAGE_ROWS", 33)


@pytest.mark.parametrize("first", [-500, 2**64 - 1000])
def test_ranges_hold_every_row_once_and_stay_small(monkeypatch, rng, first):
    shrink(monkeypatch)
    dtype = np.int64 if first < 0 else np.uint64
    keys = [np.sort(rng.integers(1000, size=n)).astype(dtype) + first for n in range(0, 400, 20)]
    parts = [sorted_rows.gathered({"key": each, "twice": np.stack([each] * 2)}) for each in keys]
    total = reduce(lambda a, b: sorted_rows.merged(a, b, sorted_rows.in_order), parts)
    ranges = list(sorted_rows.in_ranges(total, sorted_rows.in_order))
    found = np.concatenate([rows["twice"][1] for rows in ranges])
    np.testing.assert_array_equal(found, np.sort(np.concatenate(keys)), strict=True)
    assert sum(len(set(rows["key"])) for rows in ranges) == len(set(found))
    assert max(len(rows["key"]) for rows in ranges) <= 200


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_table_of_objects(monkeypatch, rng, is_shuffled):
    image = rng.random((48, 60), "float32")
    labels, count = ndimage.label(image > 0.55)
    if is_shuffled:
        labels = np.append(0, rng.integers(1, count, count))[labels]
    inputs = {"labels": labels.astype("uint32"), "image": image}
    params = {"shape": True, "median": True, "weighted_centroid": True}
    expected = apply("measure", inputs, params).item()
    shrink(monkeypatch)
    found = apply("measure", inputs, params, chunks=(16, 30)).item()
    assert found.dtypes.to_dict() == expected.dtypes.to_dict()
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(("op", "shape"), [("contours", (30, 40)), ("isosurface", (9, 10, 12))])
def test_a_mesh(monkeypatch, rng, tmp_path, op, shape):
    inputs = {"image": rng.random(shape, "float32"), "mask": rng.random(shape) < 0.95}
    expected = apply(op, inputs, {"level": 0.5}).item()
    shrink(monkeypatch)
    found = apply(op, inputs, {"level": 0.5}, chunks=shape[0] // 2 + 1, cache=tmp_path).item()
    np.testing.assert_array_equal(found.vertices, expected.vertices, strict=True)
    np.testing.assert_array_equal(found.faces, expected.faces, strict=True)
