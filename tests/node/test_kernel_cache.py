"""With a Numba whose private parts have changed, kernels are slower to start but still right."""

import json
import os
import subprocess
import sys

import pytest
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from gfflow.node.hashing import jit

SCRIPT = """
import json, numba, numba.core.caching, numpy as np
Cache, key = numba.core.caching.Cache, numba.core.caching.Cache._index_key
Cache._index_key = lambda self, sig, codegen, added=None: key(self, sig, codegen)
import gfflow, maths

@numba.njit(cache=True)
def plain(x): return x + maths.OFFSET
@gfflow.kernel
def ours(x): return 10 * plain(x)
@gfflow.local()
def compiled(image: gfflow.Image) -> gfflow.Image: return image * ours(0.0)

graph = gfflow.build(out=compiled(gfflow.input()))
def run(): return float(graph.run(np.ones((2, 2)), cache="cache")["out"][0, 0])
first = run()
maths.OFFSET += 100
print(json.dumps([first, run(), ours.stats.cache_path]))
"""


def test_the_installed_numba_has_the_private_parts():
    assert jit.kernel_cache


@pytest.mark.parametrize(
    ("owner", "name", "changed"),
    [
        (FunctionCache, "_load_overload", lambda self, sig, target_context: self._new_key(sig)),
        (FunctionCache, "_index_key", lambda self, sig, codegen, flags: codegen.target()),
        (Dispatcher, "compile", lambda self, sig: self._store.load_overload(sig)),
        (Dispatcher, "_uuid", None),
    ],
)
def test_a_change_in_numba_is_noticed(monkeypatch, owner, name, changed):
    monkeypatch.setattr(owner, name, changed)
    with pytest.raises(ImportError, match=name):
        jit.kernel_cache.check_numba()


def test_without_the_private_parts_an_edit_still_recomputes(tmp_path):
    (tmp_path / "toy_script.py").write_text(SCRIPT)
    paths = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    for offset in (1, 22):
        (tmp_path / "maths.py").write_text(f"OFFSET = {offset}")
        command = [sys.executable, "toy_script.py"]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | paths, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        assert b"compiles them again" in done.stderr
        assert json.loads(done.stdout) == [10 * offset, 10 * offset + 1000, None]


def python(code, folder):
    if code:
        (folder / "toy_script.py").write_text(code)
    paths = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(folder / "numba")}
    return json.loads(
        subprocess.check_output(
            [sys.executable, "toy_script.py"], cwd=folder, env=os.environ | paths
        )
    )


UNTOUCHED = """
import json, numba, numpy as np
from numba.core import bytecode, caching, dispatcher
parts = bytecode.FunctionIdentity, caching.Cache, caching.FunctionCache, dispatcher.Dispatcher
before = [dict(vars(each)) for each in parts]
K = 2
theirs = numba.njit(lambda: K)
cache = theirs._cache
import gfflow
@gfflow.local()
def op(image: gfflow.Image) -> gfflow.Image: return image * theirs()
gfflow.ops.median(op(np.ones((4, 4))))
same = [all(vars(c)[k] is v for k, v in b.items()) for c, b in zip(parts, before)]
print(json.dumps([*same, theirs._cache is cache]))
"""


def test_numba_and_the_users_dispatchers_are_left_as_they_are(tmp_path):
    assert python(UNTOUCHED, tmp_path) == [True] * 5


NAMESAKES = """
import json, os, sys, gfflow
def make(k):
    @gfflow.kernel
    def times(x): return k * x
    return times
kernels = [make(k) for k in json.load(open("factors"))]
print(json.dumps([[each(1), sum(each.stats.cache_hits.values())] for each in kernels]))
"""


def test_namesakes_that_other_processes_have_compiled_stay_apart(tmp_path):
    (tmp_path / "toy_script.py").write_text(NAMESAKES)
    found = []
    for factors in ([2], [3], [2, 3, 4]):
        (tmp_path / "factors").write_text(json.dumps(factors))
        found = python(None, tmp_path)
    assert found == [[2, 1], [3, 1], [4, 0]]
    for file in (tmp_path / "numba").rglob("*.gfk"):
        file.write_bytes(file.read_bytes()[:100])
    assert python(None, tmp_path) == [[2, 0], [3, 0], [4, 0]]


FULL = """
import json, resource, numpy as np, gfflow
@gfflow.kernel
def two(): return 2
@gfflow.local()
def op(image: gfflow.Image) -> gfflow.Image: return image * two()
resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
print(json.dumps(op(np.ones((2, 2))).tolist()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
def test_a_call_goes_on_if_the_folder_of_kernels_is_full(tmp_path):
    assert python(FULL, tmp_path) == [[2, 2], [2, 2]]
    assert not [file for file in (tmp_path / "numba").rglob("*") if file.is_file()]
