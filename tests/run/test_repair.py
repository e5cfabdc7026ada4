"""Whatever stored result is damaged, the same run gives the right answer."""

import uuid

import numpy as np
import pytest
from scipy import ndimage

import gfflow
import servers  # noqa: F401
import toy_ops
from gfflow.io.files.folder import Folder
from gfflow.run.lazy import delivery
from gfflow.run.session import Session
from gfflow.run.storage import block_files
from support import chain, record_of, statuses

pytestmark = pytest.mark.filterwarnings("ignore:.*will be computed again")
IMAGE = np.random.default_rng(0).random((12, 16), "float32")
GROWN = ndimage.maximum_filter(IMAGE, 3)


def flipped(content):
    return content[:40] + bytes([content[40] ^ 1]) + content[41:]


DAMAGES = {
    "zeros": lambda content: bytes(len(content)),
    "one bit": flipped,
    "cut": lambda content: content[:20],
}


def spoil(place, damage=flipped, part="/c/"):
    """Damage every file with `part` in its name. Gives their number."""
    folder = Folder.at(place)
    names = [name for name in folder.sizes() if part in name]
    for name in names:
        folder.write(name, damage(folder.read(name)))
    assert names
    return len(names)


def marked(*ops):
    """A chain whose first node is kept in the cache."""
    document = chain(*ops).to_dict()
    document["nodes"]["n0"]["cache"] = True
    return gfflow.load(document)


@pytest.fixture(params=["disk", "objects"])
def cache(request, tmp_path):
    return tmp_path / "cache" if request.param == "disk" else f"memory://{uuid.uuid4().hex}"


@pytest.mark.parametrize("damage", DAMAGES.values(), ids=DAMAGES)
def test_only_the_damaged_block_is_computed_again(cache, damage):
    graph, how = chain("toy_maximum"), {"cache": cache, "chunks": 8}
    graph.run(IMAGE, **how)
    spoil(cache, damage, "/c/1/0")
    again = graph.run(IMAGE, **how)
    np.testing.assert_array_equal(again["out"], GROWN)
    assert [stage["blocks_computed"] for stage in record_of(again)["stages"]] == [1]
    assert statuses(graph.run(IMAGE, **how)) == {"n0": "cached"}


def test_on_s3_and_on_the_way_to_a_file(s3, tmp_path):
    graph, how = chain("toy_maximum"), {"cache": s3, "chunks": (12, 8)}
    graph.run(IMAGE, **how)
    spoil(s3)
    with pytest.warns(UserWarning, match="2 stored pieces are damaged"):
        graph.run(IMAGE, to=tmp_path / "a.zarr", report=tmp_path / "a.html", **how)
    np.testing.assert_array_equal(gfflow.open(tmp_path / "a.zarr"), GROWN)


def test_a_whole_block_in_the_wrong_place_is_damage(tmp_path):
    graph, how = chain("toy_maximum"), {"cache": tmp_path, "chunks": 8}
    graph.run(IMAGE, **how)
    other = next(tmp_path.glob("**/c/0/0")).read_bytes()
    spoil(tmp_path, lambda content: other, "/c/0/1")
    np.testing.assert_array_equal(graph.run(IMAGE, **how)["out"], GROWN)


@pytest.mark.parametrize("part", ["/entries/", ".npz", "/c/"])
@pytest.mark.parametrize("how", ["run", "lazy"])
def test_damage_all_over_the_cache(tmp_path, part, how):
    outputs = {"out": "n2", "sum": "n3", "history": "n1.history"}
    graph = chain(
        "toy_maximum", ("toy_blur", {"steps": 2}), "toy_count", "toy_sum", outputs=outputs
    )
    graph.run(IMAGE, cache=tmp_path, chunks=8)
    spoil(tmp_path, part=part)
    params = {"n2.plus": 1}
    found = getattr(graph, how)(IMAGE, cache=tmp_path, chunks=8, params=params).compute()
    expected = ndimage.uniform_filter(ndimage.uniform_filter(GROWN, 3), 3) + 1
    np.testing.assert_allclose(found["out"], expected, 1e-6)
    assert found["sum"].item() == pytest.approx(expected.sum())
    assert found["history"].item()["peak"].iloc[-1] == pytest.approx(expected.max() - 1)


@pytest.mark.parametrize("last", ["toy_sum", ("toy_blur", {"steps": 40})])
def test_partial_results_and_checkpoints_of_a_stopped_run(cache, monkeypatch, last):
    graph, how = chain(last), {"chunks": 8, "workers": 1}
    write, left = Folder.write, iter(range(3 if last == "toy_sum" else 82))

    def stopping(folder, name, content):
        if name.endswith(".npz") and next(left, None) is None:
            raise KeyboardInterrupt
        write(folder, name, content)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "write", stopping)
        graph.run(IMAGE, cache=cache, **how)
    spoil(cache, part=".npz")
    with pytest.warns(UserWarning, match="computed again"):
        resumed = graph.run(IMAGE, cache=cache, **how)
    assert resumed.equals(graph.run(IMAGE, cache=None, **how))


def test_scratch_that_is_damaged_between_two_stages(tmp_path, monkeypatch):
    """The first stage's result is gone by then, so that is computed again too."""
    read, spoiled = block_files.read, []

    def spoiling(*arguments):
        if len(toy_ops.blocks) == 8 and not spoiled:
            spoiled.append(spoil(tmp_path))
        read(*arguments)

    monkeypatch.setattr(block_files, "read", spoiling)
    monkeypatch.setattr(Session, "plan", on_disk(Session.plan))
    toy_ops.blocks.clear()
    graph = chain(("toy_count", {"plus": 1}), ("toy_count", {"plus": 2}), "toy_maximum")
    found = graph.run(IMAGE, cache=None, scratch=tmp_path, chunks=8, fuse=False, workers=1)
    np.testing.assert_array_equal(found["out"], GROWN + 1 + 2)
    assert spoiled and not list(tmp_path.glob("*/v1/entries/*"))


def on_disk(plan):
    return lambda session, lowered, targets, may_use_memory: plan(session, lowered, targets, False)


def test_a_lazy_result_is_repaired_between_two_slices(cache):
    lazy = marked("toy_maximum", "toy_count").lazy(IMAGE, cache=cache, chunks=8, fuse=False)["out"]
    np.testing.assert_array_equal(lazy[:4], GROWN[:4])
    spoil(cache)
    np.testing.assert_array_equal(lazy, GROWN)


@pytest.mark.parametrize("is_cached", [True, False])
def test_a_result_too_large_for_memory_is_repaired_after_its_run(tmp_path, monkeypatch, is_cached):
    monkeypatch.setattr(delivery, "SHARE", 0)
    monkeypatch.setattr(Session, "plan", on_disk(Session.plan))
    np.save(path := tmp_path / "a.npy", IMAGE)
    store = tmp_path / "store"
    found = chain("toy_maximum").run(path, cache=is_cached and store, scratch=store, chunks=8)[
        "out"
    ]
    spoil(store)
    np.testing.assert_array_equal(found, GROWN)
    spoil(store)
    np.save(path, IMAGE + 1)
    with pytest.raises(gfflow.GfflowError, match="changed"):
        found.compute()


def test_a_sweep_and_a_report(tmp_path, here, cli):
    lines = [
        ["sweep", "g.json", "a.npy", "--vary", "plus=1,2", "-o", "s.png", "--overwrite"],
        ["run", "g.json", "a.npy", "--report", "r.html"],
    ]
    for line, part in zip(lines, (".npz", "/c/"), strict=True):
        assert cli(*line)[0] == 0
        spoil(tmp_path / "cache", part=part)
        assert cli(*line)[0] == 0


def test_on_a_cluster(tmp_path):
    from distributed import Client

    graph, how = marked("toy_maximum", "toy_count"), {"cache": tmp_path, "chunks": 8}
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **where):
        graph.run(IMAGE, **how)
        for plus, method in ((1, graph.run), (2, graph.lazy)):
            spoil(tmp_path, DAMAGES["zeros"])
            found = method(IMAGE, params={"n1.plus": plus}, **how)["out"]
            np.testing.assert_array_equal(found, GROWN + plus)


def test_a_disk_that_spoils_everything_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(block_files, "seal", lambda content, *_: content.fill(0))
    with pytest.raises(gfflow.RunError, match=r"still damaged.*Check that disk"):
        chain("toy_maximum").run(IMAGE, cache=tmp_path)


@pytest.mark.parametrize("shape", [(3, 40, 700), (5, 20_000), (2, 1, 3, 40_000), (70_000,)])
def test_no_window_of_a_block_gives_a_damaged_voxel(tmp_path, rng, monkeypatch, shape):
    monkeypatch.setattr("gfflow.io.files.memory_map.MAP_BYTES", 200_000)
    block, path = rng.random(shape, "float32"), tmp_path / "0"
    content = np.zeros(block_files.file_bytes(block.nbytes), "u1")
    content[: block.nbytes] = block.ravel().view("u1")
    block_files.seal(content, block.nbytes, "0")

    def read(window):
        out = np.empty_like(block[window])
        block_files.read(str(path), "0", "", shape, window, out)
        return out

    for _ in range(20):
        starts = rng.integers(shape)
        window = tuple(map(slice, starts.tolist(), (rng.integers(starts, shape) + 1).tolist()))
        content.tofile(path)
        np.testing.assert_array_equal(read(window), block[window])
        at = 4 * np.ravel_multi_index([rng.choice([s.start, s.stop - 1]) for s in window], shape)
        path.write_bytes(
            content[:at].tobytes() + bytes([content[at] ^ 1]) + content[at + 1 :].tobytes()
        )
        with pytest.raises(block_files.Mismatch):
            read(window)
