import dask.array as da
import numpy as np
import pytest

import gfflow
import toy_ops
from support import chain, run_op


@pytest.mark.parametrize("cache", [None, True])
@pytest.mark.parametrize("name", ["primal_sketch_published", "primal_sketch"])
def test_lazy_equals_run(rng, name, cache):
    volume, graph = rng.random((2, 9, 12, 14), "float32"), gfflow.load(name)
    how = {"axes": "czyx", "spacing": (2, 1, 1), "chunks": 6}
    lazy = graph.lazy(volume, cache=cache, **how)
    assert all(isinstance(variable.data, da.Array) for variable in lazy.values())
    assert lazy.compute().equals(graph.run(volume, cache=None, **how))


def test_a_slice_computes_only_its_blocks_of_the_last_stage(rng):
    image = rng.random((32, 32), "float32")
    graph = chain(("toy_count", {"plus": 1}), "toy_cumulate", "toy_maximum", "toy_count")
    expected = graph.run(image, cache=None)["out"]
    toy_ops.blocks.clear()
    lazy = graph.lazy(image, chunks=8, cache=None)["out"]
    assert toy_ops.blocks == []
    np.testing.assert_array_equal(lazy[9:12, 20:30], expected[9:12, 20:30])
    toy_ops.blocks.clear()
    np.testing.assert_array_equal(lazy[:8, 3], expected[:8, 3])
    assert toy_ops.blocks == [(slice(0, 8), slice(0, 8))]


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
