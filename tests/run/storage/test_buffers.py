import numpy as np

import toy_ops  # noqa: F401
from gfflow.run.storage import buffers
from gfflow.run.storage.stores import MemoryStore
from support import chain

SIZE = buffers.LEAST_BYTES


def test_a_buffer_is_used_again_only_once_no_view_of_it_is_left():
    with buffers.reused():
        first = buffers.take(SIZE + 8)
        first[:] = 7
        view = first[8:].view("uint32").data
        del first
        second = buffers.take(SIZE)
        second[:] = 1
        assert view[0] == 0x07070707
        del view
        third = buffers.take(SIZE)
        assert third.base.size == SIZE + 8 and (third == 7).all()


def test_no_buffer_outlives_its_use_for_another_size_or_its_stage():
    with buffers.reused():
        buffers.take(2 * SIZE)
        buffers.take(SIZE)
        assert [kept.size for kept in buffers._kept] == [SIZE]
    buffers.take(SIZE)
    assert buffers._kept == []


def test_a_stage_in_memory_fills_the_array_of_a_spent_one(rng, monkeypatch):
    create, fresh = MemoryStore.__init__, []
    monkeypatch.setattr(
        MemoryStore, "__init__", lambda *a: fresh.append(a[4] is None) or create(*a)
    )
    image = rng.integers(0, 99, (9, 8), "uint8")
    graph = chain(*[("toy_count", {"plus": 1})] * 5, outputs={"early": "n1", "late": "n4"})
    found = graph.run(image, cache=None, fuse=False)
    np.testing.assert_array_equal(found["early"], image + 2)
    np.testing.assert_array_equal(found["late"], image + 5)
    assert sum(fresh) < len(fresh)
