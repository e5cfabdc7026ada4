import numpy as np
import pytest

import gfflow
from gfflow.run.storage import buffers
from gfflow.run.storage.stores import MemoryStore
from support import chain

SIZE = buffers.LEAST_BYTES


def test_a_buffer_is_used_again_only_once_its_loan_has_ended():
    with buffers.reused():
        with buffers.Loan() as loan:
            first = loan.take(SIZE + 8)
            with buffers.Loan() as other:
                assert not np.shares_memory(first, other.take(2 * SIZE))
                assert not np.shares_memory(first, other.take(SIZE))
        with buffers.Loan() as loan:
            assert np.shares_memory(first, loan.take(SIZE + 8))


def test_no_buffer_outlives_its_use_for_another_size_or_its_stage():
    with buffers.reused():
        for size in (2 * SIZE, SIZE):
            with buffers.Loan() as loan:
                loan.take(size)
        assert [kept.size for kept in buffers._free] == [SIZE]
    with buffers.Loan() as loan:
        loan.take(SIZE)
    assert buffers._free == []


@pytest.mark.parametrize("is_cached", [False, True])
def test_what_an_op_keeps_of_its_input_stays_as_it_was(tmp_path, monkeypatch, is_cached):
    monkeypatch.setattr(buffers, "LEAST_BYTES", 1)
    kept = []

    @gfflow.local(cost=1000)
    def toy_keeping(image: gfflow.Image) -> gfflow.Image:
        kept.append((image, image.copy()))
        return image + 1

    image = np.arange(64, dtype="float32").reshape(8, 8)
    graph = chain(*["toy_keeping"] * 5)
    graph.run(image, cache=is_cached and tmp_path, fuse=False, chunks=(2, 8), workers=1)
    assert len(kept) == 20 and all(np.array_equal(*pair) for pair in kept)


def test_a_stage_in_memory_fills_the_array_of_a_spent_one(rng, monkeypatch):
    create, fresh = MemoryStore.__init__, []
    monkeypatch.setattr(
        MemoryStore, "__init__", lambda *a: fresh.append(a[4] is None) or create(*a)
    )
    image = rng.integers(0, 99, (9, 8), "uint8")
    graph = chain(*[("add", {"value": 1})] * 5, outputs={"early": "n1", "late": "n4"})
    found = graph.run(image, cache=None, fuse=False)
    np.testing.assert_array_equal(found["early"], image + 2)
    np.testing.assert_array_equal(found["late"], image + 5)
    assert sum(fresh) < len(fresh)
