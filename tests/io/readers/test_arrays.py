"""Arrays that the caller holds, and the options that apply to every input."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import gfflow
from gfflow.io.readers.samples import SAMPLES
from gfflow.io.source import ArraySource
from reading import counted, holds, opened, refusal


@pytest.mark.parametrize(
    ("dtype", "read_as"), [(">i2", "i2"), (">f8", "f8"), ("f2", "f4"), ("u8", "u8"), ("?", "?")]
)
def test_any_real_dtype_and_layout_is_read_natively(dtype, read_as):
    array = counted(6, 7, 16, dtype=dtype)[::-1, :, ::2].transpose(0, 2, 1)
    source = holds(array, array, "zyx")
    assert source.spec.dtype == np.dtype(read_as)
    assert source.fingerprint() == opened(array.astype(read_as, order="C")).fingerprint()
    assert isinstance(source, ArraySource)


def test_a_broadcast_array_is_not_touched():
    for dtype in ("uint16", "float16"):
        huge = np.broadcast_to(np.zeros((), dtype), (16384,) * 3)
        assert opened(huge, "image", nan=0, axes="xyz").spec.shape == huge.shape


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.ones((3, 3), complex), "magnitude"),
        (np.ones((3, 3), object), "not real numbers"),
        (np.ones((0, 3)), "none empty"),
        (np.ones(5), "two or more axes"),
        (np.float32(1), "two or more axes"),
        (np.ones((2, 3, 4, 5)), 'axes="czyx"'),
        ([[1, 2], [3]], "no array of numbers"),
        (None, "Give a path"),
        (np.ma.masked_equal(np.eye(3), 1), "masked values"),
        (xr.Dataset({"a": (("y", "x"), np.eye(2)), "b": (("y", "x"), np.eye(2))}), "a, b"),
    ],
)
def test_what_is_no_image_is_refused(given, words):
    assert words in refusal(given)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": "yx"}, "names 2 axes"),
        ({"axes": "zyy"}, "each axis once"),
        ({"axes": "tcx"}, "two or three of z, y and x"),
        ({"spacing": (1, 2)}, "spatial axes of The array are z, y, x"),
        ({"spacing": (1, 0, 2)}, "positive numbers"),
        ({"spacing": "1,two,3"}, "positive numbers"),
        ({"nan": np.nan}, "finite number"),
        ({"uneven": "resampel"}, 'Did you mean "resample"'),
    ],
)
def test_bad_options_are_refused(options, words):
    assert words in refusal(np.ones((3, 4, 5)), **options)


def test_axes_come_in_any_order_and_spacing_in_that_of_zyx():
    array = counted(4, 5, 6)
    source = holds(array, array.T, "zyx", axes="xyz", spacing=(3, 2, 1))
    assert source.spec.grid.spacing == (3, 2, 1)
    assert opened(source, axes="xyz") is source


@pytest.mark.parametrize(
    ("shape", "axes", "is_rgb"),
    [
        ((5, 6, 3), "yxc", True),
        ((5, 6, 4), "yxc", True),
        ((3, 5, 6), "syx", True),
        ((3, 5, 6), "cyx", False),
        ((5, 6, 2), "yxc", False),
    ],
)
def test_a_trailing_c_or_an_s_is_colour(shape, axes, is_rgb):
    array = counted(*shape)
    assert opened(array, axes=axes).spec.grid.is_rgb == is_rgb
    assert opened(xr.DataArray(array), axes=axes).spec.grid.is_rgb == is_rgb


def test_colour_is_not_guessed_from_a_shape():
    source = opened(counted(8, 9, 3))
    assert source.spec.grid.dims == ("z", "y", "x")
    assert "--axes yxc" in source.notes[0]


def test_components_come_first():
    field = counted(2, 5, 6, dtype="f4")
    assert holds(field, field, "yx", "vector").spec.port_type == "vector"
    holds(field, field.transpose(0, 2, 1), "yx", "vector", axes="xy")
    assert "needs components of the shape (2,)" in refusal(counted(3, 5, 6), "vector")


def test_values_become_the_kind_that_is_wanted():
    array = np.array([[0, 2.0], [-1, 7]])
    assert holds(array, array != 0, kind="mask").spec.dtype == bool
    assert holds(array, array, kind="labels").spec.dtype == "int32"
    assert holds(array > 0, array > 0, kind="image").spec.port_type == "image"
    assert "holds 0.5, but labels are whole" in refusal(array + 0.5, "labels")
    assert "--nan" in refusal(array * np.nan, "mask")


def test_nan_replaces_what_is_not_finite_in_a_copy(tmp_path):
    array = np.array([[1, np.nan], [-np.inf, 4]], "f4")
    np.save(tmp_path / "a.npy", array)
    for given in (array, tmp_path / "a.npy", gfflow.open(tmp_path / "a.npy")):
        source = holds(given, [[1, 9], [9, 4]], nan=9)
        assert source.fingerprint() != opened(given, nan=8).fingerprint()
    assert np.isnan(array[0, 1])


def test_an_opened_file_gives_its_source_back_under_the_arrays_coordinates(tmp_path):
    np.save(tmp_path / "a.npy", array := counted(4, 5))
    lazy = gfflow.open(tmp_path / "a.npy")
    source = holds(lazy.assign_coords(x=10 + 2.0 * np.arange(5)), array)
    assert source.paths == (str(tmp_path / "a.npy"),)
    assert (source.spec.grid.origin[2], source.spec.grid.spacing[2]) == (10, 2)
    assert opened(lazy).fingerprint() == opened(tmp_path / "a.npy").fingerprint()
    holds(lazy[1:, ::2] + 1, array[1:, ::2] + 1)


def test_a_dask_array_is_computed_only_where_it_is_read():
    array, seen = counted(8, 8), []

    def watch(block, block_id=None):
        seen.append(block_id)
        return block

    source = opened(da.from_array(array, 4).map_blocks(watch, meta=array[:0, :0]))
    np.testing.assert_array_equal(source.read((slice(5, 7), slice(0, 3))), array[5:7, :3])
    assert (seen, source.chunks) == ([(1, 0)], (4, 4))


def test_a_dask_arrays_fingerprint_follows_the_store_behind_it(tmp_path):
    stored = zarr.create_array(tmp_path / "a.zarr", data=counted(8, 8), chunks=(4, 4))
    source = opened(da.from_zarr(stored))
    before = source.fingerprint()
    assert source.fingerprint() == before
    stored[7, 7] += 1
    assert source.fingerprint() != before


def test_a_fault_in_the_callers_dask_graph_is_not_called_corruption():
    broken = da.ones((4, 4)).map_blocks(lambda block: 1 // 0, meta=np.ones((0, 0)))
    with pytest.raises(ZeroDivisionError):
        opened(broken).read((slice(0, 2), slice(0, 2)))


def test_zarr_and_h5py_objects_keep_their_attributes(tmp_path):
    array, attrs = counted(3, 4, 5), {"element_size_um": [3, 2, 1]}
    for store in (tmp_path / "a.zarr", zarr.storage.MemoryStore()):
        held = zarr.create_array(store, data=array, attributes=attrs)
        assert holds(held, array).spec.grid.spacing == (3, 2, 1)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", data=array).attrs.update(attrs)
        source = opened(file["raw"])
        np.testing.assert_array_equal(source.read((slice(1, 3),) * 3), array[1:3, 1:3, 1:3])
    with h5py.File(tmp_path / "a.h5") as file:
        assert holds(dataset := file["raw"], array).spec == source.spec
    assert "closed" in refusal(dataset)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_sample_opens(name):
    assert min(opened(f"sample:{name}").spec.grid.extent) > 20


def test_an_unknown_sample_lists_the_others():
    assert all(f"sample:{name}" in refusal("sample:nothing") for name in SAMPLES)
