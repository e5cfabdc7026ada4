"""Nothing is deleted, replaced or read but what was named."""

import os
import uuid

import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.utils import infer_storage_options

import gfflow
import servers  # noqa: F401
import toy_ops  # noqa: F401
from gfflow.io.files.folder import Folder
from gfflow.jobs.patterns import expand
from support import chain

IMAGE = np.arange(12, dtype="u1").reshape(3, 4)


@pytest.fixture(params=["disk", "s3", "memory", "folders"])
def place(request, tmp_path):
    if request.param == "s3":
        return request.getfixturevalue("s3")
    urls = {"memory": f"memory://{uuid.uuid4().hex}", "folders": f"folders://{tmp_path}"}
    return urls.get(request.param, str(tmp_path))


def content(place):
    return {name: Folder(place).read(name) for name in Folder(place).sizes()}


def test_overwriting_touches_no_neighbour(place):
    for name in ("well1.zarr", "well[1] *?.zarr2", "well1 ab.zarr"):
        Folder(place).write(f"{name}/zarr.json", b"theirs")
    before, path = content(place), f"{place}/well[1] *?.zarr"
    gfflow.save(IMAGE, path)
    gfflow.save(2 * IMAGE, path, overwrite=True)
    np.testing.assert_array_equal(gfflow.open(path), 2 * IMAGE)
    Folder(path).remove()
    assert content(place) == before


def test_a_cache_with_brackets_clears_itself_alone(place, cli):
    Folder(place).write("c1/v1/entries/abc/entry.json", b"theirs")
    Folder(place).write("c[1]/v1/entries/notes/mine.txt", b"mine")
    np.testing.assert_array_equal(
        chain("toy_count").run(IMAGE, cache=f"{place}/c[1]")["out"], IMAGE
    )
    assert "Removed 1 entries" in cli("cache", "clear", "--cache", f"{place}/c[1]")[1]
    left = {name for name in content(place) if "/entries/" in name or "/runs/" in name}
    assert left == {"c1/v1/entries/abc/entry.json", "c[1]/v1/entries/notes/mine.txt"}


def test_many_objects_with_odd_names_are_removed_exactly(s3):
    names = [f"a/{n}" for n in range(20)] + ["a/[0]", "a/*"]
    for name in (*names, "a/keep", "ab/0"):
        Folder(s3).write(name, b"1")
    Folder(s3).remote.remove_files(names)
    assert set(content(s3)) == {"a/keep", "ab/0"}


def test_an_object_does_not_hide_the_folder_of_its_name(s3):
    for name in ("a.zarr", "a.zarr/notes.txt"):
        Folder(s3).write(name, b"mine")
    with pytest.raises(gfflow.InputError, match="is a folder and no Zarr store"):
        gfflow.save(IMAGE, f"{s3}/a.zarr", overwrite=True)
    assert len(content(s3)) == 2


def test_an_input_is_known_by_any_spelling(s3, tmp_path, cli):
    spellings = {
        f"{s3}/a.zarr": [f"s3a{s3[2:]}/a.zarr"],
        f"{tmp_path}/a b.zarr": [f"local://{tmp_path}/a b.zarr", (tmp_path / "a b.zarr").as_uri()],
        f"folders://{tmp_path}/c.zarr": [f"folders://{tmp_path}/x/..//c.zarr"],
    }
    for path, others in spellings.items():
        gfflow.save(IMAGE, path)
        for other in others:
            assert "is an input" in cli("convert", path, other, "--overwrite")[2]


def test_a_url_that_its_file_system_would_cut_short_is_refused(s3, monkeypatch):
    as_sftp = classmethod(lambda cls, path: infer_storage_options(path)["path"])
    monkeypatch.setattr(MemoryFileSystem, "_strip_protocol", as_sftp)
    for url in ("memory://host/plate?1/a.zarr", f"{s3}/a?versionId=1.zarr"):
        with pytest.raises(gfflow.InputError, match="would name another place"):
            gfflow.save(IMAGE, url, overwrite=True)


@pytest.mark.parametrize("protocol", ["", "folders://"])
def test_removing_follows_no_link(tmp_path, protocol):
    Folder(str(tmp_path)).write("mine/scan", b"1")
    (tmp_path / "store").mkdir()
    for link in ("store/link", "link"):
        (tmp_path / link).symlink_to(tmp_path / "mine")
    for name in ("store", "link"):
        Folder(f"{protocol}{tmp_path}/{name}").remove()
    assert os.listdir(tmp_path) == ["mine"] and (tmp_path / "mine/scan").exists()


def test_a_batch_takes_a_folder_with_brackets_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("well1/a.npy", "well[1]/b.npy", "well[1]/Thumbs.db", "well2/c.npy"):
        Folder(str(tmp_path)).write(name, b"1")
    assert expand(["well[1]/*"]) == ["well[1]/b.npy"]
    assert expand(["well[12]/*.npy"]) == ["well1/a.npy", "well2/c.npy"]
    assert expand([f"{tmp_path.as_uri()}/well%5B1%5D/*.npy"]) == [f"{tmp_path}/well[1]/b.npy"]
