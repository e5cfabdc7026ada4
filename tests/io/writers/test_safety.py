"""Nothing is lost, nothing is left behind, and memory stays bounded."""

import errno
import os
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

import gfflow
from gfflow.core import boxes
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io.files.folder import Folder
from gfflow.io.source import Source, Values
from gfflow.io.writers import zarr_shards
from placed import grid_of, in_turn, source_of, write

SUFFIXES = [".zarr", ".ome.zarr", ".h5", ".tif", ".nii.gz", ".nrrd", ".png", ".npy"]


def content(folder):
    return {p: p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def failing(error):
    def read(region):
        raise error

    source = source_of(grid_of("yx"))
    source.read = read
    return source


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_all_outputs_or_none(tmp_path, suffix, error):
    write(source_of(), tmp_path / "old.zarr")
    before = content(tmp_path)
    paths = (
        (tmp_path / "old.zarr", "a"),
        (tmp_path / "new.nii", "a"),
        (tmp_path / f"b{suffix}", "b"),
    )
    with pytest.raises(type(error)):
        write(
            {"a": source_of(dtype="u1"), "b": failing(error)}, *paths, overwrite=True, map=in_turn
        )
    assert content(tmp_path) == before


def test_an_interrupted_move_is_undone(tmp_path, monkeypatch):
    paths = [tmp_path / name for name in ("a.zarr", "b.npy", "c.nii", "d.zarr")]
    write(source_of(), paths[0], paths[1], paths[3])
    before, replace = content(tmp_path), os.replace

    def interrupted(source, target):
        if source.endswith("d.zarr"):
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(source_of(dtype="u1"), *paths, overwrite=True)
    assert content(tmp_path) == before


KILLED = """
import os, sys, numpy, gfflow
os.replace = lambda *paths: os._exit(9)
gfflow.save(numpy.zeros((3, 4)), sys.argv[1], overwrite=True)
"""


def test_the_next_run_mends_what_a_killed_one_left(tmp_path):
    path = tmp_path / "a.zarr"
    write(source_of(), path)
    before = content(tmp_path)
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
    assert not path.exists()
    with pytest.raises(gfflow.InputError, match="exists"):
        write(source_of(), path)
    assert content(tmp_path) == before


def test_an_output_that_appears_meanwhile_is_kept(tmp_path):
    def with_a_rival(function, items, count, label):
        write(source_of(dtype="u1"), tmp_path / "a.npy")
        return in_turn(function, items, count, label)

    with pytest.raises(gfflow.InputError, match="exists"):
        write(source_of(), tmp_path / "a.npy", map=with_a_rival)
    assert os.listdir(tmp_path) == ["a.npy"] and np.load(tmp_path / "a.npy").dtype == np.uint8


def test_overwrite_replaces_a_store_whole_and_follows_links(tmp_path):
    write({"old": source_of()}, tmp_path / "a.zarr")
    (tmp_path / "link.zarr").symlink_to("a.zarr")
    write({"new": source_of()}, f"{tmp_path}/link.zarr/", overwrite=True)
    assert sorted(os.listdir(tmp_path / "a.zarr")) == ["new", "x", "y", "z", "zarr.json"]
    assert sorted(os.listdir(tmp_path)) == ["a.zarr", "link.zarr"]


@pytest.mark.parametrize(
    ("source", "output", "words"),
    [
        ("in.npy", "in.npy", "is an input"),
        ("in.npy", "soft.npy", "is an input"),
        ("in.npy", "hard.npy", "is an input"),
        ("in.h5::image", "in.h5::copy", "is an input"),
        ("in.zarr", "in.zarr/copy.npy", "lies inside an input"),
        ("in.zarr/inner.npy", "in.zarr", "contains an input"),
        ("in.npy", "folder.zarr", "is a folder and no Zarr store"),
        ("in.npy", "folder.nii", "is a folder, which is never replaced"),
        ("in.npy", "absent/a.npy", "folder does not exist"),
        ("in.npy", "a.jpeg", "End it in one of .zarr"),
        ("in.npy", "a.zarr::raw", "FILE.h5::DATASET"),
        ("in.npy", "a.png", "z=5, y=12, x=14. Write a .tif"),
        ("in.npy", "a.csv", "CSV holds no image"),
    ],
)
def test_refusals(tmp_path, cli, monkeypatch, source, output, words):
    monkeypatch.chdir(tmp_path)
    write(source_of(), "in.npy", "in.zarr", "in.h5")
    write(source_of(), "in.zarr/inner.npy")
    os.symlink("in.npy", "soft.npy")
    os.link("in.npy", "hard.npy")
    for folder in ("folder.zarr", "folder.nii"):
        os.makedirs(f"{folder}/mine")
    before = content(tmp_path)
    code, _, err = cli("convert", source, output, "--overwrite")
    assert code == 2 and words in err and output.split("::")[0] in err
    assert content(tmp_path) == before


@pytest.mark.parametrize(
    "names", [("a.nii", "./a.nii"), ("a.zarr", "a.zarr/b.npy"), ("a.h5::b", "a.h5::b/c")]
)
def test_two_outputs_on_one_path(tmp_path, names):
    with pytest.raises(gfflow.InputError, match="two outputs"):
        write(source_of(), *(f"{tmp_path}/{name}" for name in names))


def test_an_unwritable_folder(tmp_path, monkeypatch):
    def mkdir(path):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "mkdir", mkdir)
    with pytest.raises(gfflow.InputError, match=r"cannot write there \(Permission denied\)"):
        write(source_of(), tmp_path / "a.npy")


def test_outputs_share_a_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "free_bytes", lambda self: 5000)
    with pytest.raises(gfflow.InputError, match=r"need at least 6\.72KB"):
        write(source_of(), tmp_path / "a.npy", tmp_path / "a.nii")


@pytest.mark.parametrize(
    ("spec", "name", "words"),
    [
        (Spec("vector", grid_of("yx")), "a.png", "PNG holds no vector"),
        (Spec("image", grid_of("cyx")), "a.png", "grey or RGB"),
        (Spec("table", grid_of()), "a.nii", "NIfTI holds no table"),
        (Spec("table", grid_of()), "a.ome.zarr", "needs an image"),
        (Spec("mesh", grid_of("yx")), "a.stl", "triangles, not lines"),
        (Spec("mesh", grid_of("tzyx")), "a.stl", "one surface"),
        (Spec("mesh", grid_of()), "a.geojson", "not a surface"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_from_the_spec(tmp_path, spec, name, words):
    with pytest.raises(gfflow.InputError, match=words):
        write(Values(spec, []), tmp_path / name)


def test_adding_to_hdf5_loses_nothing(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["mine/raw"], file.attrs["note"] = [1, 2], "kept"
    path.chmod(0o600)
    results = {"a": source_of(), "b": source_of(kind="mask")}
    write(results, (f"{path}::mine/a", "a"), (f"{path}::b", "b"))
    for member, words in (("b", "exists"), ("mine", "is a group"), ("b/c", "not a group")):
        with pytest.raises(gfflow.InputError, match=words):
            write(results, f"{path}::{member}", overwrite=member != "b")
    write(results, f"{path}::b", overwrite=True)
    with h5py.File(path) as file:
        assert file["mine/raw"][...].tolist() == [1, 2] and file.attrs["note"] == "kept"
        np.testing.assert_array_equal([file["mine/a"], file["b"]], [results["a"].array] * 2)
    assert path.stat().st_mode & 0o777 == 0o600


def test_hdf5_that_changes_meanwhile_is_kept(tmp_path):
    def with_a_rival(function, items, count, label):
        results = in_turn(function, items, count, label)
        write(source_of(), f"{tmp_path}/a.h5::rival")
        return results

    with pytest.raises(gfflow.RunError, match="was changed"):
        write(source_of(), f"{tmp_path}/a.h5::late", map=with_a_rival)
    with h5py.File(tmp_path / "a.h5") as file:
        assert list(file) == ["rival"]


class Watched(Source):
    """Ones, and the regions that were read of them."""

    def __init__(self, shape, **how):
        self.spec, self.regions = Spec("image", Grid(tuple("zyx"[-len(shape) :]), shape)), []
        vars(self).update(how)

    def read(self, region):
        self.regions.append(region)
        return np.ones(boxes.shape_of(region), "f4")

    def fingerprint(self):
        return ""


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_plane_larger_than_a_task_is_streamed(tmp_path, suffix):
    write(Watched((9, 9)), tmp_path / f"warm{suffix}")
    tracemalloc.start()
    write(Watched((3000, 3000)), tmp_path / f"a{suffix}", task_bytes=12 * 10**6, map=in_turn)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * 10**6


@pytest.mark.parametrize("how", [{"sequential": True}, {"chunks": (1, 16, 16)}])
def test_an_awkward_source_is_decoded_once(tmp_path, monkeypatch, how):
    monkeypatch.setattr(zarr_shards, "CHUNK_EDGES", {3: 4})
    source = Watched((6, 16, 16), **how)
    write(source, tmp_path / "a.zarr", task_bytes=6000, map=in_turn)
    assert source.regions == [(slice(z, z + 1), slice(0, 16), slice(0, 16)) for z in range(6)]
    assert (gfflow.open(tmp_path / "a.zarr") == 1).all()


def test_too_little_memory_is_refused(tmp_path):
    with pytest.raises(gfflow.InputError, match=r"too small.*Raise --memory"):
        gfflow.save(np.ones((3, 3)), tmp_path / "a.npy", memory="10MB")


def test_the_path_before_the_image_is_explained(tmp_path):
    with pytest.raises(gfflow.InputError, match="The image comes first"):
        gfflow.save(tmp_path / "a.tif", np.zeros((4, 5)))
