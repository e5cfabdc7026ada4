"""A mask counts alike in every kind of array: it is refused, or filled by `nan=`."""

from importlib.metadata import EntryPoint

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

import gfflow
from gfflow.core import boxes
from gfflow.io.filled import filled_voxels
from gfflow.io.readers import other_packages
from reading import counted, opened, refusal


class Variable(xr.backends.BackendArray):
    """As in netCDF: a slice is a masked array, but converting all of it gives the bare values."""

    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, index):
        return self.array[getattr(index, "tuple", index)]

    def __array__(self, dtype=None, copy=None):
        return self.array.data


def in_dask(array):
    return da.from_array(array, (3, 4))


def with_plain_meta(array):
    return in_dask(array).map_blocks(lambda block: block, meta=np.empty((0, 0), array.dtype))


KINDS = {
    "NumPy": lambda array: array,
    "Dask": in_dask,
    "Dask with a plain meta": with_plain_meta,
    "a DataArray of Dask": lambda array: xr.DataArray(with_plain_meta(array.T), dims=("x", "y")),
    "a DataArray on disk": lambda a: xr.DataArray(
        xr.Variable(("y", "x"), LazilyIndexedArray(Variable(a)))
    ),
    "a list": list,
    "a list of Dask arrays": lambda array: [*in_dask(array)],
    "netCDF": Variable,
    "a list of netCDF": lambda array: tuple(map(Variable, array)),
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
each_dtype = pytest.mark.parametrize("dtype", ["f4", "f8", "u1", "i4"])


def masked(dtype, *places):
    array = np.ma.masked_array(counted(7, 9, dtype=dtype), np.zeros((7, 9), bool))
    for place in places:
        array[place] = np.ma.masked
    return array


def whole(source):
    return source.read(boxes.whole(source.spec.grid.shape))


@each_kind
@each_dtype
def test_a_masked_voxel_is_refused_or_filled(kind, dtype):
    array = masked(dtype, (6, 8), (4, 0))
    assert "has masked values. Fill them, or give nan=" in refusal(kind(array))
    source = opened(kind(array), nan=-0.5)
    assert source.spec.dtype == np.result_type(dtype, "f4")
    np.testing.assert_array_equal(whole(source), np.where(array.mask, -0.5, array.data))
    np.testing.assert_array_equal(whole(filled_voxels(source)), array.mask)


@each_kind
@each_dtype
@pytest.mark.parametrize("nan", [None, 0])
def test_an_empty_mask_changes_nothing(kind, dtype, nan):
    array = masked(dtype)
    np.testing.assert_array_equal(whole(opened(kind(array), nan=nan)), array.data, strict=True)


@each_kind
def test_the_fingerprint_follows_the_mask(kind):
    arrays = masked("f4"), masked("f4", (6, 8)), masked("f4", (6, 7))
    assert len({opened(kind(array), nan=0).fingerprint() for array in arrays}) == 3
    with pytest.raises(gfflow.InputError, match="masked values"):
        opened(kind(arrays[1])).fingerprint()


@pytest.mark.parametrize("kind", ["NumPy", "Dask with a plain meta", "a DataArray of Dask"])
def test_running_and_saving(kind, tmp_path):
    array, path = masked("i2", (6, 8)), tmp_path / "a.npy"
    given = KINDS[kind](array)
    with pytest.raises(gfflow.InputError, match="masked values"):
        gfflow.ops.negate(given)
    with pytest.raises(gfflow.InputError, match="masked values"):
        gfflow.save(given, path)
    assert not [*tmp_path.iterdir()]
    gfflow.save(given, path, nan=-1)
    np.testing.assert_array_equal(np.load(path), array.filled(-1).astype("f4"), strict=True)


@pytest.mark.parametrize("kind", ["NumPy", "Dask"])
def test_a_mask_that_xarray_has_turned_into_nan(kind):
    array = masked("i2", (6, 8))
    given = xr.DataArray(KINDS[kind](array))
    with pytest.raises(gfflow.InputError, match="holds nan at y=6, x=8"):
        gfflow.ops.negate(given)
    np.testing.assert_array_equal(whole(opened(given, nan=-1)), array.filled(-1))


def test_lists_in_a_list():
    array = masked("u1", (6, 8))
    assert "masked values" in refusal([[*array.data], [*array]])
    filled = whole(opened([[*array.data], [*array]], nan=200))
    np.testing.assert_array_equal(filled, [array.data, array.filled(200)])


def test_a_mask_on_the_later_chunks_alone():
    def late(block, block_id=None):
        return np.ma.masked_greater(block, -1) if block_id == (2, 2) else block

    for dtype in ("f4", "i2"):
        array = counted(7, 9, dtype=dtype)
        given = in_dask(array).map_blocks(late, meta=array[:0, :0])
        assert "give nan=" in refusal(given)
    assert '.astype("float32")' in refusal(given, nan=0)
    array[6, 8] = 0
    np.testing.assert_array_equal(whole(opened(given.astype("float32"), nan=0)), array)


def read_masked(path):
    return Variable(masked("i2", (6, 8)))


def test_a_reader_of_another_package(monkeypatch, tmp_path):
    entry = EntryPoint("cam", f"{__name__}:read_masked", other_packages.GROUP)
    monkeypatch.setattr(other_packages, "_entries", lambda: {"cam": entry})
    (path := tmp_path / "a.cam").write_text("any")
    assert "a.cam has masked values" in refusal(path)
    np.testing.assert_array_equal(whole(opened(path, nan=-1)), masked("i2", (6, 8)).filled(-1))
