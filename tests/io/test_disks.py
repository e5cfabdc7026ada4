"""Disks as they are: with no locks, with Finder's files, not there at all, or losing power."""

import errno
import fcntl
import ntpath
import os
import subprocess
import sys
import threading
import time
import types

import h5py
import numpy as np
import pytest
import zarr

import gfflow
import toy_ops  # noqa: F401
from gfflow.core import paths
from gfflow.io.files import locks
from gfflow.io.files.folder import Folder
from gfflow.io.readers import dispatch
from gfflow.run.storage import leases
from gfflow.run.storage.cache import Cache
from servers import Folders
from support import chain, statuses

IMAGE = np.arange(64, dtype="f4").reshape(8, 8)


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def no_flock(request, monkeypatch):
    def flock(descriptor, how):
        raise OSError(request.param, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    return request.param


def test_cache_and_outputs_need_no_flock(tmp_path, no_flock):
    how = {"cache": tmp_path / "cache", "to": tmp_path / "a.zarr", "overwrite": True}
    for status in ("computed", "cached"):
        assert statuses(chain("toy_count").run(IMAGE, **how)) == {"n0": status}
    cache = Cache.at(tmp_path / "cache", 0)
    lease = leases.Lease(cache)
    lease.hold(cache.keys())
    assert cache.prune() == []
    lease.close()
    assert cache.keys() == set() and os.listdir(tmp_path / "cache/v1/runs") == []


def test_hdf5_needs_no_flock(tmp_path, no_flock, monkeypatch):
    def file(path, mode, locking=None, opened=h5py.File):
        if locking is not False:
            raise OSError(no_flock, "unable to lock file")
        return opened(path, mode, locking=False)

    gfflow.save(IMAGE, tmp_path / "a.h5")
    monkeypatch.setattr(h5py, "File", file)
    np.testing.assert_array_equal(gfflow.open(tmp_path / "a.h5"), IMAGE)


@pytest.mark.parametrize("no_flock", [errno.ENOLCK], indirect=True)
def test_who_lives_is_told_without_flock(tmp_path, no_flock):
    def is_in_use(age, machine, process):
        (tmp_path / "heartbeat").write_text(f"{time.time() - age} {machine} {process}")
        return locks.is_in_use(Folder(str(tmp_path)))

    with subprocess.Popen([sys.executable, "-S", "-c", "input()"], stdin=subprocess.PIPE) as other:
        assert is_in_use(0, locks._machine(), other.pid)
        assert not is_in_use(100, locks._machine(), other.pid)  # its number, from before its start
        other.communicate(b"\n")
    assert not is_in_use(0, locks._machine(), other.pid)
    assert is_in_use(500, "elsewhere", other.pid) and not is_in_use(700, "elsewhere", 1)


@pytest.mark.parametrize("no_flock", [errno.ENOLCK], indirect=True)
def test_a_lock_without_flock_excludes_but_not_for_ever(tmp_path, no_flock, monkeypatch):
    path = f"{tmp_path}/lock"
    with locks.exclusive(path), pytest.raises(TimeoutError), locks.exclusive(path, 0.05):
        pass
    os.mkdir(f"{path}.held")
    monkeypatch.setattr(locks, "STALE_SECONDS", 0.05)
    with locks.exclusive(path, 30):
        assert os.path.isdir(f"{path}.held")


def test_a_lock_that_only_one_machine_sees_is_not_trusted(tmp_path):
    (tmp_path / "heartbeat").write_text(f"{time.time()} elsewhere 1")
    assert locks.is_in_use(Folder(str(tmp_path)))


def test_the_heartbeat_outlasts_an_outage(tmp_path, monkeypatch):
    faults, is_back = [], threading.Event()

    def fault(path):
        if faults:
            raise faults.pop()
        is_back.set()

    monkeypatch.setattr(leases, "HEARTBEAT_SECONDS", 0.01)
    lease = leases.Lease(cache := Cache.at(f"folders://{tmp_path}", 1))
    lease.hold(["abc"])
    cache.touch("abc", "mine", 100)
    faults += [RuntimeError("an error of the store's own")] * 6
    monkeypatch.setattr(Folders, "fault", staticmethod(fault))
    assert is_back.wait(30)
    monkeypatch.setattr("gfflow.run.storage.cache.SILENCE_SECONDS", -1)
    assert cache.prune() == []  # however long its silence, a run spares its own entries
    lease.close()
    assert cache.keys() == set()


@pytest.mark.parametrize("path", [r"E:\scans\a.tif", r"\\nas\share\*.tif"])
def test_a_windows_drive_that_is_not_there(monkeypatch, path):
    windows = types.SimpleNamespace(**vars(os) | {"path": ntpath, "sep": "\\"})
    for module in (paths, dispatch):
        monkeypatch.setattr(module, "os", windows)
    with pytest.raises(gfflow.InputError, match=r"the drive or share \S+ is not there"):
        gfflow.open(path)


def test_file_uris(tmp_path):
    folder = tmp_path / "my scans é#1"
    folder.mkdir()
    gfflow.save(IMAGE, (folder / "a b.npy").as_uri())
    np.save(folder / "50%20.npy", IMAGE)
    encoded = folder.as_uri().removeprefix("file://")
    uris = [f"{start}{encoded}/a%20b.npy" for start in ("file://", "file:", "file://localhost")]
    for uri in (*uris, f"file://{folder}/50%20.npy", f"local://{folder}/a b.npy"):
        np.testing.assert_array_equal(gfflow.open(uri), IMAGE)


@pytest.mark.filterwarnings("error")
def test_what_finder_and_explorer_leave_does_no_harm(tmp_path, cli):
    zarr.open_group(tmp_path / "in.zarr").create_array("raw", data=IMAGE, chunks=(4, 4))
    (tmp_path / "out.zarr").mkdir()
    graph, how = chain("toy_count", "toy_sum"), {"cache": tmp_path / "cache", "chunks": 4}
    graph.run(tmp_path / "in.zarr", **how)
    chain("toy_count").run(tmp_path / "in.zarr", **how)
    for path in list(tmp_path.rglob("*")):
        names = [".DS_Store", "Thumbs.db", "desktop.ini"] if path.is_dir() else []
        for litter in (path.with_name(f"._{path.name}"), *(path / name for name in names)):
            litter.write_bytes(b"\0\x05\x16\x07\xb0".ljust(4096, b"\0"))
    for each, expected in ((graph, IMAGE.sum()), (chain("toy_count"), IMAGE)):
        again = each.run(tmp_path / "in.zarr", to=tmp_path / "out.zarr", **how)
        np.testing.assert_array_equal(again["out"], expected)
        assert set(statuses(again).values()) == {"cached"}
        how["overwrite"] = True
    assert "Removed 2 entries" in cli("cache", "clear", "--cache", tmp_path / "cache")[1]


def test_outputs_are_synced_before_they_are_renamed(tmp_path, monkeypatch):
    synced, unsynced, replace = set(), [], os.replace

    def watched(source, target):
        if os.path.dirname(target) == str(tmp_path):
            below = [source, *(os.path.join(source, name) for name in Folder(str(source)).sizes())]
            unsynced.append([path for path in below if os.stat(path).st_ino not in synced])
            synced.discard(tmp_path.stat().st_ino)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", watched)
    to = {"a": tmp_path / "a.zarr", "b": tmp_path / "b.npy"}
    graph = chain("toy_count", outputs={"a": "n0", "b": "n0"})
    graph.run(IMAGE, to=to, record=tmp_path / "run.json", cache=None)
    assert unsynced == [[], [], []] and tmp_path.stat().st_ino in synced
