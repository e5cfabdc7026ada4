import json

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from ome_zarr_models.v05 import Image, ImageLabel

import gfflow
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io.source import ArraySource, Values
from gfflow.io.writers import pyramid, zarr_shards
from gfflow.io.xarray.conversion import spec_of
from placed import grid_of, in_turn, rgb_grid, source_of, write
from support import chain

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(zarr_shards, "CHUNK_EDGES", {1: 4, 2: 4, 3: 4})
    monkeypatch.setattr(zarr_shards, "SHARD_BYTES", 2000)
    monkeypatch.setattr(pyramid, "TOP_EDGE", 4)


def everything():
    grid = grid_of("czyx")
    table = {"label": np.array([1, 2]), "name": np.array(["a", "é"]), "a/b": np.array([0.5, 1])}
    mesh = gfflow.Mesh(np.eye(3), np.array([[0, 1, 2]]))
    return {
        "smooth": source_of(grid),
        "mask": source_of(grid, "mask"),
        "slope": source_of(grid, "vector", staggered=True),
        "plane": source_of(rgb_grid(), dtype="u1"),
        "level": Values(Spec("scalar", grid), [1.5, np.inf]),
        "table": Values(Spec("table", grid), [table, table]),
        "none": Values(Spec("table", grid_of()), [{"label": np.zeros(0, int)}]),
        "surface": Values(Spec("mesh", grid), [mesh, mesh]),
    }


def test_xarray_opens_all_outputs_as_one_dataset(tmp_path, small_shards):
    results = everything()
    write(results, tmp_path / "a.zarr")
    found = xr.open_zarr(tmp_path / "a.zarr")
    assert set(results) <= set(found.data_vars)
    for name in ("smooth", "mask", "slope", "plane"):
        np.testing.assert_array_equal(found[name].values, results[name].array, strict=True)
        assert spec_of(found[name]) == results[name].spec
    assert found["level"].sel(c="DAPI") == 1.5 and found["table"] == 4 and found["none"] == 0
    assert found["table_name"].values.tolist() == ["a", "é"] * 2
    assert found["table_c"].values.tolist() == [0, 0, 1, 1]
    assert json.loads(found["table"].attrs["parts"])["a/b"] == "table_a_b"
    assert found["surface_faces"].values.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_an_output_may_have_the_name_of_an_axis(tmp_path):
    results = {"image": everything()["smooth"], "c": everything()["table"]}
    write(results, tmp_path / "a.zarr")
    found = xr.open_zarr(tmp_path / "a.zarr")
    assert found["c"] == 4 and spec_of(found["image"]) == results["image"].spec


def test_a_store_carries_the_record(tmp_path, rng):
    result = chain("gaussian").run(rng.random((8, 9)), to=tmp_path / "a.zarr", cache=None)
    gfflow.save(result, tmp_path / "b.zarr")
    for name in ("a.zarr", "b.zarr"):
        found = xr.open_zarr(tmp_path / name)
        assert json.loads(found.attrs["gfflow"])["nodes"]["n0"]["op"] == "gaussian"
        xr.testing.assert_equal(found["out"], result["out"])


@pytest.mark.parametrize(
    "shape", [(640, 640, 640), (16384,) * 3, (24_000, 24_000), (50_000, 1, 3, 20, 20)]
)
def test_big_arrays_are_few_files(shape):
    spec = Spec("image", Grid(tuple("tczyx"[-len(shape) :]), shape))
    chunk, shard = zarr_shards._cut(spec)
    assert not np.mod(shard, chunk).any()
    assert 4 <= np.prod(np.ceil(np.divide(shape, shard))) <= 5000


def levels(group):
    """The array, scale and translation of each level."""
    return [
        (group[level["path"]][...], *(t[t["type"]] for t in level["coordinateTransformations"]))
        for level in group.attrs["ome"]["multiscales"][0]["datasets"]
    ]


def test_each_level_lies_on_the_original(tmp_path, small_shards):
    """The mean of a linear function is its value at the centre."""
    grid = grid_of("tzyx", shape=(2, 8, 16, 32), spacing=(2, 0.5, 0.5), unit="um")

    def ramp(shape, scale, offset):
        t, z, y, x = np.ix_(
            *(o + s * np.arange(n) for n, s, o in zip(shape, scale, offset, strict=True))
        )
        return 1000 * t + 100 * z + 10 * y + x

    array = ramp(grid.shape, (0.4, *grid.spacing), (2, *grid.origin))
    write(ArraySource(array, Spec("image", grid, array.dtype)), tmp_path / "a.ome.zarr")
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    axes = Image.from_zarr(group).ome_attributes.multiscales[0].axes
    assert [axis.unit for axis in axes] == ["second"] + 3 * ["micrometer"]
    found = levels(group)
    assert [scale[1:] for _, scale, _ in found] == [[2, 0.5, 0.5], [2, 1, 1], [2, 2, 2], [4, 4, 4]]
    for values, scale, offset in found:
        np.testing.assert_allclose(values, ramp(values.shape, scale, offset))


def test_a_pyramid_reads_its_source_once(tmp_path, small_shards):
    source, reads = source_of(), np.zeros((5, 12, 14), int)

    def read(region):
        reads[region] += 1
        return source.array[region]

    source.read = read
    write(source, tmp_path / "a.ome.zarr", map=in_turn)
    assert (reads == 1).all() and len(levels(zarr.open_group(tmp_path / "a.ome.zarr"))) > 2


def test_labels_take_the_commonest_value(tmp_path):
    array = np.array([[9, 1, 5, 5, 7], [1, 1, 2, 3, 7], [4, 8, 0, 0, 6]], "u4")
    source = ArraySource(array, Spec("labels", Grid(("y", "x"), (3, 5)), array.dtype))
    write(source, tmp_path / "a.ome.zarr")
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    ImageLabel.from_zarr(group)
    assert levels(group)[1][0].tolist() == [[1, 5, 7], [4, 0, 6]]


def test_ome_zarr_holds_label_images_and_all_else(tmp_path, small_shards):
    results = everything()
    write(results, tmp_path / "a.ome.zarr", map=in_turn)
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    image = Image.from_zarr(group)
    assert image.labels.ome_attributes.labels == ["mask"]
    assert [c["label"] for c in group.attrs["ome"]["omero"]["channels"]] == ["DAPI", "GFP é"]
    ImageLabel.from_zarr(group["labels/mask"])
    Image.from_zarr(group["slope"])
    assert [level[1:] for level in levels(group["labels/mask"])] == [x[1:] for x in levels(group)]
    np.testing.assert_array_equal(group["0"], results["smooth"].array)
    np.testing.assert_array_equal(group["labels/mask/0"], results["mask"].array)
    np.testing.assert_array_equal(group["slope/0"], results["slope"].array.reshape(6, 5, 12, 14))
    assert xr.open_zarr(tmp_path / "a.ome.zarr/values")["level"].values[0] == 1.5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.zarr", "a.ome.zarr", "a.nii.gz"])
def test_object_storage(tmp_path, s3, name):
    import s3fs

    fs, url = s3fs.S3FileSystem(use_listings_cache=False), f"{s3}/deep/{name}"
    first, second = source_of(grid_of("czyx")), source_of(dtype="u1")
    second.sequential = True
    write({"old": first}, url, map=in_turn, task_bytes=10**6)
    with pytest.raises(gfflow.InputError, match=r"exists\. Give --overwrite"):
        write(second, url)
    write(second, url, overwrite=True, map=in_turn, task_bytes=1000)
    write(second, tmp_path / name, task_bytes=1000)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    expected = {f"{s3[5:]}/deep/{path.relative_to(tmp_path)}": path.read_bytes() for path in files}
    assert fs.cat(fs.find(s3)) == expected


@pytest.mark.filterwarnings("ignore")
def test_object_storage_loses_nothing(s3):
    import s3fs

    fs = s3fs.S3FileSystem(use_listings_cache=False)
    fs.pipe(f"{s3}/notes.zarr/notes.txt", b"mine")
    with pytest.raises(gfflow.InputError, match="no Zarr store"):
        write(source_of(), f"{s3}/notes.zarr", overwrite=True)
    with pytest.raises(gfflow.InputError, match=r"cannot write there.*bucket"):
        write(source_of(), f"{s3}-absent/a.zarr")
    broken = source_of()
    broken.read = lambda region: 1 / 0
    with pytest.raises(ZeroDivisionError):
        write(broken, f"{s3}/a.zarr", map=in_turn)
    assert fs.find(s3) == [f"{s3[5:]}/notes.zarr/notes.txt"]


@pytest.mark.filterwarnings("ignore")
def test_adding_to_hdf5_on_object_storage(s3):
    import s3fs

    for member in ("a", "b"):
        write(source_of(), f"{s3}/a.h5::{member}", map=in_turn)
    with s3fs.S3FileSystem().open(f"{s3}/a.h5") as remote, h5py.File(remote) as file:
        assert list(file) == ["a", "b"]


@pytest.mark.parametrize(("limit", "listed"), [(10, [3, 7, 70000]), (2, [])])
def test_every_label_has_a_colour_or_none_has(tmp_path, monkeypatch, limit, listed):
    monkeypatch.setattr("gfflow.io.writers.formats.ome_zarr._COLOURED_LABELS", limit)
    grid, array = Grid(("y", "x"), (2, 3)), np.array([[7, 0, 3], [3, 3, 70000]], "u4")
    labels = ArraySource(array, Spec("labels", grid, array.dtype))
    write({"image": source_of(grid), "cells": labels}, tmp_path / "a.ome.zarr", map=in_turn)
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    colours = group["labels/cells"].attrs["ome"]["image-label"].get("colors", [])
    assert [colour["label-value"] for colour in colours] == listed
    if listed:
        assert Image.from_zarr(group).labels.ome_attributes.labels == ["cells"]
