import errno
import json
import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr

import gfflow
import toy_ops
from gfflow.io.files.folder import Folder
from gfflow.node.hashing.code_walk import Walk
from gfflow.node.registry import is_standard, load_plugin, ops
from gfflow.run.storage.cache import Cache
from gfflow.run.storage.leases import Lease
from gfflow.run.storage.usage import Usage
from support import chain, record_of, statuses

PUBLISHED = gfflow.load("primal_sketch_published")


@pytest.fixture
def image(rng):
    return rng.random((40, 36), "float32")


def blocks_computed(result):
    return sum(stage["blocks_computed"] for stage in record_of(result)["stages"])


def chunk_files(cache):
    return sorted(path for path in Path(cache).glob("v1/entries/*/*.zarr/c/**/*") if path.is_file())


@pytest.mark.parametrize("name", ["primal_sketch_published", "primal_sketch"])
def test_a_second_run_computes_nothing_whatever_its_chunks(tmp_path, image, name):
    graph = gfflow.load(name)
    first = graph.run(image, cache=tmp_path, chunks=16)
    second = graph.run(image.copy(), cache=tmp_path, chunks=11)
    assert set(statuses(first).values()) == {"computed"}
    assert set(statuses(second).values()) == {"cached"}
    assert record_of(second)["stages"] == []
    assert record_of(second)["values"] == record_of(first)["values"]
    assert first.equals(second)


def test_a_late_parameter_leaves_early_stages_cached(tmp_path, image):
    PUBLISHED.run(image, cache=tmp_path)
    params = {"solve.scheme": "compact"}
    changed = PUBLISHED.run(image, cache=tmp_path, params=params)
    assert (statuses(changed)["d"], statuses(changed)["solve"]) == ("cached", "computed")
    assert changed.equals(PUBLISHED.run(image, cache=None, params=params))


def test_a_node_marked_cache_is_kept_though_it_is_fused(tmp_path, image):
    document = chain("toy_count", "toy_maximum").to_dict()
    document["nodes"]["n0"]["cache"] = True
    graph = gfflow.load(document)
    graph.run(image, cache=tmp_path)
    again = graph.run(image, cache=tmp_path, params={"n1.radius": 2})
    assert statuses(again) == {"n0": "cached", "n1": "computed"}


def test_a_tiled_composite_is_a_hit_under_other_chunks(tmp_path, image):
    chain("toy_flood").run(image, cache=tmp_path, chunks=16)
    assert statuses(chain("toy_flood").run(image, cache=tmp_path, chunks=9)) == {"n0": "cached"}


def test_entries_are_zarr_arrays_and_private(tmp_path, image):
    result = chain("toy_maximum").run(image, cache=tmp_path / "new", chunks=(16, 10))
    [store] = tmp_path.glob("new/v1/entries/*/*.zarr")
    np.testing.assert_array_equal(zarr.open_array(store)[...], result["out"])
    assert stat.S_IMODE((tmp_path / "new").stat().st_mode) == 0o700


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"\0" * 8)])
def test_a_lost_chunk_is_computed_again_and_no_other(tmp_path, image, damage):
    graph = chain("toy_maximum")
    first = graph.run(image, cache=tmp_path, chunks=16)
    damage(chunk_files(tmp_path)[4])
    second = graph.run(image, cache=tmp_path, chunks=16)
    assert blocks_computed(second) == 1
    assert first.equals(second)


def test_other_voxels_or_another_spacing_miss(tmp_path, image):
    graph = chain("gaussian")
    graph.run(image, cache=tmp_path)
    assert statuses(graph.run(image, cache=tmp_path, spacing=(2, 1))) == {"n0": "computed"}
    image[30, 30] += 1
    assert statuses(graph.run(image, cache=tmp_path)) == {"n0": "computed"}


def test_an_input_rewritten_in_place_is_recomputed(tmp_path, image):
    stored = zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(8, 8), compressors=None)
    graph, how = chain("toy_count"), {"cache": tmp_path / "cache"}
    graph.run(tmp_path / "in.zarr", **how)
    chunk = tmp_path / "in.zarr/c/1/1"
    before = chunk.stat()
    stored[9, 9] = 5
    os.utime(chunk, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert graph.run(tmp_path / "in.zarr", **how)["out"][9, 9] == 5


def test_another_process_hits_with_the_keys_in_another_order(tmp_path, image):
    def backwards(item):
        return {k: backwards(item[k]) for k in reversed(item)} if isinstance(item, dict) else item

    np.save(tmp_path / "in.npy", image)
    document = gfflow.load("primal_sketch").to_dict()
    gfflow.load(document).run(tmp_path / "in.npy", cache=tmp_path / "cache")
    (tmp_path / "graph.json").write_text(json.dumps(backwards(document)))
    line = ["run", "graph.json", "in.npy", "--cache", "cache", "--record", "run.json"]
    subprocess.run([sys.executable, "-m", "gfflow", *line], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "run.json").read_text())["stages"] == []


def test_editing_a_plugins_helper_recomputes_and_a_comment_does_not(tmp_path, image):
    def run(gain, comment):
        (tmp_path / "edited.py").write_text(
            f"import gfflow  # {comment}\n"
            f"def gain(): return {gain}\n"
            "@gfflow.local()\n"
            "def toy_edited(image: gfflow.Image) -> gfflow.Image: return image * gain()\n"
        )
        load_plugin(tmp_path / "edited.py")
        return chain("toy_edited").run(image, cache=tmp_path / "cache")

    run(2, "first")
    assert statuses(run(2, "second")) == {"n0": "cached"}
    np.testing.assert_array_equal(run(3, "second")["out"], image * 3)


def test_runs_share_a_cache_at_once(tmp_path, image):
    expected = PUBLISHED.run(image, cache=None)
    with ThreadPoolExecutor(4) as pool:
        how = [{"chunks": chunks, "cache_size": 1} for chunks in (8, 8, 8, 12)]
        runs = [pool.submit(PUBLISHED.run, image, cache=tmp_path, **each) for each in how]
    for run in runs:
        np.testing.assert_allclose(run.result()["enhanced"], expected["enhanced"], atol=1e-3)


def test_the_cap_evicts_the_least_recently_used(tmp_path, image):
    def run(plus):
        graph = chain(("toy_count", {"plus": plus}))
        return statuses(graph.run(image, cache=tmp_path, cache_size=2.5 * image.nbytes))["n0"]

    assert [run(plus) for plus in (1, 2, 1, 3)] == ["computed", "computed", "cached", "computed"]
    assert (run(1), run(2)) == ("cached", "computed")


def test_clearing_spares_what_a_run_is_using(tmp_path, image, cli):
    chain("toy_count").run(image, cache=tmp_path)
    (tmp_path / "mine.txt").write_text("not the cache's")
    [entry] = json.loads(cli("cache", "list", "--cache", tmp_path, "--json")[1])
    lease = Lease(Cache.at(tmp_path))
    lease.hold([entry["key"]])
    assert "Removed 0 entries" in cli("cache", "clear", "--cache", tmp_path)[1]
    lease.close()
    assert "Removed 1 entries" in cli("cache", "clear", "--cache", tmp_path)[1]
    assert chunk_files(tmp_path) == []
    assert (tmp_path / "mine.txt").exists()


def test_a_disk_that_is_too_small_is_refused_up_front(tmp_path, image, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=1000))
    toy_ops.blocks.clear()
    with pytest.raises(gfflow.InputError, match=r"needs 5\.76KB of disk, but only 1KB"):
        chain("toy_count").run(image, cache=tmp_path)
    assert toy_ops.blocks == []


@pytest.mark.parametrize("writes", [3, 11, 30, 55])
def test_a_full_disk_loses_nothing(tmp_path, image, monkeypatch, writes):
    expected = PUBLISHED.run(image, cache=tmp_path / "other", chunks=16)
    write, left = Folder.write, iter(range(writes))

    def fill(folder, name, content):
        if (name.startswith("c/") or name.endswith(".npz")) and next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device", name)
        write(folder, name, content)

    with monkeypatch.context() as patch, pytest.raises(gfflow.RunError, match="disk is full"):
        patch.setattr(Folder, "write", fill)
        PUBLISHED.run(image, cache=tmp_path / "cache", chunks=16)
    resumed = PUBLISHED.run(image, cache=tmp_path / "cache", chunks=16)
    assert resumed.equals(expected)
    assert blocks_computed(resumed) < blocks_computed(expected)


def test_an_unusable_default_cache_is_done_without(tmp_path, image, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GFFLOW_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(UserWarning, match="without a cache"):
        np.testing.assert_array_equal(chain("toy_count").run(image)["out"], image)
    with pytest.raises(gfflow.InputError, match="cannot keep results here"):
        chain("toy_count").run(image, cache=tmp_path / "file")


def test_every_standard_op_has_the_same_code_hash_in_another_process():
    code = (
        "from gfflow.node.hashing import code_hash as h\nfrom gfflow.node import registry as r\n"
        "print(*(h.code_hash(op) for op in r.ops().values() if r.is_standard(op)))"
    )
    theirs = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    # Taken afresh, as other tests may have had constants patched when a hash was first kept.
    assert set(theirs.split()) == {Walk(op).digest for op in ops().values() if is_standard(op)}


def test_the_code_hash_of_a_standard_op_is_the_same_in_the_midst_of_planning():
    before, during = Walk(gfflow.ops.inflection).digest, []

    @gfflow.composite()
    def probe(image: gfflow.Image) -> gfflow.Mask:
        d = gfflow.ops.derivatives(image, outliers=1)
        during.append(Walk(gfflow.ops.inflection).digest)
        return gfflow.ops.inflection(d.gradient, d.hessian).mask

    probe(np.ones((8, 8), "float32"))
    assert set(during) == {before}


def test_a_node_stays_cached_when_another_that_reads_its_input_changes(tmp_path, image):
    document = chain("toy_maximum", outputs={"a": "n0"}).to_dict()
    document["nodes"]["other"] = {"op": "toy_count", "in": {"image": "image"}}
    graph = gfflow.load(document | {"outputs": {"a": "n0", "b": "other"}})
    graph.run(image, cache=tmp_path)
    again = graph.run(image, cache=tmp_path, params={"other.plus": 1})
    assert statuses(again) == {"n0": "cached", "other": "computed"}


@pytest.mark.parametrize("cache", [None, True])
def test_writing_to_a_result_harms_nothing_else(image, cache):
    graph, before = chain("toy_count", outputs={"a": "n0", "b": "n0", "c": "image"}), image.copy()
    result = graph.run(image, cache=cache)
    result["a"].values[...] = result["c"].values[...] = -1
    for array in (image, result["b"], graph.run(image, cache=cache)["a"]):
        np.testing.assert_array_equal(array, before)


def test_an_input_changed_under_a_lazy_result_does_not_spoil_the_cache(tmp_path, image):
    graph, before = chain("toy_sum", outputs={"sum": "n0", "same": "image"}), image.copy()
    lazy = graph.lazy(image, cache=tmp_path)
    lazy["same"].compute()
    image += 1
    lazy["sum"].compute()
    assert graph.run(before, cache=tmp_path)["sum"] == pytest.approx(before.sum(dtype=float))


def test_processes_share_a_cache_that_is_always_over_its_cap(tmp_path):
    code = (
        "import sys, numpy as np, gfflow\n"
        "graph, image = gfflow.load('primal_sketch_published'), np.eye(12) + np.arange(12)\n"
        "expected = graph.run(image, cache=None)['enhanced']\n"
        "for _ in range(8):\n"
        "    found = graph.run(image, cache=sys.argv[1], cache_size=1, chunks=6)['enhanced']\n"
        "    np.testing.assert_allclose(found, expected, atol=1e-6)\n"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code, tmp_path]) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]


def test_a_late_parameter_of_the_sketch_leaves_its_start_and_its_edges_cached(tmp_path, image):
    graph, params = gfflow.load("primal_sketch"), {"kappa": 0.5}
    graph.run(image, cache=tmp_path)
    changed = graph.run(image, cache=tmp_path, params=params)
    cached = {name for name, status in statuses(changed).items() if status == "cached"}
    assert cached == {"gray", "view", "scaled", "lines"}
    assert changed.equals(graph.run(image, cache=None, params=params))


def test_a_full_cache_reads_its_entries_once_in_many_runs(tmp_path, image, monkeypatch):
    cache, graph = Cache.at(tmp_path, 100 * image.nbytes), chain("toy_count")
    cache.create()
    for number in range(99):
        cache.touch(f"{number:x}", "earlier", image.nbytes)
    keys, listings = Cache.keys, []
    monkeypatch.setattr(Cache, "keys", lambda self: listings.append(self) or keys(self))
    for plus in range(20):
        graph.run(image + plus, cache=tmp_path, cache_size=cache.cap)
    assert len(listings) == 3  # the first count, and two evictions
    total = sum(entry.bytes for entry in cache.entries())
    assert 0.85 * cache.cap < total == Usage(cache.root).total() <= cache.cap


@pytest.mark.parametrize("usage", [b"", b'{"gfflow_usage": 1, "bytes": 0, "counted": 0}'])
def test_a_damaged_or_old_total_is_counted_anew(tmp_path, image, usage):
    cache = Cache.at(tmp_path)
    cache.touch("abc", "earlier", 10**6)
    cache.root.write("usage.json", usage)
    chain("toy_count").run(image, cache=tmp_path, cache_size=10**5)
    assert "abc" not in [entry.key for entry in cache.entries()]
