import re
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import gfflow
import toy_ops
from gfflow.run import displays
from support import chain

IMAGE = np.ones((12, 16), "float32")


def nested():
    inner = chain("toy_count", "toy_cumulate", "toy_blur", "toy_cumulate")
    flooded = toy_ops.toy_flood(inner(gfflow.input()).named("clean")).named("flood")
    return gfflow.build(out=toy_ops.toy_cumulate(flooded).named("last"))


def test_each_of_the_users_nodes_has_one_line(capsys, tmp_path):
    nested().run(IMAGE, progress=True, cache=None, chunks=8, to=tmp_path / "a.npy")
    lines = re.findall(r"(?m)^\[ *(\d+)%\] (.*)", capsys.readouterr().err)
    assert [label for _, label in lines][:3] == ["clean", "flood", "last"]
    assert [label.split()[0] for _, label in lines[3:]] == ["write"]
    assert 0 == int(lines[0][0]) < int(lines[1][0]) < int(lines[2][0]) < 100


def test_a_long_node_gets_further_lines(capsys, monkeypatch):
    monkeypatch.setattr(displays, "LOG_SECONDS", 0)
    chain("toy_count").run(IMAGE, progress=True, cache=None, chunks=8)
    assert "[ 75%] n0: 3 of 4 tasks" in capsys.readouterr().err


def test_a_terminal_has_a_bar_for_each_node(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    nested().run(IMAGE, progress=True, cache=None)
    text = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", capsys.readouterr().err)
    assert re.findall(r"(\w+) +━", text)[-3:] == ["clean", "flood", "last"]


@pytest.fixture
def drawn(monkeypatch):
    """What a notebook would show."""
    texts = []

    def draw(data, raw):
        texts.append(data["text/html"])

    shell, handle = SimpleNamespace(kernel=1), SimpleNamespace(display=draw, update=draw)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(DisplayHandle=lambda: handle)
    )
    return texts


@pytest.mark.parametrize(
    ("progress", "delay", "has_bar"), [(None, 600, False), (True, 600, True), (False, 0, False)]
)
def test_a_short_run_has_no_bar_unless_it_is_asked(drawn, monkeypatch, progress, delay, has_bar):
    monkeypatch.setattr(displays, "NOTEBOOK_SECONDS", delay)
    chain("toy_count").run(IMAGE, progress=progress, cache=None)
    assert bool(drawn) == has_bar


def test_a_bar_appears_during_one_long_task_and_tells_of_a_failure(drawn, monkeypatch):
    @gfflow.local()
    def toy_until_drawn(image: gfflow.Image) -> gfflow.Image:
        deadline = time.monotonic() + 60
        while not drawn and time.monotonic() < deadline:
            time.sleep(0.01)
        raise ValueError("no")

    monkeypatch.setattr(displays, "NOTEBOOK_SECONDS", 0.01)
    with pytest.raises(gfflow.RunError):
        gfflow.build(out=toy_until_drawn(gfflow.input()).named("slow")).run(IMAGE, cache=None)
    assert "slow: 0 of 1 task " in drawn[0] and "Stopped at slow" in drawn[-1]
