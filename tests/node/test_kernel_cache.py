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
