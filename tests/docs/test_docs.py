"""The docs' code runs, their links lead somewhere, and what is generated is current."""

import ast
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gfflow
from gfflow.graph import limits
from gfflow.node import registry

ROOT = Path(__file__).resolve().parents[2]
RUNNER = Path(__file__).with_name("run_page.py")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
blocks = runpy.run_path(str(RUNNER))["blocks"]


def title(page):
    return page.relative_to(ROOT).as_posix()


def python(folder, *arguments):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=title)
def test_the_code_of_a_page_runs(page, tmp_path):
    done = python(tmp_path, RUNNER, page)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("code", ["python\nassert 0", "sh\ngfflow check absent", "sh\nfalse"])
def test_a_broken_block_fails_its_page_unless_it_is_marked(code, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```text\nx\n```\n\n<!-- not run -->\n```{code}\n```\n\n```{code}\n```\n")
    assert [line for line, *_ in blocks(page)] == [10]
    assert python(tmp_path, RUNNER, page).returncode == 1


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_the_links_of_a_page_lead_somewhere(page):
    def prose(path):
        return re.sub(r"(?s)```.*?```", "", path.read_text(encoding="utf-8"))

    broken = []
    for link in re.findall(r"\]\(([^\s:)]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        headings = re.findall(r"(?m)^#+ (.*)", prose(target)) if anchor and target.is_file() else []
        anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
        if not target.exists() or (anchor and anchor not in anchors):
            broken.append(link)
    assert not broken


def test_every_page_is_linked_from_another():
    linked = {
        (page.parent / name).resolve()
        for page in PAGES
        for name in re.findall(r"\]\(([^\s:)#]+)", page.read_text("utf-8"))
    }
    assert not [title(page) for page in PAGES[1:] if page not in linked]


def test_no_op_that_users_copy_hides_a_standard_one():
    """The bundled graphs would then run that op in place of their own."""
    texts = [path.read_text("utf-8") for path in [*PAGES, *(ROOT / "examples").rglob("*.py")]]
    names = re.findall(r"(?ms)^@gfflow\.\w+\(.*?^def (\w+)", "\n".join(texts))
    assert "flatten_background" in names
    assert not set(names) & {op.name for op in registry.ops().values() if registry.is_standard(op)}


def test_the_generated_files_are_current():
    files = runpy.run_path(str(ROOT / "tools" / "generate.py"))["generated"]()
    stale = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert not stale, "Run: python tools/generate.py"


def test_the_stub_gives_an_editor_signatures_and_docstrings():
    tree = ast.parse((ROOT / "gfflow" / "ops.pyi").read_text("utf-8"))
    [stub] = [node for node in tree.body if getattr(node, "name", "") == "gaussian"]
    assert [argument.arg for argument in stub.args.kwonlyargs] == [*gfflow.ops.gaussian.params]
    assert gfflow.ops.gaussian.params["sigma"].doc.text in ast.get_docstring(stub)


def test_the_stated_limits_are_the_real_ones():
    table = (ROOT / "docs" / "graphs.md").read_text("utf-8").partition("## Limits")[2]
    stated = {int(number.replace(",", "")) for number in re.findall(r"\| ([\d,]+) \|", table)}
    assert stated == {value for name, value in vars(limits).items() if name.startswith("MAX_")}


def test_the_custom_graph_example_counts_the_coins(tmp_path):
    script = ROOT / "examples" / "custom_graph.py"
    done = python(tmp_path, script)
    assert done.stdout.startswith("24 coins"), done.stderr
    assert (tmp_path / "coins.html").exists()
    checked = python(tmp_path, "-m", "gfflow", "check", "coins.json", "--plugin", script)
    assert checked.returncode == 0, checked.stderr


def test_the_demo_leaves_a_picture(tmp_path):
    done = python(tmp_path, ROOT / "examples" / "demo.py", "out")
    assert done.returncode == 0, done.stderr
    picture = gfflow.open(tmp_path / "out" / "before_after.png")
    _, after, edges = np.array_split(picture.values[0, 40:-20], 3, axis=1)
    assert np.median(edges) == 0 < np.median(after) < 255


def test_the_front_page_finds_every_nucleus(tmp_path):
    done = python(tmp_path, ROOT / "examples" / "count_nuclei.py", "out")
    assert "30 nuclei of 30." in done.stdout, done.stderr
    assert (tmp_path / "out" / "nuclei.png").exists()


def test_the_cluster_example_agrees_with_one_process(tmp_path):
    done = python(tmp_path, ROOT / "examples" / "cluster.py")
    assert done.returncode == 0, done.stderr
    difference, edge_pixels = (float(line.split()[-1]) for line in done.stdout.splitlines())
    assert difference < 0.01
    assert edge_pixels > 100


def test_the_large_example_runs_at_a_small_size(tmp_path):
    done = python(tmp_path, ROOT / "examples" / "larger_than_memory.py", ".", "32")
    assert done.returncode == 0, done.stderr
    assert xr.open_zarr(tmp_path / "result.zarr")["enhanced"].shape == (32, 32, 32)
