"""A full disk is met by evicting from the cache, however small the entries are."""

import errno

import numpy as np
import pytest

import gfflow
from gfflow.io.files.folder import Folder
from gfflow.run.storage.cache import Cache
from support import chain, statuses

GRAPH = chain(("add", {"value": 1}))


def used(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


@pytest.mark.parametrize("tells", [True, False], ids=["disk", "quota"])
def test_old_entries_make_room_for_new_ones(tmp_path, monkeypatch, tells):
    size, write = 200_000, Folder.write

    def limited(self, name, content, **how):
        if used(tmp_path) + len(content) > size:
            raise OSError(errno.ENOSPC if tells else errno.EDQUOT, "full", name)
        write(self, name, content, **how)

    monkeypatch.setattr(Folder, "write", limited)
    if tells:
        monkeypatch.setattr(Folder, "free_bytes", lambda self: size - used(tmp_path))
    for k in range(12):
        image = np.full((100, 100), k, "float32")
        assert (GRAPH.run(image, cache=tmp_path)["out"] == k + 1).all()
    assert 0 < len(Cache.at(tmp_path).entries()) < 12
    assert statuses(GRAPH.run(image, cache=tmp_path)) == {"n0": "cached"}
    with pytest.raises(gfflow.GfflowError, match=r"of disk|disk is full"):
        GRAPH.run(np.ones((300, 300), "float32"), cache=tmp_path)
