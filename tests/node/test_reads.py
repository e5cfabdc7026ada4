"""What an op reads beside its inputs is in its key, or its results are not reused."""

import os
import sys

import numpy as np
import pytest

import gfflow
from gfflow.node.hashing import loaders
from notebooks import OP, result

pytestmark = pytest.mark.filterwarnings("ignore:.* is computed again on every run")

SAVE = """
import h5py, nrrd, zarr, subprocess, tempfile, threading, SimpleITK as sitk
from concurrent.futures import ThreadPoolExecutor
def save(k):
    os.makedirs("flat", exist_ok=True)
    for name in ("k", "flat/k"):
        np.save(name + ".npy", k)
        nrrd.write(name + ".nrrd", np.full((2, 2), k))
        with h5py.File(name + ".h5", "w") as file: file["k"] = k
        zarr.create_array(name + ".zarr", data=np.full(1, k), overwrite=True)
    pathlib.Path("bare").write_text(str(k))
    pathlib.Path("flat/listed").write_text(""); pathlib.Path(f"flat/{k}.mark").touch()
    os.environ["TOY_K"], os.environ["TOY_PATH"] = str(k), "k.h5"
def voxel(path): return sitk.GetArrayFromImage(sitk.ReadImage(path))[0, 0]
def dataset(path):
    with h5py.File(path) as file: return file["k"][()]
N, FOLDER = "k", os.path.abspath("flat")
"""
# A helper, and the op's formula, which gives what `save` has saved.
CACHED = {
    "unknown reader": ("", "nrrd.read('k.nrrd')[0][0, 0]"),
    "compiled reader": ("", "voxel('k.nrrd')"),
    "name with no ending": ("", "int(open('bare').read())"),
    "path in an object": ("S = types.SimpleNamespace(p='k.h5')", "dataset(S.p)"),
    "in a guard": (
        "def f(found):\n if found.append(voxel('k.nrrd')): raise OSError\n return found[0]",
        "f([])",
    ),
    "if it exists": ("", "np.load('k.npy') if pathlib.Path('k.npy').exists() else 0"),
    "beside a dotted word": (
        "",
        "sitk.Version.MajorVersion() * 0 + {'gain.mean': np.load('k.npy')}['gain.mean']",
    ),
    "beside a library that counts cores": (
        "from sklearn.cluster import KMeans",
        "KMeans(1, random_state=0).fit([[np.load('k.npy')]] * 2).cluster_centers_[0, 0]",
    ),
    "folder": ("", "zarr.open_array('k.zarr')[0]"),
    "beside a log": (
        "def f():\n with open('log.txt', 'a') as log: log.write('.')",
        "f() or voxel('k.nrrd')",
    ),
    "beside a temporary file": (
        "def f():\n with tempfile.TemporaryDirectory() as d:\n"
        "  np.save(d + '/' + N, np.load('k.npy')); return np.load(d + '/' + N + '.npy')",
        "f()",
    ),
    "variable": ("V = 'TOY_K'", "int(os.environ.get(V))"),
    "in a loader": ("f = gfflow.once_per_worker(lambda: voxel('k.nrrd'))", "f()"),
    "in a memo": ("f = functools.cache(lambda: voxel('k.nrrd'))", "f()"),
}
COMPUTED = {
    "joined name": ("", "np.load(os.path.join(FOLDER, N + '.npy'))"),
    "joined name, compiled reader": ("", "voxel(f'{N}.nrrd')"),
    "name from the environment": ("", "dataset(os.environ['TOY_PATH'])"),
    "name from a file": ("pathlib.Path('list').write_text('k.h5')", "dataset(open('list').read())"),
    "name from a table": ("T = {'a': 'k', 'b': 'h5'}", "dataset('.'.join(T.values()))"),
    "reader in a table": ("T = [sitk.ReadImage]", "T[0](N + '.nrrd')[0, 0]"),
    "if it exists": ("", "3 if os.path.exists(os.path.join(FOLDER, '3.mark')) else 2"),
    "expanded variable": ("", "int(os.path.expandvars('$TOY_K'))"),
    "listing": ("", "max(int(n[0]) for n in os.listdir(FOLDER) if n[0].isdigit())"),
    "in a thread": ("", "ThreadPoolExecutor(1).submit(np.load, N + '.npy').result()"),
    "in a loader": ("f = gfflow.once_per_worker(lambda n: np.load(n + '.npy'))", "f(N)"),
    "in a loader, compiled": ("f = gfflow.once_per_worker(lambda n: voxel(n + '.nrrd'))", "f(N)"),
    "in a memo": ("f = functools.cache(lambda n: np.load(n + '.npy'))", "f(N)"),
    "in another op": ("", "gfflow.ops.add(N + '.nrrd', value=0).values[0, 0]"),
    "program": (
        "",
        "int(subprocess.check_output([sys.executable, '-c', 'print(open(\"bare\").read())']))",
    ),
    "joined variable": ("", "int(os.environ['TOY_' + N.upper()])"),
    "whole environment": ("", "int(dict(os.environ)['TOY_' + N.upper()])"),
}


@pytest.mark.parametrize(
    ("helper", "formula", "status"),
    [pytest.param(*case, "cached", id=f"cached {name}") for name, case in CACHED.items()]
    + [pytest.param(*case, "computed", id=f"computed {name}") for name, case in COMPUTED.items()],
)
def test_a_change_outside_the_op_is_never_missed(cell, helper, formula, status):
    notebook = cell(SAVE + helper + OP.format(formula))
    for k in (2, 3):
        notebook.save(k)
        (first, _), (again, node) = result(notebook), result(notebook)
        assert (first, again, node["status"]) == (k, k, status)
        assert ("not_cached" in node) == (status == "computed")


@pytest.mark.parametrize("helper", ["gfflow.once_per_worker", "functools.cache"])
def test_what_was_loaded_before_the_run_counts_too(cell, helper):
    notebook = cell(f"{SAVE}f = {helper}(lambda n: np.load(n + '.npy'))" + OP.format("f(N)"))
    notebook.save(2)
    notebook.f("k")
    assert "not_cached" in result(notebook)[1]


@pytest.mark.parametrize(
    "keep", ["functools.cache(load)", "lambda n: KEPT.get(n) or KEPT.setdefault(n, load(n))"]
)
@pytest.mark.parametrize("first", ["rule", "other op"])
def test_a_read_counts_for_all_that_take_it_from_a_memo(cell, keep, first):
    source = f"{SAVE}KEPT = {{}}\ndef load(n): return int(np.load(n + '.npy'))\nf = {keep}\n"
    rule = "cost=lambda: f(N)" if first == "rule" else ""
    for name in ("toy_one", "toy_two"):
        source += OP.format("f(N)").replace("_op", name).replace("local(", f"local({rule}")
    for k in (2, 3):
        notebook, image = cell(source), gfflow.input()  # as in a new process
        notebook.save(k)
        graph = gfflow.build(a=notebook.toy_one(image), b=notebook.toy_two(image))
        found = graph.run(np.ones((2, 2)), cache="cache")
        assert (found["a"][0, 0], found["b"][0, 0]) == (k, k)


def test_loaders_whose_difference_is_hidden_stay_apart(cell):
    notebook = cell(SAVE + "def make(z): return gfflow.once_per_worker(lambda: z[0])")
    both = [notebook.make(notebook.zarr.full(1, k)) for k in (2, 3)]
    assert [load() for load in both] == [2, 3]


def test_an_op_that_also_saves_a_file_follows_what_it_reads(cell):
    notebook = cell(SAVE + OP.format("np.save('seen.npy', image) or voxel('k.nrrd')"))
    for k in (2, 2, 2, 3):
        notebook.save(k)
        assert result(notebook)[0] == k


def test_a_file_that_the_op_has_made_itself_counts_later(cell):
    source = "def f():\n if not os.path.exists('made.npy'): np.save('made.npy', 2)\n"
    notebook = cell(source + " return np.load('made.npy')" + OP.format("f()"))
    assert result(notebook)[0] == 2
    np.save("made.npy", 3)
    assert result(notebook)[0] == 3


def test_a_file_that_changes_during_the_run_spoils_no_key(cell, monkeypatch):
    notebook = cell(OP.format("np.load('k.npy')"))
    np.save("k.npy", 2)
    with monkeypatch.context() as patch:
        patch.setattr(loaders, "start_run", lambda: np.save("k.npy", 3))  # after the key is made
        assert result(notebook)[0] == 3
    np.save("k.npy", 2)
    assert result(notebook)[0] == 2


def test_an_object_whose_state_is_in_compiled_code_is_not_reused(cell):
    formula = "sitk.GetArrayFromImage(F.Execute(sitk.Image(2, 2, sitk.sitkFloat64)))[0, 0]"
    notebook = cell(f"{SAVE}F = sitk.ShiftScaleImageFilter()" + OP.format(formula))
    for k in (2, 3):
        notebook.F.SetShift(k)
        value, node = result(notebook)
        assert value == k and "hides its state" in node["not_cached"][0]


def test_the_first_run_says_what_was_read_and_the_record_names_no_path(cell):
    notebook = cell(SAVE + OP.format("np.load(N + '.npy')"))
    notebook.save(2)
    with pytest.warns(gfflow.GfflowWarning, match=r'"it" is computed again .* names \(.*k\.npy\)'):
        [reason] = result(notebook)[1]["not_cached"]
    assert "k.npy" not in reason


@pytest.mark.parametrize("kind", ["composite", "iteration"])
def test_what_follows_an_unnamed_read_is_not_reused(cell, kind):
    source = SAVE + OP.format("np.load(N + '.npy')") + f"inner = _op\n@gfflow.{kind}()\n"
    source += "def _op(image: gfflow.Image, *, steps: int = 2) -> gfflow.Image:\n"
    notebook = cell(source + " return gfflow.ops.add(inner(image), value=0)")
    for k in (2, 3):
        notebook.save(k)
        assert result(notebook)[0] == k


def declared(decorator, body, options):
    inner = "@gfflow.local()\ndef _inner(image: gfflow.Image) -> gfflow.Image:\n"
    inner += f" return image * 0 + {body}\n"
    head = f"@gfflow.{decorator}({options})\n"
    head += "def _op(image: gfflow.Image, *, name: str = 'k', steps: int = 2) -> gfflow.Image:\n"
    is_made_of_ops = decorator in ("composite", "iteration")
    return (
        inner
        + head
        + (" return _inner(image)" if is_made_of_ops else f" return image * 0 + {body}")
    )


@pytest.mark.parametrize("decorator", ["local", "whole", "separable", "composite", "iteration"])
def test_with_depends_on_an_op_that_runs_a_program_is_cached(cell, decorator):
    program = "'import numpy, sys; print(numpy.load(sys.argv[1] + \".npy\"))'"
    body = f"int(subprocess.check_output([sys.executable, '-c', {program}, N]))"
    notebook = cell(SAVE + declared(decorator, body, "depends_on=lambda name: f'{name}.npy'"))
    for k in (2, 3):
        notebook.save(k)
        (first, _), (again, node) = result(notebook), result(notebook)
        assert (first, again, node["status"]) == (k, k, "cached")


def test_a_loader_follows_the_files_that_its_op_vouches_for(cell):
    source = (
        "f = gfflow.once_per_worker(lambda: int(subprocess.check_output('cat bar?', shell=True)))\n"
    )
    notebook = cell(SAVE + source + declared("local", "f()", "depends_on=['bare']"))
    for k in (2, 3):
        notebook.save(k)
        assert result(notebook)[0] == k


def test_a_misspelt_dependency_vouches_for_nothing(cell):
    notebook = cell(declared("local", "2", "depends_on='absent.npy'"))
    with pytest.warns(gfflow.GfflowWarning, match=r"a path with no file \(absent\.npy\)"):
        assert [result(notebook)[1]["status"] for _ in "ab"] == ["computed"] * 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("decorator", ["local", "whole", "separable", "composite", "iteration"])
def test_an_op_with_cache_false_runs_every_time_and_unremarked(cell, decorator):
    notebook = cell("import time\n" + declared(decorator, "time.perf_counter()", "cache=False"))
    (first, _), (again, node) = result(notebook), result(notebook)
    assert first < again and "cache=False" in node["not_cached"][0]


def test_every_decorator_takes_both_options():
    needed = {
        "reduction": {"merge": max},
        "generator": {"grid": abs},
        "remap": {"grid": abs, "window": abs},
    }
    kinds = "local instances whole per_object generator reduction formula separable remap composite"
    for kind in [*kinds.split(), "iteration"]:
        assert callable(getattr(gfflow, kind)(cache=False, depends_on=[], **needed.get(kind, {})))


def test_two_vouched_ops_that_differ_only_in_what_is_hidden_stay_apart(tmp_path):
    import SimpleITK as sitk

    def shifting(by):
        (shift := sitk.ShiftScaleImageFilter()).SetShift(by)

        @gfflow.whole(depends_on=[])
        def toy_shifted(image: gfflow.Image) -> gfflow.Image:
            return sitk.GetArrayFromImage(shift.Execute(sitk.GetImageFromArray(image)))

        return toy_shifted(gfflow.input())

    found = gfflow.build(a=shifting(2), b=shifting(3)).run(np.zeros((2, 2)), cache=tmp_path)
    assert (found["a"][0, 0], found["b"][0, 0]) == (2, 3)


def test_the_environment_is_as_before_after_a_run(cell):
    before = type(os.environ)
    assert result(cell(OP.format("len(os.environ['TOY_K'])")))[0] == 0
    assert type(os.environ) is before and before is sys.modules["os"]._Environ
