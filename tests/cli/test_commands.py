"""run, plan, check, nodes, graphs, schema and draw."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import gfflow

pytestmark = pytest.mark.usefixtures("here")


@gfflow.local()
def toy_failing(image: gfflow.Image, *, interrupt: bool = False) -> gfflow.Image:
    raise KeyboardInterrupt if interrupt else ZeroDivisionError("on purpose")


def test_run_writes_what_is_asked_and_a_record_that_runs_again(cli):
    assert cli(*"run g.json a.npy --set plus=2 -o b.npy --record r.json -q".split()) == (
        0,
        "total = 96\n",
        "",
    )
    assert cli(*"run r.json image=a.npy -o out=c.npy -o added=d.npy".split())[0] == 0
    assert (np.stack([np.load(f"{name}.npy") for name in "bcd"]) == 2).all()


@pytest.mark.parametrize(
    "command, words",
    [
        ("run absent.json a.npy -o b.npy", '"absent.json" is neither a graph file'),
        ("run g.json absent.npy -o b.npy", "absent.npy"),
        ("run g.json -o b.npy", 'needs the input "image"'),
        ("run g.json a.npy a.npy -o b.npy", "use `gfflow batch`"),
        ("run g.json imag=a.npy -o b.npy", 'no input "imag". Did you mean "image"?'),
        ("run g.json a.npy -o ot=b.npy", 'no output "ot". Did you mean "out"?'),
        ("run g.json a.npy -o b.npy --set plus", "Write PARAM=VALUE"),
        ("run g.json a.npy -o b.npy --set plus=1,5", "must be a valid number, not [1, 5]"),
        ("run g.json a.npy -o b.npy --set grow.radiu=1", 'Did you mean "radius"?'),
        ("run g.json a.npy -o b.npy --chunks big", "Write it like 64,64,64"),
        ("run g.json a.npy -o b.npy --cache c --no-cache", "contradict"),
        ("run g.json a.npy -o b.npy --plugin absent.py", "no such Python file"),
        ("run g.json a.npy --no-such-flag", "No such option"),
        ("run primal_sketch a.npy", "Nothing would be written"),
        ("run g.json a.npy --record a.npy", "a.npy: is also an input"),
        ("run g.json a.npy --report ./a.npy --overwrite", "is also an input"),
        ("run g.json a.npy -o b.npy --record b.npy", "b.npy: is also an output"),
        ("run g.json a.npy -o b.zarr --report b.zarr/r.html", "lies inside an output"),
        ("run g.json a.npy --record r --report r", "is also the record"),
        ("run g.json a.npy --record g.json --overwrite", "exists and is not a record"),
        ("run g.json a.npy --report g.json", "exists and is not a report"),
        ("run g.json a.npy -o b.npy --report absent/r.html", "its folder does not exist"),
        ("run g.json a.npy -o b.npy --report ..", "is a folder"),
        ("plan g.json a.npy --shape 4,4", "Give one or the other"),
        ("plan g.json --shape 4,4 --dtype real", '--dtype: "real" is unknown'),
        ("check g.json --set pls=1", 'Did you mean "plus"?'),
        ("nodes gausian", 'Did you mean "gaussian"?'),
        ("graphs primal_skech", 'Did you mean "primal_sketch"?'),
        ("draw g.json -o g.png", "Use .svg, .mmd"),
        ("draw g.json --format mermad", 'Did you mean "mermaid"?'),
        ("draw g.json --format svg -o g.json", "Give --overwrite"),
    ],
)
def test_a_bad_command_exits_with_2_and_changes_nothing(cli, here, command, words):
    before = {path: path.read_bytes() for path in here.iterdir()}
    code, out, err = cli(*command.split())
    assert (code, out) == (2, "")
    assert words in err
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_a_record_may_not_reach_an_input_through_a_link(cli):
    os.symlink("a.npy", "link.json")
    code, _, err = cli(*"run g.json a.npy --record link.json".split())
    assert code == 2 and "is also an input" in err


def test_an_earlier_record_and_report_are_replaced(cli):
    for plus in (1, 3):
        assert (
            cli(*f"run g.json a.npy --set plus={plus} --record r.json --report r.html".split())[0]
            == 0
        )
    assert json.loads(Path("r.json").read_text())["values"] == {"total": 144}
    assert "plus = 3" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize("interrupt, expected", [(False, 1), (True, 130)])
def test_a_run_that_stops_says_so_by_its_exit_code(cli, interrupt, expected):
    gfflow.build(out=toy_failing(gfflow.input(), interrupt=interrupt)).save("f.json")
    code, _, err = cli(*"run f.json a.npy -o b.npy --workers 1".split())
    assert code == expected and "Traceback" not in err
    assert interrupt or ("nodes.toy_failing" in err and "on purpose" in err)
    assert not Path("b.npy").exists()


def test_plan_needs_no_input(cli):
    code, out, _ = cli(*"plan g.json --shape 300,400,500 --dtype uint16 --json".split())
    assert code == 0 and json.loads(out)["bytes_written"] == 2 * 4 * 300 * 400 * 500
    assert "peak memory" in cli(*"plan g.json a.npy".split())[1]


def test_a_printed_graph_is_one_to_start_from(cli):
    assert "primal_sketch_published" in cli("graphs")[1]
    Path("mine.json").write_text(cli("graphs", "primal_sketch")[1], "utf-8")
    assert gfflow.load("mine.json") == gfflow.load("primal_sketch")
    assert cli("check", "g.json")[:2] == (
        0,
        "ok: 3 nodes; inputs: image; outputs: out, added, total\n",
    )


def test_nodes_and_schema_describe_the_ops(cli):
    assert gfflow.ops.gaussian.summary in cli("nodes")[1]
    assert "sigma: number or list, at least 0" in cli("nodes", "gaussian")[1]
    assert json.loads(cli("nodes", "gaussian", "--json")[1])["params"]["sigma"]["default"] == 1
    node = json.loads(cli("schema")[1])["properties"]["nodes"]["additionalProperties"]
    assert node["properties"]["op"]["enum"] == dir(gfflow.ops)


def test_draw_follows_the_suffix(cli):
    for name in ("g.svg", "g.mmd", "g.md"):
        assert cli("draw", "g.json", "-o", name, "--set", "plus=7")[0] == 0
    assert "plus = 7" in "".join(ElementTree.parse("g.svg").getroot().itertext())
    assert Path("g.mmd").read_text().startswith("flowchart TD\n")
    assert Path("g.md").read_text().startswith("```mermaid\nflowchart TD\n")
    assert cli("draw", "g.json")[1].startswith("<svg")


@pytest.mark.parametrize(
    "command, heavy",
    [("--help", "numpy pydantic rich"), ("check primal_sketch", "dask xarray zarr pandas PIL")],
)
def test_a_quick_command_imports_nothing_heavy(command, heavy):
    code = (
        f"import sys; from gfflow.cli.main import main; assert main({command.split()}) == 0;"
        f"sys.exit(' '.join(sys.modules.keys() & {heavy.split()}) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_info_lists_the_samples(cli):
    code, out, err = cli("info", "sample:")
    assert (code, err) == (0, "") and "sample:coins " in out
    listed = json.loads(cli("info", "sample:", "--json")[1])["samples"]
    assert [line.split()[0] for line in out.splitlines()] == list(listed)
