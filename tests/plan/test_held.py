"""What has to fit in memory as a whole is in the plan, and is refused if it does not."""

import re
from operator import add

import numpy as np
import pytest

import gfflow
from gfflow import Image, Pages, Table, ops
from gfflow.run.checks import held_values

HUGE = np.broadcast_to(np.uint16(0), (8192,) * 3)


def flooded():
    return gfflow.build(out=ops.watershed(gfflow.input(), ops.threshold(gfflow.input())))


def test_seams_are_in_the_plan():
    plan = flooded().plan(HUGE, memory="100GB", workers=1)
    [held] = plan["held"]
    assert (held["node"], held["what"]) == ("watershed", "the seams between its tiles")
    assert held["bytes"] == pytest.approx(10 / 3 * 3 * 63 * 8192**2, rel=0.02)
    assert plan["peak_memory"] > held["bytes"]
    assert flooded().plan(HUGE[:9, :9, :9])["held"] == []


def test_seams_that_cannot_fit_are_refused_with_the_budget_that_will_do():
    with pytest.raises(gfflow.InputError, match=r"nodes.watershed.*seams.*--chunks") as refusal:
        flooded().run(HUGE, memory="4GB", workers=1, cache=None)
    flooded().plan(HUGE, memory=re.search(r"needs (\S+),", str(refusal.value))[1], workers=1)


def test_the_plan_names_the_tables_that_are_held_whole(cli, tmp_path):
    table = ops.measure(gfflow.input("image", "labels"))
    gfflow.build(out=ops.join_tables(table, table)).save(tmp_path / "graph.json")
    printed = str(cli("plan", tmp_path / "graph.json", "--shape", "512,512,512", "--dtype", "u4"))
    assert "measure holds a part of its table in memory, about 33" in printed
    assert "join_tables holds the whole table that it takes in memory, of a size not" in printed


def test_measuring_a_mask_needs_no_room_for_a_whole_tile_of_objects():
    graph = gfflow.build(out=ops.measure(gfflow.input("image", "mask"), shape=True))
    assert graph.plan(HUGE[:512, :512, :512], memory="500MB")["peak_memory"] <= 500e6


def _rows(parts: list[np.ndarray]) -> Table:
    return {"value": np.concatenate(parts)}


@gfflow.reduction(merge=add, finish=_rows)
def held_rows(image: Image) -> list[np.ndarray]:
    return [np.zeros(1_000_000)]


@gfflow.whole()
def held_pages(image: Image) -> Pages[Table]:
    return Pages({"label": np.zeros(1_000_000)} for _ in range(3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (held_rows, "held_rows: it needs 41.MB, as it holds its whole table"),
        (lambda x: ops.join_tables(*[held_pages(x)] * 2), "holds the whole table that it takes"),
    ],
)
def test_what_the_content_makes_too_large_is_refused_before_it_is_read(monkeypatch, make, message):
    monkeypatch.setattr(held_values, "NEGLIGIBLE", 0)
    with pytest.raises(gfflow.InputError, match=message):
        gfflow.build(out=make(gfflow.input())).run(np.ones((4, 4)), chunks=2, memory="380MB")
