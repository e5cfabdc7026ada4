"""Each tile reads what was decided for its own seams, however many other tiles there are."""

import pytest

from gfflow.io.files.folder import Folder
from gfflow.run.storage import page_files
from support import apply


@pytest.mark.parametrize("op", ["label", "fill_holes", "watershed"])
def test_the_bytes_read_for_seams_grow_with_the_tiles(op, monkeypatch, tmp_path, rng):
    read = []

    def counted(function):
        def wrapper(folder, name, *more):
            content = function(folder, name, *more)
            read.append(len(content or b"") * name.endswith((".npz", ".pages")))
            return content

        return wrapper

    monkeypatch.setattr(Folder, "read", counted(Folder.read))
    monkeypatch.setattr(page_files, "read_range", counted(page_files.read_range))

    def cost(tiles):
        noise = rng.random((256, 8 * tiles), "float32")
        markers = (noise < 0.05).astype("uint32")
        inputs = {"image": noise, "markers": markers} if op == "watershed" else noise < 0.5
        read.clear()
        apply(op, inputs, cache=tmp_path, chunks=(256, 8), workers=1)
        return sum(read)

    assert 0 < cost(40) <= 13 * cost(4)
