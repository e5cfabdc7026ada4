from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import Context, Image, Labels, Mask, Scalar, Table, ops

calls = []


class Ranked(NamedTuple):
    ranks: Labels
    median: Scalar
    rows: Table


@gfflow.whole()
def toy_ranked(image: Image, mask: Mask | None = None, *, plus: int = 0, ctx: Context) -> Ranked:
    calls.append((image.shape, dict(ctx.item)))
    ranks = image.ravel().argsort().argsort().reshape(image.shape) + plus
    median, sums = np.median(image), image.reshape(len(image), -1).sum(1)
    image[...] = 0  # it is the function's own copy
    return Ranked(ranks if mask is None else ranks * mask, median, {"sum": sums})


@gfflow.whole()
def toy_centred(image: Image) -> Image:
    return image - image.mean()


def all_outputs(**params):
    ranks, median, rows = toy_ranked(gfflow.input(), **params)
    return gfflow.build(ranks=ranks, median=median, rows=rows)


@pytest.mark.parametrize("shape", [(9, 14), (4, 5, 6)])
@pytest.mark.parametrize("how", [{"cache": None}, {"chunks": 3}])
def test_it_gets_each_time_point_and_channel_once_and_whole(rng, shape, how):
    images = rng.random((2, 3, *shape), "float32")
    calls.clear()
    found = all_outputs(plus=2).run(images, axes="tc" + "zyx"[-len(shape) :], **how)
    items = sorted((item["t"], item["c"]) for size, item in calls if size == shape)
    assert items == list(np.ndindex(2, 3))
    for item in items:
        ranks = np.searchsorted(np.sort(images[item], None), images[item]) + 2
        np.testing.assert_array_equal(found["ranks"][item], ranks)
        assert found["median"][item] == np.median(images[item])
    sums = images.reshape(6 * shape[0], -1).sum(1)
    np.testing.assert_array_equal(found["rows"].item()["sum"], sums)


def test_its_neighbours_work_in_blocks_and_do_not_call_it_again(rng):
    @gfflow.composite()
    def toy_sandwich(image: Image) -> Image:
        ranks = toy_ranked(ops.gaussian(image), ops.threshold(image, value=-1)).ranks
        return ops.add(ops.gaussian(ranks), toy_centred(ranks))

    image = rng.random((20, 22))
    calls.clear()
    found = gfflow.build(o=toy_sandwich(gfflow.input())).run(image, chunks=6, cache=None)["o"]
    assert len(calls) == 1
    ranks = ndimage.gaussian_filter(image, 1).ravel().argsort().argsort().reshape(20, 22) * 1.0
    expected = ndimage.gaussian_filter(ranks, 1) + ranks - ranks.mean()
    np.testing.assert_allclose(found, expected, atol=1e-2)


def test_one_call_fills_the_cache_for_all_its_outputs(rng, tmp_path):
    image = rng.random((6, 7))
    calls.clear()
    for name in ("median", "ranks", "rows"):
        all_outputs().run(image, outputs=[name], cache=tmp_path)
    assert len(calls) == 1


def test_slices_of_a_lazy_result_share_one_call(rng):
    calls.clear()
    ranks = all_outputs().lazy(rng.random((6, 7)), cache=None)["ranks"]
    assert sorted([*ranks[:3].values.flat, *ranks[3:].values.flat]) == list(range(42))
    assert len(calls) == 1


def test_the_plan_counts_the_whole_image_and_refuses_before_any_work():
    graph = gfflow.build(o=toy_centred(gfflow.input()).named("it"))
    image = np.broadcast_to(np.float32(0), (500, 1000, 1000))
    assert graph.plan(image, memory="100GB")["peak_memory"] > 4 * image.size * 4
    with pytest.raises(gfflow.InputError, match=r"nodes\.it.*whole image of 500×1000×1000"):
        graph.run(image, memory="2GB", chunks=64, cache=None)


def test_it_can_be_the_step_of_an_iteration(rng):
    @gfflow.iteration()
    def _twice(image: Image, *, steps: int = 2) -> Image:
        return toy_centred(ops.multiply(image, image))

    image = rng.random((6, 7))
    once = image**2 - np.mean(image**2)
    np.testing.assert_allclose(_twice(image).image, once**2 - np.mean(once**2))


@pytest.mark.parametrize(
    ("decorator", "takes", "gives", "message"),
    [
        (gfflow.instances(), Image, Mask, "gives only labels"),
        (gfflow.instances(dtype="uint8"), Image, Labels, "always uint32"),
        (gfflow.per_object(), Labels, Table, "needs an argument of type gfflow.Mask"),
        (gfflow.per_object(), Mask, Scalar, "gives only a table"),
        (gfflow.whole(), Scalar, Scalar, "needs an array input"),
        (gfflow.whole(concurrency=0), Image, Image, "a whole number above 0"),
        (gfflow.composite(concurrency=1), Image, Image, "the one that does the work"),
    ],
)
def test_wrong_declarations_are_refused(decorator, takes, gives, message):
    def _op(image: takes) -> gives: ...

    with pytest.raises(TypeError, match=message):
        decorator(_op)
