"""Ordinary edits in a notebook. Each must give the new result, with the cache as without it."""

import numpy as np
import pytest

from notebooks import OP, result

AGAIN = None
"""The edit is to run the first cell again, with 3 for @."""

# The first cell, in which @@ is 2; the op's formula; the cell that turns the 2 into 3.
EDITS = {
    "constant": ("K = @@", "K", AGAIN),
    "formula": ("", "@@", AGAIN),
    "nested item": ("S = {'a': [2]}", "S['a'][0]", "S['a'][0] = 3"),
    "array item": ("W = np.full(5000, 2.)", "W[2500]", "W[2500] = 3"),
    "mask of array": ("W = np.ma.array([2, 1], mask=[0, 1])", "W.sum()", "W.mask = False"),
    "set": ("S = {1, 2}", "len(S)", "S.add(5)"),
    "order of dict": ("S = {2: 0, 3: 0}", "next(iter(S))", "S = {3: 0, 2: 0}"),
    "list or tuple": ("S = [1]", "2 + isinstance(S, tuple)", "S = (1,)"),
    "helper": ("def f(): return @@", "f()", AGAIN),
    "default": ("def f(k=@@): return k", "f()", AGAIN),
    "keyword default": ("def f(*, k=@@): return k", "f()", AGAIN),
    "closure": ("f = (lambda k: lambda: k)(@@)", "f()", AGAIN),
    "partial": ("f = functools.partial(int, @@)", "f()", AGAIN),
    "decorator": ("g = lambda f: functools.wraps(f)(lambda: @@)\nf = g(abs)", "f()", AGAIN),
    "library function": ("from numpy import floor as f", "f(2.5)", "from numpy import ceil as f"),
    "library of a name": ("from math import pow as f", "2 + (type(f(1, 1)) is int)", "f = pow"),
    "same name, other library": (
        "from statistics import median as f",
        "2 + isinstance(f([1]), np.floating)",
        "from numpy import median as f",
    ),
    "module of a name": ("import math as xp", "2 + hasattr(xp, 'sum')", "import numpy as xp"),
    "ufunc's method": ("f = np.minimum.reduce", "f([2, 3])", "f = np.maximum.reduce"),
    "builtin's method": ("f = {0: @@}.get", "f(0)", AGAIN),
    "itemgetter": ("f = operator.itemgetter(@@)", "f(range(9))", AGAIN),
    "pattern": ("P = re.compile('a{@@}')", "P.match('aaaa').end()", AGAIN),
    "namespace": ("S = types.SimpleNamespace(k=2)", "S.k", "S.k = 3"),
    "module object": ("S = types.ModuleType('s')\nS.k = 2", "S.k", "S.k = 3"),
    "getattr": ("S = types.ModuleType('s')\nS.k = 2", "getattr(S, 'k')", "S.k = 3"),
    "object": ("class A: pass\na = A()\na.k = 2", "a.k", "a.k = 3"),
    "object with a lock": (
        "import threading\nclass A: pass\na = A()\na.k, a.lock = 2, threading.Lock()",
        "a.k",
        "a.k = 3",
    ),
    "hidden from pickle": (
        "class A:\n def __getstate__(self): return {}\na = A()\na.k = 2",
        "a.k",
        "a.k = 3",
    ),
    "wrapper object": (
        "class A:\n def __call__(self): return self.k\nf = functools.wraps(abs)(A())\nf.k = 2",
        "f()",
        "f.k = 3",
    ),
    "spline": ("f = interpolate.interp1d([0, 1], [@@, @@])", "f(0.5)", AGAIN),
    "distribution": ("d = stats.norm(@@)", "d.mean()", AGAIN),
    "attribute of function": ("def f(): return f.k\nf.k = 2", "f()", "f.k = 3"),
    "attribute of class": ("class A: k = 2", "A.k", "A.k = 3"),
    "attribute of metaclass": (
        "class M(type): k = 2\nclass A(metaclass=M): pass",
        "A.k",
        "M.k = 3",
    ),
    "attribute of dict": ("class A(dict): pass\na = A()\na.k = 2", "a.k", "a.k = 3"),
    "static method": ("class A:\n @staticmethod\n def f(): return @@", "A.f()", AGAIN),
    "class method": ("class A:\n @classmethod\n def f(cls): return @@", "A.f()", AGAIN),
    "property": ("class A:\n @property\n def k(self): return @@", "A().k", AGAIN),
    "dataclass field": ("@dataclasses.dataclass\nclass A: k: int = 2\na = A()", "a.k", "a.k = 3"),
    "dataclass extra": (
        "@dataclasses.dataclass\nclass A: j: int = 0\na = A()\na.k = 2",
        "a.k",
        "a.k = 3",
    ),
    "dataclass factory": (
        "@dataclasses.dataclass\nclass A: k: int = dataclasses.field(default_factory=lambda: @@)",
        "A().k",
        AGAIN,
    ),
    "named tuple default": ("class A(typing.NamedTuple): k: int = @@", "A().k", AGAIN),
    "named tuple method": (
        "class A(typing.NamedTuple):\n j: int\n def f(self): return @@\na = A(0)",
        "a.f()",
        AGAIN,
    ),
    "enum": ("class A(enum.Enum): K = @@\na = A.K", "a.value", AGAIN),
    "default of dict": ("S = collections.defaultdict(lambda: @@)", "S.default_factory()", AGAIN),
    "dispatch table": ("T = {'a': lambda: 2}", "T['a']()", "T['a'] = lambda: 3"),
    "table that the op fills": (
        "T = {'a': 2}\ndef f():\n T.setdefault('b', 0)\n T['c'] = 0\n return T['a']",
        "f()",
        "T['a'] = 3",
    ),
    "global that the op sets": (
        "K = 2\ndef f():\n global K\n K = int(K)\n return K",
        "f()",
        "K = 3",
    ),
    "singledispatch": (
        "@functools.singledispatch\ndef f(x): return 2",
        "f(1)",
        "f.register(int)(lambda x: 3)",
    ),
    "singledispatchmethod": (
        "class A:\n @functools.singledispatchmethod\n def f(self, x): return 2",
        "A().f(1)",
        "A.f.register(int, lambda self, x: 3)",
    ),
    "constant behind a memo": ("K = 2\n@functools.cache\ndef f(): return K", "f()", "K = 3"),
    "constant behind a loader": ("K = 2\nf = gfflow.once_per_worker(lambda: K)", "f()", "K = 3"),
    "data frame": (
        "import pandas\nT = pandas.DataFrame({'k': [2]})",
        "T.k[0]",
        "T.loc[0, 'k'] = 3",
    ),
    "np.vectorize": ("f = np.vectorize(lambda x: @@)", "f(0)", AGAIN),
    "np.frompyfunc": ("f = np.frompyfunc(lambda x: @@, 1, 1)", "f(0)", AGAIN),
    "generator": ("S = (K for _ in iter(int, 1))\nK = 2", "next(S)", "K = 3"),
    "globals()": ("K = 2", "globals()['K']", "K = 3"),
    "eval": ("K = 2", "eval('K')", "K = 3"),
    "import inside": ("def f():\n from notebook import K\n return K\nK = 2", "f()", "K = 3"),
    "module inside": ("def f():\n import notebook as n\n return n.K\nK = 2", "f()", "K = 3"),
    "sys.modules": ("K = 2", "sys.modules['notebook'].K", "K = 3"),
    "environment": ("os.environ['TOY_K'] = '@@'", "int(os.environ['TOY_K'])", AGAIN),
    "getenv": ("os.environ['TOY_K'] = '@@'", "int(os.getenv('toy_k'.upper()))", AGAIN),
    "branch on environment": (
        "os.environ['TOY_K'] = '@@'\n"
        "def f():\n if os.getenv('TOY_K') == '2':\n  return 2\n return 3",
        "f()",
        AGAIN,
    ),
    "file": ("np.save('k.npy', @@)", "np.load('k.npy')", AGAIN),
    "text file": ("P = pathlib.Path('k')\nP.write_text('@@')", "int(P.read_text())", AGAIN),
    "file of a computed name": ("np.save('k.npy', @@)\nN = 'k'", "np.load(N + '.npy')", AGAIN),
    "zarr array": ("import zarr\nZ = zarr.full(1, 2, store='z')", "Z[0]", "Z[0] = 3"),
    "kernel": ("@gfflow.kernel\ndef f(): return @@", "f()", AGAIN),
    "constant in a kernel": ("K = 2\n@gfflow.kernel\ndef f(): return K", "f()", "K = 3"),
    "kernel in a kernel": (
        "g = numba.njit(lambda: 2)\n@numba.njit('i8()')\ndef f(): return g()",
        "f()",
        "g = numba.njit(lambda: 3)",
    ),
    "stencil": ("@numba.stencil\ndef f(a): return @@ * a[0]", "f(np.ones(3))[1]", AGAIN),
    "vectorize": ("@numba.vectorize\ndef f(x): return @@ * x", "f(1)", AGAIN),
    "jitclass": (
        "@numba.experimental.jitclass([])\nclass A:\n def __init__(self): pass\n"
        " def f(self): return @@",
        "A().f()",
        AGAIN,
    ),
    "guvectorize": (
        "@numba.guvectorize(['f8[:], f8[:]'], '(n)->(n)')\ndef f(a, out): out[0] = @@",
        "f(np.ones(1))[0]",
        AGAIN,
    ),
    "overload": (
        "def g(): pass\n@numba.extending.overload(g)\ndef _(): return lambda: @@\n"
        "f = numba.njit(lambda: g())",
        "f()",
        AGAIN,
    ),
}
NEVER_CACHED = {"np.frompyfunc", "generator", "globals()", "eval", "sys.modules", "getenv"}
NEVER_CACHED |= {"file of a computed name", "zarr array"}


@pytest.mark.filterwarnings("ignore:.* is computed again on every run")
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_recomputes_and_no_edit_does_not(cell, name):
    first, formula, edit = EDITS[name]
    source = first + OP.format(formula)
    notebook = cell(source.replace("@@", "2"))
    assert result(notebook)[0] == 2
    if name == "table that the op fills":
        result(notebook)
    value, node = result(notebook)
    expected = (2, "computed", True) if name in NEVER_CACHED else (2, "cached", False)
    assert (value, node["status"], "not_cached" in node) == expected
    assert result(cell(edit or source.replace("@@", "3")))[0] == 3


def test_the_record_names_what_cannot_be_accounted_for(cell):
    notebook = cell("class A: pass\na = A()\na.k = (2 for _ in 'ab')" + OP.format("next(a.k)"))
    reason = '"a.k" in _op holds an object of the type generator, which hides its state'
    with pytest.warns(UserWarning, match=f'"it" is computed again on every run, as {reason}'):
        assert result(notebook)[1]["not_cached"] == [reason]


@pytest.mark.parametrize("generator", ["np.random.default_rng", "random.Random"])
def test_a_generator_is_cached_only_if_it_has_a_seed(cell, generator):
    notebook = cell("import random" + OP.format(f"{generator}(1).random()"))
    assert [result(notebook)[1]["status"] for _ in "ab"] == ["computed", "cached"]
    cell(OP.format(f"{generator}().random()"))
    with pytest.warns(UserWarning, match="with no seed"):
        assert result(notebook)[0] != result(notebook)[0]


def test_a_progress_bar_that_the_op_advances_leaves_it_cached(cell):
    source = "import rich.progress\nbar = rich.progress.Progress()\ntask = bar.add_task('')"
    notebook = cell(source + OP.format("bar.advance(task) or 2"))
    assert [result(notebook)[1]["status"] for _ in "ab"] == ["computed", "cached"]


def test_a_memo_behind_a_composite_follows_an_edit(cell):
    source = "K = 2\nf = functools.cache(lambda: K)\n@gfflow.composite()\n"
    source += "def _op(image: gfflow.Image) -> gfflow.Image:\n"
    source += " return gfflow.ops.multiply(image, value=f())"
    assert [result(cell(code))[0] for code in (source, "K = 3")] == [2, 3]


def test_a_new_version_of_gfflow_or_of_a_library_in_use_recomputes(cell, monkeypatch):
    notebook = cell("import tifffile" + OP.format("len(tifffile.natural_sorted('ab'))"))
    result(notebook)
    for name, status in (("zarr", "cached"), ("tifffile", "computed"), ("gfflow", "computed")):
        monkeypatch.setattr(f"{name}.__version__", "99")
        assert result(notebook)[1]["status"] == status


def test_a_kernel_that_was_tried_by_hand_before_the_edit_is_compiled_again(cell):
    assert result(cell("K = 2\nf = numba.njit(lambda: K)\nf()\nK = 3" + OP.format("f()")))[0] == 3


@pytest.mark.filterwarnings("ignore:.* is computed again on every run")
def test_a_constant_that_is_frozen_in_a_ufunc_is_warned_of_and_spoils_no_key(cell):
    ufunc = "@numba.vectorize(['i8(i8)'])\ndef f(x): return K\n"
    assert result(cell("K = 2\n" + ufunc + OP.format("f(1)")))[0] == 2
    with pytest.warns(UserWarning, match="Run its definition again"):
        result(cell("K = 3"))
    assert result(cell(ufunc))[0] == 3


@pytest.mark.parametrize(
    "reader", ["np.load(path)", "remembered(path)", "model(path)", "np.fromregex"]
)
def test_a_file_that_a_parameter_names_counts_by_its_content(cell, reader):
    unknown = "np.fromregex(path, r'=(\\d)', [('k', int)], 'latin1')['k'][0]"
    notebook = cell(
        "@functools.cache\ndef remembered(name): return np.load(name)\n"
        "@gfflow.once_per_worker\ndef model(name): return np.load(name)\n@gfflow.local()\n"
        "def _op(image: gfflow.Image, *, path: str = 'k.npy') -> gfflow.Image:\n"
        f" return image * {unknown if reader == 'np.fromregex' else reader}"
    )
    for k in (2, 3):
        np.save("k.npy", k)
        with open("k.npy", "a") as file:
            file.write(f"={k}")
        assert result(notebook)[0] == k
    assert result(notebook)[1]["status"] == "cached"
