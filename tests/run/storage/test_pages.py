"""Long results, which are stored and read a page at a time."""

from operator import add

import numpy as np
import pytest

import gfflow
from gfflow import Image, Mesh, Pages, Table, ops
from gfflow.core.grid import Grid
from gfflow.io import paging
from gfflow.io.files.folder import Folder
from gfflow.run.lazy import delivery
from gfflow.run.storage import page_stores
from gfflow.run.storage.damage import Damaged
from gfflow.run.storage.values import FolderValueStore, MemoryValueStore

GRID = Grid(("x",), (1,))
IMAGE = np.arange(60, dtype="float32").reshape(6, 10)


@pytest.fixture(autouse=True)
def _small_files(monkeypatch):
    monkeypatch.setattr(page_stores, "FILE_BYTES", 1500)


def _table(parts: list[Pages]) -> Pages[Table]:
    return Pages({"value": row} for part in parts for row in part)


@gfflow.reduction(merge=add, finish=_table)
def paged_voxels(image: Image) -> list[Pages]:
    return [Pages(image)]


def voxels(image=IMAGE, **how):
    graph = gfflow.build(table=paged_voxels(gfflow.input()))
    return graph.run(image, chunks=(2, 10), workers=1, **how)["table"]


@pytest.fixture(params=["ram", "overflow", "disk", "bucket"])
def store(request, tmp_path):
    place = request.getfixturevalue("s3") if request.param == "bucket" else tmp_path
    folder = FolderValueStore(GRID, Folder.at(place) / "key" / "values")
    allowance = {"ram": 10**9, "overflow": 2000}.get(request.param)
    return (
        MemoryValueStore(GRID, page_stores.PageBudget(allowance), lambda: folder)
        if allowance
        else folder
    )


def test_pages_come_back_as_they_were_made(store):
    def pages():
        reused = np.zeros((2, 3), ">i2")
        for n in range(7):
            reused[...] = n
            yield {"a": reused.T, "text": np.array(["é" * n]), "none": np.empty((0, 3)), "n": n}

    store.put(0, ("before", Pages(pages()), [Pages([])]))
    label, found, [empty] = store.get(0)
    assert (label, len(found), len(empty), found[-1]["n"]) == ("before", 7, 0, 6)
    for n, page in enumerate(found):
        np.testing.assert_array_equal(page["a"], np.full((3, 2), n, ">i2"), strict=True)
        assert (page["text"].tolist(), page["none"].shape) == (["é" * n], (0, 3))
        assert not page["a"].flags.writeable


def test_pages_beyond_the_allowance_go_to_the_disk(tmp_path):
    folder, allowance = FolderValueStore(GRID, Folder.at(tmp_path)), page_stores.PageBudget(10_000)
    store = MemoryValueStore(GRID, allowance, lambda: folder)
    store.put(0, Pages(np.zeros(1000, "uint8") for _ in range(100)))
    assert 0 < allowance.used <= 10_000
    assert sum(folder.folder.sizes().values()) >= 90_000
    folder.folder.remove()
    with pytest.raises(Damaged):
        list(store.get(0))
    assert not store.is_complete()
    del store
    assert allowance.used == 0


@pytest.mark.parametrize("offset", [1, 15, -20, None])
def test_a_damaged_page_is_computed_again(tmp_path, offset):
    voxels(cache=tmp_path)
    path = sorted(tmp_path.rglob("*.pages"))[0]
    content = bytearray(path.read_bytes())
    if offset is None:
        path.unlink()
    else:
        content[offset] ^= 0x40
        path.write_bytes(content)
    assert voxels(cache=tmp_path).item()["value"].tolist() == list(range(60))


def test_a_table_that_does_not_fit_is_returned_lazily(monkeypatch):
    monkeypatch.setattr(delivery, "SHARE", 0)
    monkeypatch.setattr(delivery, "NEGLIGIBLE", 0)
    table = voxels(cache=None)
    assert table.chunks is not None
    assert table.compute().item()["value"].tolist() == list(range(60))


def test_ops_on_tables_go_page_by_page(monkeypatch):
    monkeypatch.setattr(paging, "PAGE_ROWS", 7)
    table = ops.filter_table(paged_voxels(gfflow.input()), column="value", low=20, high=44)
    table = ops.compute_column(table, name="twice", left="value", operation="multiply", right=2)
    found = gfflow.build(table=table).run(IMAGE, cache=None)["table"].item()
    assert found["twice"].tolist() == list(range(40, 90, 2))


@pytest.mark.parametrize(
    ("pages", "message"),
    [
        (list, "has no page"),
        (lambda: [{"a": np.ones(1)}, {"b": np.ones(1)}], r"has the columns \['b'\]"),
        (lambda: ({"a": np.ones(1 // n)} for n in (1, 0)), "ZeroDivisionError"),
    ],
)
def test_a_wrong_page_names_its_op(pages, message):
    @gfflow.whole()
    def paged_wrongly(image: Image) -> Pages[Table]:
        return Pages(pages())

    with pytest.raises(gfflow.RunError, match=f'"paged_wrongly" failed.*{message}'):
        paged_wrongly(IMAGE)


def test_a_face_cannot_come_before_its_vertices():
    @gfflow.whole()
    def paged_early_face(image: Image) -> Pages[Mesh]:
        return Pages([Mesh(np.zeros((2, 3)), np.array([[0, 1, 2]]))])

    with pytest.raises(gfflow.RunError, match="vertex that has not come yet"):
        paged_early_face(IMAGE)
