"""Inputs that change during a run, after `open`, and under a lazy result."""

import os
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr

import gfflow
import toy_ops
from gfflow.io.files import stamps
from gfflow.run import tasks
from gfflow.run.input_guard import InputGuard
from support import chain, statuses

OLD = np.arange(4 * 12 * 16, dtype="uint16").reshape(4, 12, 16)
NEW = OLD + 1000
FILES = ["a.npy", "a.tif", "a.nii", "a.nii.gz", "a.nrrd", "a.h5", "a.zarr", "slices"]
HOW = {"cache": "cache", "chunks": 4, "workers": 1}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(path, image):
    if path == "slices":
        os.makedirs(path, exist_ok=True)
        for z, plane in enumerate(image):
            tifffile.imwrite(f"slices/{z}.tif", plane)
    else:
        gfflow.save(image, path, overwrite=True)


def after_first_block(monkeypatch, action):
    compute, pending = tasks.BlockTask.__call__, [action]

    def disturbed(task, number):
        seconds = compute(task, number)
        while pending:
            pending.pop()()
        return seconds

    monkeypatch.setattr(tasks.BlockTask, "__call__", disturbed)


def assert_refused_and_nothing_kept(given, restore, **how):
    graph = chain("toy_count")
    with pytest.raises(gfflow.RunError, match='"image" changed while it was being read'):
        graph.run(given, to="out.npy", **(HOW | how))
    assert not os.path.exists("out.npy")
    assert not list(Path("cache").glob("v1/entries/*"))
    restore()
    np.testing.assert_array_equal(graph.run(given, **HOW)["out"], OLD)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", FILES)
def test_a_file_that_changes_during_a_run(monkeypatch, path):
    put(path, OLD)
    after_first_block(monkeypatch, lambda: put(path, NEW))
    assert_refused_and_nothing_kept(path, lambda: put(path, OLD))


@pytest.mark.parametrize("cache", ["cache", None])
def test_an_array_that_changes_during_a_run(monkeypatch, cache):
    array = OLD.copy()
    after_first_block(monkeypatch, lambda: array.__setitem__((3, 11, 15), 7))
    assert_refused_and_nothing_kept(array, lambda: np.copyto(array, OLD), cache=cache)


def test_one_voxel_of_a_large_array_is_seen_before_the_cache_keeps_anything(monkeypatch):
    array = np.zeros((1000, 1000), "float32")
    after_first_block(monkeypatch, lambda: array.__setitem__((999, 999), 7))
    with pytest.raises(gfflow.RunError, match="changed while"):
        chain("toy_count").run(array, cache="cache", chunks=500, workers=1)


def test_a_store_behind_a_dask_array_that_changes_during_a_run(monkeypatch):
    stored = zarr.create_array("a.zarr", data=OLD, chunks=(4, 4, 16))
    after_first_block(monkeypatch, lambda: stored.__setitem__(..., NEW))
    assert_refused_and_nothing_kept(da.from_zarr(stored), lambda: stored.__setitem__(..., OLD))


def test_a_store_under_a_slice_of_an_opened_image_that_changes_during_a_run(monkeypatch):
    stored = zarr.create_array("a.zarr", data=OLD, chunks=(4, 4, 16))
    after_first_block(monkeypatch, lambda: stored.__setitem__(..., NEW))
    with pytest.raises(gfflow.RunError, match="changed while"):
        chain("toy_count").run(gfflow.open("a.zarr")[1:], cache=None, chunks=4, workers=1)


def test_a_store_on_s3_that_changes_during_a_run(monkeypatch, s3):
    put(path := f"{s3}/a.zarr", OLD)
    after_first_block(monkeypatch, lambda: put(path, NEW))
    assert_refused_and_nothing_kept(path, lambda: put(path, OLD))


def test_finders_files_and_a_neighbouring_array_are_no_change(monkeypatch):
    group = zarr.create_group("a.zarr")
    group.create_array("raw", data=OLD)

    def browse():
        Path("a.zarr/raw/.DS_Store").write_bytes(b"1")
        group.create_array("other", data=NEW)

    after_first_block(monkeypatch, browse)
    np.testing.assert_array_equal(chain("toy_count").run("a.zarr::raw", **HOW)["out"], OLD)


@pytest.mark.parametrize("is_changed", [True, False])
def test_a_run_that_is_killed_before_it_sees_the_change(monkeypatch, is_changed):
    stored = zarr.create_array("a.zarr", data=OLD, chunks=(4, 4, 16))
    graph = gfflow.build(out=gfflow.ops.add(gfflow.input(), gfflow.input()))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(stamps, "FEW_FILES", 0)
        patch.setattr(stamps, "PATIENCE", 1e9)
        patch.setattr(InputGuard, "_confirm", lambda *_: sys.exit())  # it dies before its last look
        after_first_block(patch, lambda: is_changed and stored.__setitem__(..., NEW))
        graph.run("a.zarr", **HOW)
    if is_changed:
        stored[...] = OLD
    result = graph.run("a.zarr", **HOW)
    np.testing.assert_array_equal(result["out"], 2 * OLD)
    assert set(statuses(result).values()) == {"computed" if is_changed else "cached"}


def test_an_output_that_is_a_view_of_the_input_is_not_kept_either(monkeypatch):
    from gfflow.io import writing

    put("a.npy", OLD)
    draft = writing._draft

    def disturbed(*arguments):
        notices = draft(*arguments)
        np.save("a.npy", NEW)
        return notices

    monkeypatch.setattr(writing, "_draft", disturbed)
    with pytest.raises(gfflow.RunError, match="changed while"):
        chain("toy_shift").run("a.npy", to="out.npy")
    with pytest.raises(gfflow.RunError, match="changed while"):
        gfflow.save("a.npy", "out.npy")
    assert not os.path.exists("out.npy")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", FILES)
def test_a_file_that_changes_after_it_was_opened(path):
    put(path, OLD)
    scan, graph = gfflow.open(path), chain("toy_count")
    graph.run(scan, cache="cache")
    put(path, NEW)
    np.testing.assert_array_equal(graph.run(scan, cache="cache")["out"], NEW)
    put(path, NEW[:, :5].astype("uint8"))
    uses = (graph.run, graph.lazy, np.asarray, lambda scan: graph.run(scan[1:] + 1))
    for use in (*uses, lambda scan: gfflow.save(scan, "copy.npy")):
        with pytest.raises(gfflow.InputError, match="has changed since it was opened"):
            use(scan)


@pytest.mark.filterwarnings("ignore")
def test_a_slice_that_arrives_after_the_folder_was_opened():
    put("slices", OLD)
    scan = gfflow.open("slices")
    Path("slices/notes.txt").write_text("not a slice")
    assert statuses(chain("toy_count").run(scan, cache=None)) == {"n0": "computed"}
    tifffile.imwrite("slices/4.tif", OLD[0])
    with pytest.raises(gfflow.InputError, match="has changed since it was opened"):
        chain("toy_count").run(scan)


@pytest.mark.parametrize("cache", ["cache", None])
@pytest.mark.parametrize("path", ["a.npy", "a.zarr", None])
def test_a_lazy_result_never_mixes_old_stages_with_new_voxels(monkeypatch, path, cache):
    monkeypatch.setattr(stamps, "FEW_FILES", 0)
    array, image = OLD.copy(), gfflow.input()
    graph = gfflow.build(
        out=toy_ops.toy_cumulate(toy_ops.toy_maximum(image)), sum=toy_ops.toy_sum(image)
    )
    change = (lambda new: put(path, new)) if path else (lambda new: np.copyto(array, new))
    change(OLD)
    lazy = graph.lazy(path or array, cache=cache)
    for voxels in (OLD, NEW, OLD):
        change(voxels)
        expected = graph.run(voxels, cache=None)
        for name in ("out", "sum"):
            np.testing.assert_array_equal(lazy[name].compute(), expected[name])
    if path:
        change(NEW[1:])
        with pytest.raises(gfflow.InputError, match="has changed since it was opened"):
            lazy["out"].compute()
