"""No exception ends a stage quietly, and each names the node and the block."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gfflow
from clusters import cluster_of
from gfflow import Array, Image, Labels, Scalar, Table
from gfflow.run.executors.threads import Threads
from support import apply

IMAGE = np.ones((8, 8), "float32")
IMAGE[:4, 4:] = 0
ERRORS = [StopIteration, SystemExit, GeneratorExit, asyncio.CancelledError, gfflow.InputError]


def declare(error, kind="local", gives=Image, takes=Image, **rules):
    def toy_slip(image: takes) -> gives:
        if not image.all():
            raise error()
        return image if gives in (Image, Array, Labels) else 1.0

    getattr(gfflow, kind)(**rules)(toy_slip)


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("how", [{"workers": 1}, {"workers": 2}, {"workers": 2, "cache": True}])
def test_an_error_names_the_node_and_the_block(error, how):
    declare(error)
    expected = error if error is gfflow.InputError else gfflow.RunError
    with pytest.raises(expected, match=r'nodes\.it: the op "toy_slip" .*block c=0, y=0:4, x=4:8'):
        apply("toy_slip", IMAGE[None], axes="cyx", chunks=4, **how)


@pytest.mark.parametrize(
    ("kind", "gives", "takes", "rules"),
    [
        ("reduction", Scalar, Image, {"merge": max}),
        ("separable", Image, Image, {}),
        ("whole", Image, Image, {}),
        ("instances", Labels, Image, {"tile": 4, "halo": 1}),
        ("remap", Array, Array, {"grid": lambda ctx: ctx.grid, "window": lambda ctx: ctx.box}),
    ],
)
def test_in_any_kind_of_op(kind, gives, takes, rules):
    declare(StopIteration, kind, gives, takes, **rules)
    with pytest.raises(gfflow.RunError, match='"toy_slip" failed: StopIteration'):
        apply("toy_slip", IMAGE, chunks=4, workers=1)


@pytest.mark.parametrize("rule", ["merge", "finish"])
def test_in_the_rules_of_a_reduction(rule):
    def slip(total, other=None) -> Scalar:
        return next(iter(()))

    @gfflow.reduction(**{"merge": max, rule: slip})
    def toy_slip(image: Image) -> Scalar:
        return 1

    with pytest.raises(gfflow.RunError, match='"toy_slip" failed: StopIteration'):
        apply("toy_slip", IMAGE, chunks=4, workers=1)


def test_in_the_pages_of_a_table():
    @gfflow.whole()
    def toy_slip(image: Image) -> gfflow.Pages[Table]:
        return gfflow.Pages({"n": np.ones(1) * (1 // n)} for n in (1, 0))

    with pytest.raises(gfflow.RunError, match='"toy_slip" failed: ZeroDivisionError'):
        apply("toy_slip", IMAGE)


def test_on_a_cluster_and_in_a_pool():
    declare(StopIteration)
    with cluster_of(1) as client, ThreadPoolExecutor(1) as pool:
        for scheduler in (client, pool):
            with pytest.raises(gfflow.RunError, match=r"StopIteration \(in the block y=0:4, x=4:8"):
                apply("toy_slip", IMAGE, chunks=4, scheduler=scheduler)


def test_a_stage_that_lacks_a_block_is_never_read(monkeypatch):
    declare(ValueError)
    whole = Threads._map
    monkeypatch.setattr(Threads, "_map", lambda *given: list(whole(*given))[:-1])
    with pytest.raises(gfflow.RunError, match="Only 3 of 4 tasks"):
        apply("toy_slip", IMAGE + 1, chunks=4)
