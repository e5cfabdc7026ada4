"""What an op's code hash follows, and what it does not."""

import sys

import numpy as np
import pytest

import gfflow
from gfflow.node.hashing import libraries
from gfflow.node.hashing.code_hash import Hasher, code_hash
from gfflow.node.registry import is_standard, ops
from support import apply

OP = "@gfflow.local()\ndef _op(image: gfflow.Image) -> gfflow.Image: return image * {}\n"


def declared(source):
    scope = {"__name__": "__main__", "gfflow": gfflow}
    exec(source, scope)
    return scope


@pytest.mark.parametrize(
    "source",
    [
        "GAIN = @@\n" + OP.format("GAIN"),
        "GAINS = {'a': [@@]}\n" + OP.format("GAINS['a'][0]"),
        "def make(k): return lambda: k\nf = make(@@)\n" + OP.format("f()"),
        "@gfflow.kernel\ndef f(): return @@\n" + OP.format("f()"),
        "import types\nS = types.SimpleNamespace(k=@@)\n" + OP.format("S.k"),
        "import fractions\nF = fractions.Fraction(1, @@)\n" + OP.format("float(F)"),
        "class A:\n def f(self): return @@\nclass B(A): pass\n" + OP.format("B().f()"),
        "class A:\n def f(self): return @@\nf = A().f\n" + OP.format("f()"),
        "class A:\n __slots__ = 'k'\na = A()\na.k = @@\n" + OP.format("a.k"),
        "import dataclasses\n@dataclasses.dataclass\nclass A:\n def f(self): return @@\na = A()\n"
        + OP.format("a.f()"),
        "import functools\ndef g(): return 1\n@functools.wraps(g)\ndef f(): return @@ * g()\n"
        + OP.format("f()"),
    ],
)
def test_an_edit_behind_an_op_changes_its_version(source):
    first, again, edited = (code_hash(declared(source.replace("@@", k))["_op"]) for k in "223")
    assert first == again != edited


def test_every_standard_op_is_accounted_for_in_full():
    hasher = Hasher()
    walks = {name: hasher.walk(op) for name, op in ops().items() if is_standard(op)}
    assert {name: walk.found.reasons for name, walk in walks.items() if walk.found.reasons} == {}


def test_the_ports_count():
    source = "@gfflow.local()\ndef _op({0}: gfflow.{2}, {1}: gfflow.{2}) -> gfflow.Image:\n"
    source += " return {0} > {1}"
    forms = [("a", "b", "Image"), ("b", "a", "Image"), ("a", "b", "Mask")]
    assert len({code_hash(declared(source.format(*form))["_op"]) for form in forms}) == 3


def test_settings_changed_in_place_count_and_a_log_or_a_memo_does_not():
    scope = declared(
        "SETTINGS, log, memo, calls = {'gain': 2}, [], {}, 0\n"
        "def gain():\n global calls\n calls += 1\n log.append(1)\n memo[calls] = 1\n"
        " return SETTINGS['gain']\n" + OP.format("gain()")
    )
    before = code_hash(scope["_op"])
    scope["gain"]()
    assert code_hash(scope["_op"]) == before
    scope["SETTINGS"]["gain"] = 3
    assert code_hash(scope["_op"]) != before


def test_a_module_imported_inside_the_op_is_followed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = "def f():\n from toy_gains import GAIN\n return GAIN\n" + OP.format("f()")
    versions = []
    for gain in (2, 2, 30):
        (tmp_path / "toy_gains.py").write_text(f"GAIN = {gain}")
        versions.append(code_hash(declared(source)["_op"]))
        del sys.modules["toy_gains"]
    assert versions[0] == versions[1] != versions[2]


def test_a_function_handed_to_an_op_counts_by_its_code(tmp_path):
    @gfflow.local()
    def _mapped(image: gfflow.Image, *, function) -> gfflow.Image:
        return function(image)

    @gfflow.composite()
    def toy_gained(image: gfflow.Image, *, gain: float) -> gfflow.Image:
        return _mapped(image, function=lambda image: gain * image)

    for gain in range(5):
        assert apply("toy_gained", np.ones((2, 2)), {"gain": gain}, cache=tmp_path)[0, 0] == gain
    assert len(list(tmp_path.glob("v1/entries/*"))) == 5
    apply("toy_gained", np.ones((2, 2)), {"gain": 1}, cache=tmp_path)
    assert len(list(tmp_path.glob("v1/entries/*"))) == 5


def test_the_versions_do_not_depend_on_whether_the_version_was_asked_for(monkeypatch):
    monkeypatch.delitem(vars(gfflow), "__version__", raising=False)
    before = libraries.versions([])
    monkeypatch.setitem(vars(gfflow), "__version__", gfflow.__version__)
    assert libraries.versions([]) == before
    assert before["gfflow"].startswith(f"{gfflow.__version__} ")
