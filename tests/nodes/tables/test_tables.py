"""Ops on tables, against pandas."""

import numpy as np
import pandas as pd
import pytest

import gfflow
from gfflow import ops

SPOTS = pd.DataFrame({"label": [1, 2, 3, 4], "parent": [8, 0, 7, 8], "size": [1.0, 2, np.nan, 4]})
CELLS = pd.DataFrame({"label": [8, 9, 7], "size": [80.0, 90, 0]})


@pytest.mark.parametrize("how", ["left", "inner"])
def test_join_tables_matches_pandas(how):
    found = ops.join_tables(SPOTS, CELLS, on="parent", other_on="label", how=how)
    cells = CELLS.rename(columns={"label": "parent"})
    expected = SPOTS.merge(cells, how, "parent", suffixes=("", "_other"))
    pd.testing.assert_frame_equal(pd.DataFrame(found), expected)


def test_keys_of_two_integer_dtypes_match_exactly():
    keys = np.array([2**62, 2**62 + 1, 2**64 - 1], "uint64")
    found = ops.join_tables({"label": [2**62 + 1, -1]}, {"label": keys, "name": ["a", "b", "c"]})
    assert found["name"].tolist() == ["b", ""]


def test_filter_and_compute():
    assert ops.filter_table(SPOTS, column="size", low=2, high=4)["label"].tolist() == [2, 4]
    assert ops.filter_table(SPOTS, column="size", low=9).keys() == {*SPOTS}
    found = ops.compute_column(CELLS, name="r", left=720, operation="divide", right="size")
    np.testing.assert_array_equal(found["r"], [9, 8, np.nan])


def test_a_limit_can_come_from_another_node():
    image = gfflow.input()
    table = ops.measure(ops.threshold(image), image)
    bright = ops.filter_table(table, column="mean", low=ops.statistics(image).mean)
    found = gfflow.build(table=bright).run(np.array([[1, 0, 9]] * 2), cache=None)
    assert found["table"].item()["mean"].tolist() == [9]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ops.filter_table(CELLS, column="siez", low=1), 'no column "siez".* mean "size"'),
        (lambda: ops.filter_table(CELLS, column="size"), 'needs "low", "high" or both'),
        (lambda: ops.filter_table(CELLS, column="size", low=2, high=1), "Swap them"),
        (lambda: ops.filter_table({"a": ["x"]}, column="a", low=2), "needs numbers"),
        (lambda: ops.join_tables(SPOTS, CELLS, on="parent"), 'no column "parent"'),
        (lambda: ops.join_tables(CELLS, SPOTS, other_on="parent"), "2 rows for 8"),
        (lambda: ops.join_tables(CELLS, CELLS, suffixes=["", ""]), "other suffixes"),
        (lambda: ops.join_tables(CELLS, {"label": ["8"]}), "numbers with text"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(gfflow.GfflowError, match=words):
        call()


def test_rows_match_within_their_time_point():
    inner = pd.DataFrame({"t": [0, 0, 1, 1], "label": [1, 2, 1, 3], "a": [1.0, 2, 3, 4]})
    outer = pd.DataFrame({"t": [1, 0, 1], "label": [2, 1, 1], "b": [5.0, 6, 7]})
    found = pd.DataFrame(ops.join_tables(inner, outer))
    pd.testing.assert_frame_equal(found, inner.merge(outer, "left", ["t", "label"]))
