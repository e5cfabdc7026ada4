"""What a source finds out through those that it wraps: changes, memory, and fingerprints."""

import pickle
import tracemalloc
from collections import Counter

import cloudpickle
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

import gfflow
from gfflow.core import boxes
from gfflow.io.files.changes import InputChanged, Watched, read_as_opened
from gfflow.io.filled import filled_voxels
from gfflow.io.readers.formats.tiff import pages
from gfflow.io.source import Source
from reading import counted, opened


class Sum(Source):
    """A wrapper that says nothing of what it wraps."""

    def __init__(self, left, right):
        self.left, self.right, self.spec = left, right, left.spec

    def read(self, region):
        return self.left.read(region) + self.right.read(region)

    def fingerprint(self):
        return self.left.fingerprint() + self.right.fingerprint()


@pytest.mark.parametrize("changed", ["array", "a.npy", "a.zarr"])
def test_a_change_is_seen_through_any_wrapper(tmp_path, changed):
    array = counted(6, 7)
    np.save(tmp_path / "a.npy", array)
    stored = zarr.create_array(tmp_path / "a.zarr", data=array)
    files = Sum(opened(tmp_path / "a.npy"), opened(tmp_path / "a.zarr"))
    watched = Watched("image", Sum(files, opened(array)))
    watched.check()
    if changed == "a.npy":
        np.save(tmp_path / "a.npy", array.astype("f4"))
    else:
        (array if changed == "array" else stored)[0, 0] = 999
    with pytest.raises(InputChanged):
        watched.check()


def test_an_old_header_is_not_used_through_any_wrapper(tmp_path):
    np.save(path := tmp_path / "a.npy", counted(6, 7))
    source = Sum(opened(counted(6, 7)), opened(path))
    np.save(path, counted(6, 7, dtype="f4"))
    with pytest.raises(gfflow.InputError, match="has changed since it was opened"):
        read_as_opened(source, boxes.whole((6, 7)))


def test_calibrated_slices_do_not_each_keep_their_decoded_strip(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "LARGE_BYTES", 1000)
    plane, line = counted(500, 500), {"cf": 0, "c0": 1.0, "c1": 2.0}
    for z in range(20):
        how = {"compression": "lzw", "rowsperstrip": 500, "imagej": True, "metadata": line}
        tifffile.imwrite(tmp_path / f"{z}.tif", plane, **how)
    source = opened(tmp_path)
    source.read(boxes.whole((1, 2, 2)))
    tracemalloc.start()
    try:
        corner = source.read(boxes.whole((20, 2, 2)))
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(corner[19], 1 + 2 * plane[:2, :2])
    assert kept < 4 * plane.nbytes


class Elsewhere:
    """A `map` that runs a pickled copy of the function, last item first."""

    def __init__(self):
        self.items = []

    def __call__(self, function, items):
        self.items += items
        function, items = pickle.loads(cloudpickle.dumps((function, items)))
        return [function(item) for item in reversed(items)][::-1]


computed = []


def noted(block, block_id=None):
    computed.append(block_id)
    return block


def in_dask(array, chunks):
    return da.from_array(array, chunks).map_blocks(noted, meta=array[(slice(0),) * array.ndim])


WRAPPINGS = {
    "as it is": lambda array: opened(array),
    "transposed": lambda array: opened(array, axes="xyc"),
    "sliced by Dask": lambda array: opened(array[:, 250:, 70:]),
    "cropped": lambda array: opened(array, region="y=250:1150,x=70:"),
    "cropped twice": lambda array: opened(opened(array, region="y=150:"), region="y=100:"),
    "one channel": lambda array: opened(array, axes="cyx", channel=1),
    "another port type": lambda array: opened(opened(array), "mask"),
    "the filled voxels": lambda array: filled_voxels(opened(array, nan=0, region="x=70:")),
    "watched": lambda array: Watched("image", opened(array)),
}


@pytest.mark.parametrize("name", WRAPPINGS)
def test_each_chunk_of_a_dask_array_is_hashed_once_and_through_the_map(name):
    array = counted(2, 1200, 1500, dtype="f4")
    source = WRAPPINGS[name](in_dask(array, (1, 400, 500)))
    expected, elsewhere = source.fingerprint(), Elsewhere()
    computed.clear()
    assert source.fingerprint_on(lambda function, items: ["" for _ in items]) != expected
    assert not computed
    assert source.fingerprint_on(elsewhere) == expected
    assert set(Counter(computed).values()) == {1}
    assert 1 < len(elsewhere.items) < len(computed)
    array[1, 1100, 1499] = np.nan if name == "the filled voxels" else 0.5
    assert WRAPPINGS[name](in_dask(array, (1, 400, 500))).fingerprint() != expected


def test_small_and_empty_chunks_make_one_item():
    elsewhere = Elsewhere()
    opened(da.from_array(counted(64, 64), ((0, 32, 0, 32), 8))).fingerprint_on(elsewhere)
    assert len(elsewhere.items) == 1


@pytest.mark.parametrize("how", [{}, {"region": "y=1:"}])
def test_files_and_arrays_in_memory_are_hashed_where_they_are(tmp_path, how):
    np.save(tmp_path / "a.npy", array := counted(6, 7))
    np.save(tmp_path / "b.npy", array)
    for given in (array, tmp_path / "a.npy", tmp_path, zarr.create_array({}, data=array)):
        source, elsewhere = Watched("image", opened(given, **how)), Elsewhere()
        assert source.fingerprint_on(elsewhere) == source.fingerprint()
        assert not elsewhere.items
