"""Frames that run side by side share none of the values inside their steps."""

import threading

import numpy as np
import pytest

import gfflow
from gfflow import Context, Image, Scalar

meeting = threading.Barrier(4)


@gfflow.formula()
def _time_point(*, ctx: Context) -> Scalar:
    meeting.wait(10)
    return ctx.item["t"]


@gfflow.local()
def _plus(image: Image, number: Scalar) -> Image:
    return image + number


@gfflow.iteration()
def toy_adding(image: Image, *, steps: int = 40) -> Image:
    return _plus(image, _time_point())


@pytest.mark.parametrize("cache", [None, True])
def test_each_frame_has_its_own_value_of_an_op_with_no_input(cache):
    meeting.reset()
    graph = gfflow.build(out=toy_adding(gfflow.input()))
    found = graph.run(np.zeros((4, 4, 5)), axes="tyx", workers=4, cache=cache)
    np.testing.assert_array_equal(found["out"][:, 0, 0], [0, 40, 80, 120])
