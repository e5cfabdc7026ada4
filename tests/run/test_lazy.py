import dask.array as da
import numpy as np
import pytest

import gfflow
import toy_ops
from gfflow.io.files.changes import Watched
from gfflow.io.files.folder import Folder
from support import chain, run_op


@pytest.mark.parametrize("cache", [None, True])
@pytest.mark.parametrize("name", ["primal_sketch_published", "primal_sketch"])
def test_lazy_equals_run(rng, name, cache):
    volume, graph = rng.random((2, 9, 12, 14), "float32"), gfflow.load(name)
    how = {"axes": "czyx", "spacing": (2, 1, 1), "chunks": 6}
    lazy = graph.lazy(volume, cache=cache, **how)
    assert all(isinstance(variable.data, da.Array) for variable in lazy.values())
    assert lazy.compute().equals(graph.run(volume, cache=None, **how))


def test_a_slice_computes_only_its_voxels_of_the_last_stage(rng):
    image = rng.random((32, 32), "float32")
    graph = chain(("toy_count", {"plus": 1}), "toy_cumulate", "toy_maximum", "toy_count")
    expected = graph.run(image, cache=None)["out"]
    toy_ops.blocks.clear()
    lazy = graph.lazy(image, chunks=8, cache=None)["out"]
    assert toy_ops.blocks == []
    np.testing.assert_array_equal(lazy[9:12, 20:30], expected[9:12, 20:30])
    toy_ops.blocks.clear()
    np.testing.assert_array_equal(lazy[:8, 3], expected[:8, 3])
    assert toy_ops.blocks == [(slice(0, 8), slice(3, 4))]


@pytest.mark.parametrize("op", ["toy_cumulate", "toy_blur", "toy_flood", "toy_shift", "toy_sum"])
def test_any_kind_of_op_can_come_last(rng, op):
    image = rng.random((12, 15), "float32")
    lazy = chain(op).lazy(image, chunks=5, cache=None)["out"]
    np.testing.assert_allclose(lazy, chain(op).run(image, cache=None)["out"], rtol=1e-6)


def test_a_lazy_result_feeds_another_graph(rng):
    image = rng.random((20, 20), "float32")
    once = chain("toy_maximum").lazy(image, chunks=8, cache=None)["out"]
    twice = run_op("toy_maximum", once, chunks=7)["image"]
    np.testing.assert_array_equal(twice, run_op("toy_maximum", image, {"radius": 2})["image"])


def test_a_result_beyond_the_budget_stays_in_the_store(tmp_path):
    volume = np.broadcast_to(np.arange(256, dtype="float32"), (200, 256, 256))
    result = chain("toy_count").run(volume, memory="400MB", cache=None, scratch=tmp_path)
    assert isinstance(result["out"].data, da.Array)
    np.testing.assert_array_equal(result["out"][199, 7], np.arange(256))


def test_a_marked_remap_may_feed_the_last_iteration(rng, tmp_path):
    image, document = rng.random((6, 7)), chain("toy_shift", "toy_blur").to_dict()
    document["nodes"]["n0"]["cache"] = True
    graph = gfflow.load(document)
    assert graph.lazy(image, cache=tmp_path).compute().equals(graph.run(image, cache=None))


WIDE = [("toy_maximum", {"radius": 5})] * 3
"""In a volume, each of these is a stage."""


@pytest.mark.parametrize("cache", [None, True])
@pytest.mark.parametrize("count", [1, 3])
def test_a_slice_of_a_local_graph_reads_its_halo_and_no_more(rng, monkeypatch, cache, count):
    volume, graph = rng.integers(0, 999, (40, 50, 60), "uint16"), chain(*WIDE[:count])
    expected = graph.run(volume, cache=None)["out"]
    lazy, read, regions = graph.lazy(volume, cache=cache)["out"], Watched.read, []
    monkeypatch.setattr(Watched, "read", lambda *args: regions.append(args[1]) or read(*args))
    monkeypatch.setattr(Folder, "free_bytes", lambda self: 0)
    np.testing.assert_array_equal(lazy[:4, 20:24, 30], expected[:4, 20:24, 30])
    halo = 5 * count
    assert regions == [np.s_[0 : 4 + halo, 20 - halo : 24 + halo, 30 - halo : 31 + halo]]


def test_a_local_graph_needs_no_disk_however_it_is_sliced(rng, monkeypatch):
    volume, graph = rng.random((20, 24, 28), "float32"), chain(*WIDE)
    expected = graph.run(volume, cache=None)["out"]
    monkeypatch.setattr(Folder, "free_bytes", lambda self: 0)
    lazy = graph.lazy(volume, chunks=8)["out"]
    np.testing.assert_array_equal((lazy + 1)[:4, :4, :4], expected[:4, :4, :4] + 1)


@pytest.mark.parametrize(
    "index",
    [
        np.s_[..., 1, 2:9, 11:3:-2, ::5],
        np.s_[-1, 0, 4, 5, 6],
        np.s_[1:, :, 3:3],
        np.s_[:, :, [7, 2], 1],
        np.s_[None, 0, 1],
    ],
)
def test_slices_agree_with_those_of_the_whole_result(rng, index):
    volume = rng.random((2, 14, 16, 18), "float32")
    graph = chain(WIDE[0], "toy_shift", *WIDE[:2], "derivatives", outputs={"out": "n4.gradient"})
    expected = graph.run(volume, axes="czyx", cache=None)["out"].values
    lazy = graph.lazy(volume, axes="czyx", chunks=8, cache=None)["out"].data
    np.testing.assert_array_equal(lazy[index].compute(), expected[index])


def test_a_large_share_of_a_local_graph_does_not_compute_every_halo_again(rng):
    volume, graph = rng.random((24, 24, 24), "float32"), chain("toy_count", *WIDE)
    toy_ops.blocks.clear()
    graph.lazy(volume, chunks=8, cache=None).compute(scheduler="synchronous")
    assert len(toy_ops.blocks) < 2 * 27


def test_a_tail_is_cut_into_pieces_that_fit_the_budget(rng):
    volume = np.broadcast_to(rng.random((700, 700), "float32"), (60, 700, 700))
    graph = chain(*[("maximum", {"size": 11})] * 2)
    lazy = graph.lazy(volume, cache=None, memory="402MB", workers=1, chunks=(20, 200, 200))["out"]
    expected = graph.run(volume[0], cache=None)["out"]
    np.testing.assert_array_equal(lazy[20:27, :200, :200][3], expected[:200, :200])


@pytest.mark.parametrize("cache", [None, True])
def test_scrolling_does_not_repeat_a_pass_along_an_axis(rng, cache):
    @gfflow.separable()
    def toy_noted_cumulate(image: gfflow.Image, *, ctx: gfflow.Context) -> gfflow.Image:
        toy_ops.blocks.append(ctx.box)
        return np.cumsum(image, ctx.axis)

    volume = rng.random((6, 8, 10))
    graph = gfflow.build(out=toy_noted_cumulate(gfflow.input()))
    lazy, expected = graph.lazy(volume, cache=cache)["out"], volume.cumsum(0).cumsum(1).cumsum(2)
    np.testing.assert_allclose(lazy[0], expected[0])
    toy_ops.blocks.clear()
    for index in (np.s_[3], np.s_[:, 4], np.s_[..., 7]):
        np.testing.assert_allclose(lazy[index], expected[index])
    assert toy_ops.blocks == []
