"""An iteration takes its time points and channels side by side, each at the same cost."""

import threading
from typing import NamedTuple

import numpy as np
import pytest

import gfflow
from gfflow import Image, Scalar
from gfflow.io.files.folder import Folder
from gfflow.plan.planner import Planner
from gfflow.run.session import Session

meeting = threading.Barrier(1)


@gfflow.local()
def _halved(image: Image) -> Image:
    if image.min() < 0:
        raise ValueError("below zero")
    meeting.wait(10)
    return image / 2


@gfflow.reduction(merge=max)
def _greatest(image: Image) -> Scalar:
    return float(image.max())


class Halving(NamedTuple):
    image: Image
    peak: Scalar


@gfflow.iteration(stop=lambda history: history["peak"][-1] < 1)
def toy_halving(image: Image, *, steps: int = 40) -> Halving:
    image = _halved(image)
    return Halving(image, _greatest(image))


def halve(levels, steps=40, **how):
    frames = np.multiply.outer(levels, np.ones((4, 5)))
    result = toy_halving(gfflow.input(), steps=steps)
    return gfflow.build(out=result.image, steps=result.steps).run(frames, axes="tyx", **how)


@pytest.mark.parametrize("cache", [None, True])
def test_as_many_frames_run_at_once_as_there_are_threads(monkeypatch, cache):
    monkeypatch.setitem(globals(), "meeting", threading.Barrier(4))
    found = halve(np.arange(8.0, 16), steps=1, workers=4, cache=cache)
    np.testing.assert_array_equal(found["out"][:, 0, 0], np.arange(8, 16) / 2)


@pytest.mark.parametrize("cache", [None, True])
def test_each_frame_stops_at_its_own_step(cache):
    powers = np.array([0, 35, 3, 15, 16, 50, 7])
    found = halve(1.5 * 2.0**powers, workers=3, cache=cache)
    np.testing.assert_array_equal(found["steps"], np.minimum(powers + 1, 40))
    np.testing.assert_array_equal(found["out"][:, 1, 1], 1.5 * 2.0 ** (powers - found["steps"]))


def test_a_frame_that_fails_ends_the_run_and_its_threads():
    with pytest.raises(gfflow.RunError, match="below zero"):
        halve([9, 9, -1, 9, 9], workers=3, cache=None)
    assert not [thread for thread in threading.enumerate() if thread.name == "gfflow-lane"]


def test_four_times_the_frames_look_at_four_times_the_files(monkeypatch):
    sizes, seen = Folder.sizes, []
    monkeypatch.setattr(Folder, "sizes", lambda self: seen.append(sizes(self)) or seen[-1])

    def files(count):
        seen.clear()
        halve(np.full(count, 9), steps=1, workers=1)
        return sum(map(len, seen))

    assert files(16) <= 4 * files(4)


def test_in_memory_more_frames_and_steps_take_no_more_plans(monkeypatch):
    plan, calls = Planner.iteration_pass, []
    monkeypatch.setattr(Planner, "iteration_pass", lambda *a: calls.append(1) or plan(*a))

    def plans(count, steps):
        calls.clear()
        halve(np.full(count, 1e300), steps, workers=1, cache=None)
        return len(calls)

    assert plans(2, 48) == plans(5, 96)


def test_frames_that_do_not_all_fit_in_memory_write_only_their_results(monkeypatch, tmp_path):
    plan, write, names = Session.plan, Folder.write, []
    monkeypatch.setattr(Session, "plan", lambda *a, may_use_memory: plan(*a, False))
    monkeypatch.setattr(Folder, "write", lambda *a: names.append(a[1]) or write(*a))
    found = halve(2.0 ** np.arange(50, 55), workers=2, cache=None, scratch=tmp_path)
    np.testing.assert_array_equal(found["out"][:, 0, 0], 2.0 ** np.arange(10, 15))
    assert sum(name.startswith("c/") for name in names) == 5 + 5  # the input, checked
