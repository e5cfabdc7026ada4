"""What import-linter cannot see: imports by string, and what `gfflow --help` loads."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import grimp
import networkx as nx
import pytest

import gfflow
from gfflow._moved import MOVED

ROOT = Path(__file__).parents[1]
SOURCES = [*ROOT.glob("gfflow/**/*.py"), *ROOT.glob("nodes/**/*.py")]


def test_no_import_cycle_even_by_string():
    found = grimp.build_graph("gfflow", "gfflow_nodes", cache_dir=None)
    links = nx.DiGraph({m: found.find_modules_directly_imported_by(m) for m in found.modules})
    for module in found.modules - {"gfflow.__main__"}:
        links.add_edges_from((module, other) for other in named_in(module) & found.modules)
    assert not [group for group in nx.strongly_connected_components(links) if len(group) > 1]


def named_in(module):
    """The modules that `module` may import by a string, or by an f-string and a table of names."""
    tree = ast.parse(Path(import_module(module).__file__).read_text("utf-8"))
    texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    names = set()
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        if ast.unparse(call.func).endswith(("import_module", "__import__")):
            start = re.match(r"f?'(gfflow[\w.]*)", ast.unparse(call.args[0]))
            names |= {f"{start[1]}{text}" for text in ["", *texts]} if start else set()
    return names


def test_help_loads_no_large_library():
    code = "import sys, gfflow.cli.main as m; m.main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"networkx", "numpy", "pydantic", "numba", "dask"} & {*loaded}


@pytest.mark.parametrize("name", MOVED)
def test_a_module_that_has_moved_is_an_attribute_of_its_package(name):
    code = f"import gfflow, {name}; assert {name}.__name__ == {name!r}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_module_that_has_moved_gives_its_names_and_no_others():
    names = {}
    exec("from gfflow.grid import *", names)
    assert names["Grid"] is gfflow.Grid
    with pytest.raises(ImportError):
        exec("from gfflow.grid import absent")


def test_every_warning_is_a_gfflow_warning():
    assert issubclass(gfflow.GfflowWarning, UserWarning)
    others = []
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        sound = {n.func for n in nodes if isinstance(n, ast.Call) and "GfflowWarning" in texts(n)}
        mentions = [
            n for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n) == "warnings.warn"
        ]
        others += [f"{path.name}:{n.lineno}" for n in mentions if n not in sound]
    assert not others


def texts(call):
    return [ast.unparse(argument).rpartition(".")[2] for argument in call.args]


def test_a_class_name_means_one_thing():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path.name)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"`(\w[\w/]*\.(?:py|pyi|yaml|md))`", (ROOT / page).read_text("utf-8"))
    files = [
        p.as_posix()
        for top in ("gfflow", "nodes", "tests", "tools", "docs")
        for p in (ROOT / top).rglob("*.*")
    ]
    new = ("NAME", "local_range")
    assert not [
        n
        for n in named
        if not any(w in n for w in new) and not any(f.endswith(f"/{n}") for f in files)
    ]


def test_what_the_benchmarks_import_exists():
    trees = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob("benchmarks/*.py")]
    imports = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
    ours = [ast.unparse(node) for node in imports if node.module.startswith("gfflow")]
    assert ours
    exec("\n".join(ours), {})
