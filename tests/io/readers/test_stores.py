"""Zarr, OME-Zarr and HDF5, and the way back from all that gfflow writes."""

import json
import pickle
import tracemalloc

import h5py
import nibabel
import numcodecs
import numpy as np
import pytest
import SimpleITK as sitk
import xarray as xr
import zarr
from scipy.spatial.transform import Rotation

import gfflow
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io.source import ArraySource
from reading import counted, cut, holds, opened, refusal

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")

CODECS = [
    {"compressors": zarr.codecs.BloscCodec(cname="lz4")},
    {"compressors": None, "serializer": zarr.codecs.BytesCodec(endian="big")},
    {"compressors": zarr.codecs.GzipCodec()},
    {"filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))]},
    {"shards": (4, 8, 8)},
    {"zarr_format": 2, "order": "F", "compressors": numcodecs.Blosc()},
    {"zarr_format": 2, "filters": [numcodecs.Delta("u2")]},
    {},
]


@pytest.mark.parametrize("how", CODECS, ids=range(len(CODECS)))
def test_zarr_with_any_codecs_an_absent_chunk_and_then_a_truncated_one(tmp_path, how):
    array, path = counted(5, 9, 11), tmp_path / "a.zarr"
    array[4:] = 7
    zarr.create_array(path, data=array, chunks=(2, 4, 4), fill_value=7, **how)
    assert holds(path, array, "zyx").chunks == (2, 4, 4)
    cut(path / ("0.0.0" if "zarr_format" in how else "c/0/0/0"))
    words = refusal(path)
    assert words.startswith(str(path))
    assert "truncated or corrupt" in words


def test_a_window_holds_little_more_than_itself(tmp_path):
    array, codec = counted(64, 256, 256), zarr.codecs.BloscCodec(cname="lz4")
    zarr.create_array(tmp_path / "a.zarr", data=array, chunks=(64,) * 3, compressors=codec)
    source = opened(tmp_path / "a.zarr")
    tracemalloc.start()
    window = source.read((slice(30, 34), slice(0, 256), slice(0, 256)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < window.nbytes + source.workspace < array.nbytes / 3


def test_one_rewritten_chunk_changes_the_fingerprint_on_disk_and_on_s3(tmp_path, s3):
    for place in (str(tmp_path / "a.zarr"), f"{s3}/a.zarr"):
        array = counted(8, 8)
        stored = zarr.create_group(place).create_array(
            "raw", data=array, chunks=(4, 4), compressors=None
        )
        source = holds(place, array)
        before = source.fingerprint()
        assert (opened(f"{place}/raw").fingerprint(), source.paths) == (before, (place,))
        stored[7, 7] += 1
        assert source.fingerprint() != before
    assert "there is no Zarr array or group" in refusal(f"{s3}/other.zarr")


def test_a_zarr_of_pickles_is_never_loaded(tmp_path, monkeypatch):
    how = {"zarr_format": 2, "compressors": numcodecs.Pickle()}
    zarr.create_array(tmp_path / "a.zarr", data=counted(4, 4), **how)
    monkeypatch.setattr(pickle, "loads", lambda *_, **__: pytest.fail("loaded"))
    assert "pickles, which are never loaded" in refusal(tmp_path / "a.zarr")


def test_a_group_of_several_arrays_lists_them(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, array in {
            "deep/raw": counted(4, 5),
            "b": counted(2, 4, 5),
            "n": np.ones(3),
        }.items():
            file[name] = array
            group.create_array(name, data=array)
    for path in (tmp_path / "a.zarr", tmp_path / "a.h5"):
        assert refusal(path).endswith("\n  b         2 × 4 × 5  uint16\n  deep/raw  4 × 5  uint16")
        assert "has no such ID" in refusal(f"{path}::c")
        holds(f"{path}::/deep/raw", counted(4, 5))
        holds(f"{path}::deep", counted(4, 5))
        holds(path, counted(2, 4, 5), series="b")


@pytest.mark.parametrize("version", [2, 3])
def test_what_xarray_wrote_with_packed_values_and_a_falling_axis(tmp_path, version):
    array = counted(4, 5, 2) / 2
    array[0, 0, 0] = np.nan
    coords = {"x": ("x", 3 + np.arange(4) / 4, {"units": "microns"}), "y": [8, 6, 4, 2, 0]}
    data = xr.DataArray(array, coords | {"channel": ["a", "b"]}, ("x", "y", "channel"), "image")
    packing = {"image": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -9}}
    data.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=packing)
    grid = holds(tmp_path / "a.zarr", array.T[:, ::-1], "cyx").spec.grid
    assert (grid.spacing[1:], grid.origin[1:]) == ((2, 0.25), (0, 3))
    assert (grid.unit, grid.channels) == ("um", ("a", "b"))
    data.assign_coords(y=[0, 1, 2, 4, 8]).to_zarr(tmp_path / "b.zarr", zarr_format=version)
    assert '"y" are not evenly spaced' in refusal(tmp_path / "b.zarr")
    holds(tmp_path / "b.zarr", array.T, spacing=(1, 1))


@pytest.mark.parametrize(("version", "zarr_format"), [("0.4", 2), ("0.5", 3)])
def test_each_level_of_an_ome_zarr_has_its_scale_and_offset(tmp_path, version, zarr_format):
    def steps(scale, shift):
        moves = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        return {"coordinateTransformations": moves}

    axes = [{"name": "time", "type": "time", "unit": "second"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    levels = [
        {"path": "s0", **steps([1, 1, 0.5, 0.5], [0, 0, 10, 20])},
        {"path": "s1", **steps([1, 1, 1, 1], [0, 0, 10.25, 20.25])},
    ]
    pyramid = {"axes": axes, "datasets": levels, **steps([5, 1, 2, 2], [1, 0, 0, 100])}
    ome = {"multiscales": [pyramid], "omero": {"channels": [{"label": "a"}, {"label": "b"}]}}
    (pyramid if version == "0.4" else ome)["version"] = version
    path, array = tmp_path / "a.ome.zarr", counted(3, 2, 8, 8)
    attributes = ome if version == "0.4" else {"ome": ome}
    group = zarr.create_group(path, zarr_format=zarr_format, attributes=attributes)
    group.create_array("s0", data=array)
    group.create_array("s1", data=array[..., ::2, ::2])
    source = holds(path, array, "tcyx")
    assert source.format == f"OME-Zarr {version}"
    times = {"time_step": 5, "time_origin": 1, "time_unit": "s", "channels": ("a", "b")}
    assert source.spec.grid == Grid(
        tuple("tcyx"), array.shape, (1, 1, 1), (0, 20, 140), "um", **times
    )
    for level in (f"{path}::s1", path / "s1"):
        grid = holds(level, array[..., ::2, ::2]).spec.grid
        assert (grid.spacing, grid.origin) == ((1, 2, 2), (0, 20.5, 140.5))


@pytest.mark.parametrize("how", [{}, {"chunks": (2, 3, 4), "compression": "gzip"}], ids=str)
def test_hdf5_with_ilastiks_axes_behind_a_user_block(tmp_path, how):
    array, path = counted(20, 30, 8, dtype=">i2"), tmp_path / "a.h5"
    with h5py.File(path, "w", userblock_size=512) as file:
        tags = json.dumps({"axes": [{"key": key} for key in "xyc"]})
        file.create_dataset("data", data=array, **how).attrs["axistags"] = tags
    holds(path, array.T, "cyx")
    cut(path)
    assert "a.h5: is truncated" in refusal(path)


def test_a_virtual_dataset_answers_for_the_files_behind_it(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["data"] = array = counted(4, 5)
    layout = h5py.VirtualLayout((4, 5), "uint16")
    layout[...] = h5py.VirtualSource("part.h5", "data", (4, 5))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert str(tmp_path / "part.h5") in holds(tmp_path / "a.h5", array).paths
    (tmp_path / "part.h5").unlink()
    assert "part.h5 is missing" in refusal(tmp_path / "a.h5")


TURN = tuple(map(tuple, Rotation.from_euler("zx", (30, 20), degrees=True).as_matrix().tolist()))
PLACE = {"spacing": (2.5, 0.3, 0.7), "origin": (5, -3, 1), "unit": "mm", "direction": TURN}
TIMES = {"time_step": 0.5, "time_unit": "s", "channels": ("a", "b")}
VOLUME = Grid(tuple("zyx"), (4, 5, 6), **PLACE)
SPECS = {
    "series": Spec("image", Grid(tuple("tczyx"), (3, 2, 4, 5, 6), **PLACE, **TIMES)),
    "slice": Spec("labels", Grid(tuple("yx"), (5, 6), **PLACE), np.dtype("int32")),
    "thin": Spec("mask", Grid(tuple("zyx"), (1, 5, 6), **PLACE), np.dtype(bool)),
    "colour": Spec(
        "image", Grid(tuple("cyx"), (3, 5, 6), channels=("red", "green", "blue")), np.dtype("u1")
    ),
    "vector": Spec("vector", VOLUME, staggered=True),
    "tensor": Spec("tensor", VOLUME),
}


@pytest.mark.parametrize("suffix", ["zarr", "h5", "nrrd", "tif", "ome.tif", "ome.zarr", "nii.gz"])
@pytest.mark.parametrize("name", SPECS)
def test_what_gfflow_wrote_comes_back(tmp_path, suffix, name):
    spec, path = SPECS[name], tmp_path / f"a.{suffix}"
    array = (counted(*spec.shape) % 7).astype(spec.dtype)
    gfflow.save(ArraySource(array, spec), path)
    assert holds(path, array).spec == spec


@pytest.mark.parametrize("suffix", ["zarr", "ome.zarr", "h5"])
def test_each_result_of_a_dataset_opens_by_its_name(tmp_path, suffix):
    array, path = counted(5, 6), tmp_path / f"a.{suffix}"
    results = {"smooth": (("y", "x"), array), "edges": (("y", "x"), array > 60), "level": 0.5}
    gfflow.save(xr.Dataset(results), path)
    holds(f"{path}::smooth", array)
    assert holds(f"{path}::edges", array > 60).spec.port_type == "mask"
    assert "edges" in refusal(f"{path}::egdes")


def test_stale_attributes_lose_to_what_another_program_changed(tmp_path):
    spec = Spec("labels", Grid(tuple("yx"), (6, 6), (1, 2, 3)), np.dtype("int32"))
    array = counted(6, 6, dtype="int32")
    for name in ("a.zarr", "a.nrrd"):
        gfflow.save(ArraySource(array, spec), tmp_path / name)
    (data,) = xr.open_zarr(tmp_path / "a.zarr").load().drop_encoding().data_vars.values()
    moved = data.copy(data=data.values / 2).T.assign_coords(x=data.x + 30)
    moved.to_zarr(tmp_path / "b.zarr")
    back = holds(tmp_path / "b.zarr", array / 2).spec
    assert (back.port_type, back.grid.origin, back.grid.spacing) == ("image", (0, 0, 30), (1, 2, 3))
    image = sitk.ReadImage(tmp_path / "a.nrrd")
    image.SetSpacing((7, 8))
    sitk.WriteImage(image, tmp_path / "b.nrrd")
    assert b"gfflow_spec" in (tmp_path / "b.nrrd").read_bytes()
    assert opened(tmp_path / "b.nrrd").spec.grid.spacing[1:] == (8, 7)


def test_a_nifti_header_that_is_reused_for_labels_or_moved(tmp_path):
    spec = Spec("mask", Grid(tuple("zyx"), (4, 5, 6), (300, 2, 2), unit="nm"), np.dtype(bool))
    array = counted(4, 5, 6, dtype="uint8")
    gfflow.save(ArraySource(array > 60, spec), tmp_path / "a.nii")
    assert opened(tmp_path / "a.nii").spec == spec
    image = nibabel.load(tmp_path / "a.nii")
    nibabel.save(nibabel.Nifti1Image(array.T, image.affine, image.header), tmp_path / "b.nii")
    assert holds(tmp_path / "b.nii", array).spec.port_type == "labels"
    nibabel.save(nibabel.Nifti1Image(array.T, np.eye(4), image.header), tmp_path / "b.nii")
    assert opened(tmp_path / "b.nii").spec.grid.spacing == (1, 1, 1)


def test_hdf5_axes_that_are_named_in_bytes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = array = counted(4, 5, 6)
        file["a"].attrs["axes"] = np.array([b"t", b"y", b"x"])
    holds(tmp_path / "a.h5", array, "tyx")
