import csv
import os
from pathlib import Path

import numpy as np
import pytest

import gfflow
import toy_ops
from gfflow.jobs.patterns import fill

BATCH = "batch g.json in/*.npy -o out/{name}.npy --table out/t.csv --no-cache".split()


@gfflow.local()
def toy_interrupted(image: gfflow.Image) -> gfflow.Image:
    if image.max() == 2:
        raise KeyboardInterrupt
    return image


@pytest.fixture(autouse=True)
def _inputs(here):
    os.mkdir("in")
    for number in (1, 2, 10):
        np.save(f"in/{number}.npy", np.full((2, 3), number, "float32"))


def table():
    rows = csv.DictReader(Path("out/t.csv").read_text().splitlines())
    return [(Path(row["input"]).name, row["status"], row.get("total")) for row in rows]


def test_a_batch_goes_on_past_a_bad_file_and_later_skips_what_is_finished(cli):
    whole = Path("in/2.npy").read_bytes()
    Path("in/2.npy").write_bytes(whole[:-5])
    code, out, err = cli(*BATCH)
    assert code == 1 and out.endswith("2 done, 0 skipped, 1 failed\n")
    assert "[2/3] in/2.npy: failed: " in err
    assert table() == [("1.npy", "done", "12"), ("2.npy", "failed", ""), ("10.npy", "done", "66")]
    assert (np.load("out/10.npy") == 11).all() and not Path("out/2.npy").exists()

    Path("in/2.npy").write_bytes(whole)
    toy_ops.blocks.clear()
    code, out, _ = cli(*BATCH)
    assert code == 0 and len(toy_ops.blocks) == 1
    assert table() == [
        ("1.npy", "skipped", "12"),
        ("2.npy", "done", "18"),
        ("10.npy", "skipped", "66"),
    ]


def test_a_stale_output_is_neither_skipped_nor_replaced_without_overwrite(cli):
    cli(*BATCH)
    np.save("in/1.npy", np.zeros((2, 3), "float32"))
    assert cli(*BATCH)[1].endswith("0 done, 2 skipped, 1 failed\n")
    code, _, err = cli(*BATCH, "--set", "plus=5")
    assert code == 1 and err.count("another input, graph or parameter made it") == 3
    assert (np.load("out/2.npy") == 3).all()
    assert cli(*BATCH, "--set", "plus=5", "--overwrite")[0] == 0
    assert (np.load("out/2.npy") == 7).all()


def test_only_missing_outputs_are_written(cli):
    cli(*BATCH)
    before = os.stat("out/1.npy").st_ino
    more = "-o added=more/{name}.tif --record more/{name}.json --report more/{name}.html".split()
    assert cli(*BATCH, *more)[1].endswith("3 done, 0 skipped, 0 failed\n")
    assert os.stat("out/1.npy").st_ino == before
    assert sorted(path.name for path in Path("more").glob("1.*")) == ["1.html", "1.json", "1.tif"]
    assert cli(*BATCH, *more)[1].endswith("0 done, 3 skipped, 0 failed\n")


def test_another_input_follows_each_name(cli):
    gfflow.build(out=gfflow.ops.subtract(gfflow.input(), gfflow.input("dark"))).save("two.json")
    os.mkdir("dark")
    np.save("dark/10.npy", np.full((2, 3), 4.0))
    command = "batch two.json in/10.npy in/1.npy -o out/{name}.npy".split()
    code, _, err = cli(*command)
    assert code == 2 and 'also needs the input "dark"' in err
    assert cli(*command, "dark=dark/{name}.npy")[1].endswith("1 done, 0 skipped, 1 failed\n")
    assert (np.load("out/10.npy") == 6).all()


def test_a_scalar_named_like_a_column_keeps_one_of_its_own(cli):
    gfflow.build(error=toy_ops.toy_sum(gfflow.input())).save("g.json", overwrite=True)
    assert cli(*"batch g.json in/1.npy --table t.csv".split())[0] == 0
    assert Path("t.csv").read_text() == "input,status,error (result),error\nin/1.npy,done,6,\n"


def test_each_inputs_warnings_come_with_its_name(cli):
    err = cli(*"batch g.json in/*.npy --set plus=0.5 -o {name}.png -q".split())[2]
    assert [line.partition(": note: ")[0] for line in err.splitlines()] == [
        "[1/3] in/1.npy",
        "[2/3] in/2.npy",
        "[3/3] in/10.npy",
    ]


def test_a_batch_writes_and_resumes_on_object_storage(cli, s3):
    command = ["batch", "g.json", "in/1.npy", "-o", s3 + "/{name}.zarr", "--table", f"{s3}/t.csv"]
    command += ["--report", s3 + "/{name}.html"]
    assert cli(*command)[1].endswith("1 done, 0 skipped, 0 failed\n")
    assert cli(*command)[1].split()[3:7] == ["in/1.npy", "skipped", "12", "0"]
    assert (gfflow.open(f"{s3}/1.zarr::out") == 2).all()


def test_an_interrupted_batch_still_gives_its_summary(cli):
    gfflow.build(out=toy_interrupted(gfflow.input())).save("g.json", overwrite=True)
    code, out, _ = cli(*BATCH, "--workers", "1")
    assert code == 130 and out.endswith("1 done, 0 skipped, 0 failed, 2 not run\n")
    assert table() == [("1.npy", "done", None)]


@pytest.mark.parametrize(
    "flags, words",
    [
        ("in/*.npy -o out/all.npy", "written twice, for both in/1.npy and in/2.npy"),
        ("in/1.npy other/1.tif -o out/{name}.npy", "for both in/1.npy and other/1.tif"),
        ("in/1.npy -o out/{name}.npy -o added=out/{name}.npy", "written twice, for in/1.npy"),
        ("in/*.npy -o in/{name}.npy --overwrite", "would replace the input in/1.npy"),
        ("in/*.npy -o in/{name}0.npy --overwrite", "would replace the input in/10.npy"),
        ("in -o in/{name}.npy", "lies inside the input in"),
        ("in/*.npy --table in/1.npy", "would replace the input"),
        ("in/*.npy --table g.json", "exists and is not a table"),
        ("in/*.npy -o out/{nam}.npy", 'no field {nam}. Did you mean "name"?'),
        ("in/*.npy -o ot=out/{name}.npy", 'no output "ot"'),
        ("in/*.npy -o out/{name}.xyz", "{name}.xyz"),
        ("in/*.npy -o out/{name}.npy --memory lots", "--memory"),
        ("in/*.tif -o out/{name}.npy", "matches no file"),
        ("image=in/1.npy -o out/{name}.npy", "without a NAME="),
    ],
)
def test_a_bad_batch_is_refused_before_it_runs(cli, here, flags, words):
    before = sorted(here.rglob("*"))
    code, out, err = cli("batch", "g.json", *flags.split())
    assert (code, out) == (2, "") and words in err
    assert sorted(here.rglob("*")) == before


@pytest.mark.parametrize(
    "item, filled",
    [
        ("p/scan.nii.gz", "p-scan"),
        ("p/a.b.OME.TIF", "p-a.b"),
        ("p/series/", "p-series"),
        ("p/1.2.840.113", "p-1.2.840.113"),
        ("p/x.h5::raw", "p-x"),
        ("p/{parent}.npy", "p-{parent}"),
        ("s3://bucket/p/v.ome.zarr/", "p-v"),
    ],
)
def test_the_fields_of_a_pattern(item, filled):
    assert fill("{parent}-{name}", item) == filled


def test_a_batch_lists_the_folder_of_its_outputs_once(cli, monkeypatch):
    listdir, listed = os.listdir, []
    monkeypatch.setattr(os, "listdir", lambda path: listed.append(str(path)) or listdir(path))
    assert cli(*BATCH)[0] == 0
    assert listed.count(os.path.abspath("out")) == 1
    assert listed.count(os.path.abspath("in")) <= 1
