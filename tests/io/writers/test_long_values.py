"""Tables and meshes go to their files a page at a time; and Parquet."""

import csv
import json
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

import gfflow
from gfflow import Context, Image, Mesh, Pages, Table, ops
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io import paging, writing
from gfflow.io.files.folder import Folder
from gfflow.io.source import Values
from gfflow.io.writers.formats import parquet, zarr_dataset
from gfflow.io.writers.job import WriteContext
from gfflow.run.storage import page_stores
from gfflow.run.storage.values import FolderValueStore

WIDTH = 500


def rows(start, stop):
    n = np.arange(start, stop)
    return {"n": n, "size": np.where(n % 7, n / 10, np.nan).astype("f4"), "name": n.astype("U9")}


def strip(start, stop):
    n = np.arange(start, stop)
    faces = (n[n >= 2, None] - [0, 1, 2]).astype("int32")
    return Mesh(np.stack([n, n % 2, n % 3], axis=1).astype(float), faces)


@gfflow.whole()
def long_table(image: Image, *, pages: int, ctx: Context) -> Pages[Table]:
    return Pages(rows(n * WIDTH, (n + 1) * WIDTH) for n in range(pages + ctx.item.get("t", 0)))


@gfflow.whole()
def long_mesh(image: Image, *, pages: int) -> Pages[Mesh]:
    return Pages(strip(n * WIDTH, (n + 1) * WIDTH) for n in range(pages))


@pytest.fixture(autouse=True)
def _small_pages(monkeypatch):
    monkeypatch.setattr(paging, "PAGE_ROWS", 700)
    monkeypatch.setattr(zarr_dataset, "CHUNK_ROWS", 1100)
    monkeypatch.setattr(page_stores, "FILE_BYTES", 20_000)


def write(op, path, pages, image=None, **how):
    image = np.zeros((2, 2, 2)) if image is None else image
    gfflow.build(it=op(gfflow.input(), pages=pages)).run(image, to=path, cache=None, **how)
    return path


def read_table(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return {k: c.asstr()[:] if c.dtype == object else c[:] for k, c in file["it"].items()}
    if path.suffix == ".zarr":
        return {name[3:]: column.values for name, column in xr.open_zarr(path).items() if name[3:]}
    if path.suffix == ".json":
        return json.loads(path.read_text())["it"]
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


@pytest.mark.parametrize("suffix", ["csv", "json", "parquet", "h5", "zarr"])
def test_the_tables_of_all_time_points_follow_each_other(tmp_path, suffix):
    path = write(long_table, tmp_path / f"it.{suffix}", 2, np.zeros((2, 2, 2)), axes="tyx")
    found, frames = read_table(path), [rows(0, 2 * WIDTH), rows(0, 3 * WIDTH)]
    assert set(found) == {"t", "n", "size", "name", "unit"}
    assert list(found["t"]) == [0] * 2 * WIDTH + [1] * 3 * WIDTH
    assert set(found["unit"]) == {"pixel"}
    for name, dtype in {"n": "i8", "size": "f4", "name": "U9"}.items():
        expected = np.concatenate([frame[name] for frame in frames])
        np.testing.assert_array_equal(np.array(list(found[name])).astype(dtype), expected)


def test_csv_shows_a_float32_with_its_own_digits(tmp_path):
    with write(long_table, tmp_path / "it.csv", 1).open(newline="") as file:
        assert [row[1] for row in csv.reader(file)][:4] == ["size", "", "0.1", "0.2"]


def test_a_mesh_of_many_pages(tmp_path):
    whole = strip(0, 5 * WIDTH)
    for suffix in ("ply", "stl", "h5", "zarr"):
        write(long_mesh, tmp_path / f"it.{suffix}", 5)
    body = (tmp_path / "it.ply").read_bytes().split(b"end_header\n")[1]
    assert body[: whole.vertices.nbytes] == whole.vertices.tobytes()
    faces = np.frombuffer(body[whole.vertices.nbytes :], "u1,3<i4")
    np.testing.assert_array_equal(faces["f1"], whole.faces)
    triangles = np.frombuffer((tmp_path / "it.stl").read_bytes()[84:], "3<f4,(3,3)<f4,<u2")
    np.testing.assert_array_equal(triangles["f1"], whole.vertices[whole.faces])
    with h5py.File(tmp_path / "it.h5") as file, xr.open_zarr(tmp_path / "it.zarr") as dataset:
        for part, expected in vars(whole).items():
            np.testing.assert_array_equal(file["it"][part][:], expected, strict=True)
            np.testing.assert_array_equal(dataset[f"it_{part}"].values, expected, strict=True)


def save_stored(pages, port_type, path):
    """Write pages from a store on disk. Gives the most memory that this has taken."""
    spec = Spec(port_type, Grid(("x",), (1,)))
    store = FolderValueStore(spec.grid, Folder.at(path.parent) / "key" / "values")
    store.put(0, Pages(pages))
    context = WriteContext(lambda f, items, *_: [*map(f, items)], 10**6, print, None, True)
    tracemalloc.start()
    try:
        writing.write(
            [writing.Destination(str(path))], {"it": Values(spec, store.items())}, context
        )
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", ["parquet", "csv", "h5", "ply", "stl"])
def test_ten_times_the_rows_take_the_same_memory(tmp_path, suffix):
    def peak(count):
        if suffix in ("ply", "stl"):
            pages = (strip(n * WIDTH, (n + 1) * WIDTH) for n in range(count))
            return save_stored(pages, "mesh", tmp_path / f"it.{suffix}")
        pages = ({"n": np.arange(WIDTH)} for _ in range(10 * count))
        return save_stored(pages, "table", tmp_path / f"it.{suffix}")

    peak(1)
    assert peak(30) < peak(3) + 200_000  # the larger has 500 kB or more


def test_parquet_keeps_the_unit_and_the_dtypes(tmp_path):
    graph = gfflow.build(table=ops.measure(gfflow.input("image", "labels")))
    coords = {dim: (dim, 0.5 * np.arange(3), {"units": "um"}) for dim in "yx"}
    labels = xr.DataArray(np.eye(3, dtype="uint32") * [1, 2, 2], coords, ("y", "x"))
    table = graph.run(labels, to=tmp_path / "it.parquet", cache=None)["table"].item()
    found = pd.read_parquet(tmp_path / "it.parquet")
    assert found.attrs["unit"] == table.attrs["unit"] == found.pop("unit")[0] != "pixel"
    assert found["size"].tolist() == [0.25, 0.5]
    pd.testing.assert_frame_equal(found, table)


@pytest.mark.parametrize("count", [0, 2])
def test_parquet_holds_lists_text_and_gaps(tmp_path, count):
    table = {"flag": np.array([True, False]), "text": np.array(["=1", None], object)}
    gfflow.save({name: column[:count] for name, column in table.items()}, tmp_path / "it.parquet")
    expected = {name: column[:count].tolist() for name, column in table.items()}
    assert pq.read_table(tmp_path / "it.parquet").to_pydict() == expected
    save_stored([{"pair": np.eye(2)[:count]}], "table", tmp_path / "it.parquet")
    assert pq.read_table(tmp_path / "it.parquet")["pair"].to_pylist() == np.eye(2)[:count].tolist()


def test_parquet_without_pyarrow_is_refused_before_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "find_spec", lambda name: None)
    with pytest.raises(gfflow.InputError, match=r"gfflow\[parquet\]"):
        write(long_table, tmp_path / "it.parquet", 0)
