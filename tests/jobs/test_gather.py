import csv
import os
from pathlib import Path

import numpy as np
import pytest

import gfflow

BATCH = "batch t.json in/*.npy --gather table=out/all.csv --no-cache".split()
TEXTS = ["007", "=1+1", 'a,"b"\nµ', "-3"]
calls = []


@gfflow.whole()
def toy_listing(image: gfflow.Image, *, plus: int = 0) -> gfflow.Table:
    count = int(image.max())
    calls.append(count)
    table = {"value": -np.arange(count) - 0.1 + plus, "input": np.array(TEXTS[:count], str)}
    return table | ({"big": np.full(count, 2**63 + 1, "uint64")} if count > 2 else {})


@pytest.fixture(autouse=True)
def _inputs(here):
    os.mkdir("in")
    for number in (0, 1, 4):
        np.save(f"in/{number}.npy", np.full((2, 3), number, "float32"))
    table = toy_listing(gfflow.input(), plus=gfflow.parameter("plus", 0))
    gfflow.build(table=table, image=gfflow.ops.cast(gfflow.input(), dtype="uint8")).save("t.json")
    calls.clear()


def gathered():
    with open("out/all.csv", encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


WHOLE = [
    ["input", "value", "input (result)", "big"],
    ["in/1.npy", "-0.1", "007", ""],
    *(
        ["in/4.npy", f"-{row}.1", text, str(2**63 + 1)]
        for row, text in enumerate(["007", "'=1+1", TEXTS[2], "'-3"])
    ),
]


@pytest.mark.parametrize("more", [[], ["-o", "table=out/{name}.csv"], ["-o", "image=o/{name}.npy"]])
def test_failed_inputs_are_left_out_and_skipped_ones_are_not(cli, more):
    whole = Path("in/4.npy").read_bytes()
    Path("in/4.npy").write_bytes(whole[:-5])
    code, _, err = cli(*BATCH, *more)
    assert code == 1 and "out/all.csv: lacks 1 of the 3 inputs" in err
    assert gathered() == [row[:3] for row in WHOLE[:2]]

    Path("in/4.npy").write_bytes(whole)
    calls.clear()
    code, out, _ = cli(*BATCH, *more)
    assert (code, calls) == (0, [4]) and out.endswith("1 done, 2 skipped, 0 failed\n")
    assert gathered() == WHOLE


def test_rows_follow_the_parameters_and_the_list_of_inputs(cli):
    cli(*BATCH)
    os.remove("in/4.npy")
    assert cli(*BATCH, "--set", "plus=2")[0] == 0
    assert gathered()[1:] == [["in/1.npy", "1.9", "007"]]


def test_tables_of_an_earlier_batch_are_gathered_as_they_are_now(cli):
    first = [*BATCH[:3], "--no-cache", "-o", "table=out/{name}.csv"]
    cli(*first)
    calls.clear()
    Path("out/1.csv").write_text("value,input\n\n-0.1,007\n", "utf-16")
    assert cli(*first, "--gather", "out/all.csv")[0] == 0
    assert gathered() == WHOLE and not calls
    Path("out/1.csv").write_text("value;input\n-0,1;007\n")
    code, _, err = cli(*first, "--gather", "out/all.csv")
    assert code == 1 and "out/1.csv: has ';' between its cells" in err


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("tabel=a.csv", 'Did you mean "table"'),
        ("image=a.csv", "not a table"),
        ("table=a.xlsx", "writes one CSV file"),
        ("table={name}.csv", "writes one CSV file"),
        ("table=mine.csv", "Give --overwrite"),
        ("table=t.csv", "written twice"),
    ],
)
def test_what_cannot_be_gathered_is_refused_before_any_work(cli, flag, message):
    Path("mine.csv").write_text("input,note\n")
    code, _, err = cli(*BATCH[:3], "--gather", flag, "--table", "t.csv")
    assert (code, calls) == (2, []) and message in err
    assert Path("mine.csv").read_text() == "input,note\n"


def test_it_gathers_onto_object_storage(cli, s3):
    import fsspec

    line = [*BATCH[:3], "--no-cache", "--gather", f"{s3}/all.csv"]
    assert cli(*line)[0] == 0
    assert cli(*line)[1].endswith("0 done, 3 skipped, 0 failed\n") and len(calls) == 3
    with fsspec.open(f"{s3}/all.csv", "r", encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == WHOLE
