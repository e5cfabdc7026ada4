"""Iterations that compute only the tiles which a front has reached."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import Context, Labels, Mask, ops
from gfflow.run.iteration import front_tasks
from support import record_of


class _Grown(NamedTuple):
    wet: Labels
    fresh: Mask


@gfflow.local(halo=1, tiled=True)
def _grow(wet: Labels, *, ctx: Context) -> _Grown:
    """Fill a tile that has water in it, or beside it."""
    filled = np.full(ctx.size, wet.max())
    return _Grown(filled, filled != ctx.core(wet))


@gfflow.iteration(_front="fresh")
def front_filled(wet: Labels, *, steps: int = 1000) -> _Grown:
    return _grow(wet)


def fill(wet, steps=1000, **how):
    outputs = front_filled(gfflow.input("image", "labels"), steps=steps)
    graph = gfflow.build(wet=outputs.wet, steps=outputs.steps, history=outputs.history)
    return graph.run(wet, **{"cache": None, "chunks": 4, "workers": 1, **how})


def strip(tiles):
    wet = np.zeros((4, 4 * tiles - 1), "uint32")
    wet[0, 0] = 7
    return wet


@pytest.fixture
def calls(monkeypatch):
    """The tiles that have been computed. The one whose count is in `calls.fails_at` fails."""

    class Calls(list):
        fails_at = None

    seen, compute = Calls(), front_tasks.FrontTask.__call__

    def counted(self, order):
        seen.append(order)
        if len(seen) == seen.fails_at:
            raise KeyboardInterrupt
        return compute(self, order)

    monkeypatch.setattr(front_tasks.FrontTask, "__call__", counted)
    return seen


def test_each_pass_takes_only_the_neighbours_of_the_front(calls):
    result = fill(strip(30))
    assert (result["wet"] == 7).all()
    assert result["history"].item()["tiles"].tolist() == [30, 1, *[2] * 28, 1]
    assert max(len(order.current) for order in calls) <= 3


def test_each_frame_takes_its_own_steps_up_to_the_limit():
    frames = np.stack([strip(6), 0 * strip(6), strip(6)[:, ::-1]])
    result = fill(frames, steps=3, axes="tyx", workers=2)
    assert result["steps"].values.tolist() == [3, 1, 3]
    assert np.count_nonzero(result["wet"][:, 0], axis=1).tolist() == [12, 0, 11]


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_stopped_run_resumes_from_its_last_pass(calls, tmp_path, is_damaged):
    calls.fails_at = 20
    with pytest.raises(KeyboardInterrupt):
        fill(strip(8), cache=tmp_path)
    tiles = sorted(tmp_path.glob("v1/entries/*/*.zarr/c/*/*/*"))
    assert len(tiles) == 7
    if is_damaged:
        tiles[0].write_bytes(bytes(tiles[0].stat().st_size))
    assert (fill(strip(8), cache=tmp_path)["wet"] == 7).all()
    assert len(calls) > 40 if is_damaged else len(calls) == 20 + 3
    assert not list(tmp_path.glob("v1/entries/*/*.zarr/c/*/*/*"))


def test_tiles_in_a_bucket(s3):
    assert (fill(strip(2), cache=s3)["wet"] == 7).all()


@pytest.mark.parametrize(
    ("op", "shapes"),
    [("watershed", [(96, 96), (304, 304)]), ("reconstruction", [(16, 128), (16, 1280)])],
)
def test_ten_times_the_tiles_are_ten_times_the_work(op, shapes):
    def blocks(shape):
        noise = np.random.default_rng(0).random(shape, "float32")
        image, markers = ndimage.gaussian_filter(noise, 1), np.zeros(noise.shape, "uint32")
        markers[0, 0] = 1
        if op == "watershed":
            result = ops.watershed(gfflow.input(), gfflow.input("markers", "labels"))
        else:
            result = ops.reconstruction(gfflow.input("markers"), gfflow.input(), clip=True)
        inputs = {"image": image, "markers": markers}
        found = gfflow.build(out=result).run(inputs, cache=None, chunks=16, workers=1)
        assert found["out"].all()
        return sum(stage["blocks_computed"] for stage in record_of(found)["stages"])

    assert blocks(shapes[1]) <= 13 * blocks(shapes[0])


def test_the_front_must_be_the_only_other_output():
    with pytest.raises(TypeError, match='"front" must be its only output'):

        @gfflow.iteration(_front="front")
        def _misnamed(wet: Labels, *, steps: int) -> _Grown:
            return _grow(wet)
