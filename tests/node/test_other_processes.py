"""What stays cached from one process to the next, and what an edit between them renews."""

import json
import os
import subprocess
import sys

OPS = """
import dataclasses, enum, functools, json, logging, pathlib, typing
import gfflow, numba, numpy as np, skimage.filters
from scipy import ndimage
import maths, toy_library
from gfflow import Image

@dataclasses.dataclass(frozen=True)
class Settings:
    names: frozenset = frozenset({"a", "b", "c", "d"})
    folder: pathlib.Path = pathlib.Path(".")
    mode: enum.Enum = enum.Enum("Mode", "one two").one
    extra: list = dataclasses.field(default_factory=list)
class Pair(typing.NamedTuple):
    a: int = 1
SETTINGS, TABLE, log, calls = Settings(), {"a": np.abs}, logging.getLogger("toy"), []

@functools.lru_cache
def helper(): return len(SETTINGS.names) + Pair().a

@gfflow.local()
def ordinary(image: Image) -> Image:
    from scipy.special import erf
    log.debug("a block"); calls.append(1); print(end="")
    smooth = skimage.filters.gaussian(ndimage.uniform_filter(TABLE["a"](image)))
    return smooth * helper() * erf(np.r_[99]) + 0 * np.random.default_rng(0).random()

@gfflow.kernel
def _ours(x): return maths.gain(x) + maths.OFFSET
@numba.njit(cache=True)
def _plain(x): return x + maths.OFFSET

@gfflow.local()
def compiled(image: Image) -> Image: return image * _ours(1.0) * _plain(0.0)

@gfflow.local()
def installed(image: Image) -> Image: return image * toy_library.gain()

nodes = {op.name: op(gfflow.input()).named(op.name) for op in (ordinary, compiled, installed)}
def run():
    result = gfflow.build(**nodes).run(np.ones((2, 2)), cache="cache")
    record = json.loads(result.attrs["gfflow"])["nodes"]
    return {k: [round(float(result[k][0, 0])), record[k]["status"]] for k in nodes}
found = run() | {"loaded": sum(_ours.stats.cache_hits.values())}
if not _ours.overloads:
    found["loaded"] = _ours(1.0) and sum(_ours.stats.cache_hits.values())
    maths.OFFSET = 100
    found["edited here"] = run()["compiled"][0]
print(json.dumps(found))
"""


def test_ordinary_ops_stay_cached_until_a_kernel_in_another_file_or_a_library_changes(tmp_path):
    packages = tmp_path / "site-packages"
    (packages / "toys.dist-info").mkdir(parents=True)
    (packages / "toys.dist-info/RECORD").write_text("toy_library.py,,\n")
    (tmp_path / "toy_script.py").write_text(OPS)
    paths = os.pathsep.join([str(packages), *sys.path])
    env = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path / "numba")}

    def run(gain, offset, version):
        maths = f"import gfflow\nOFFSET = {offset}\n@gfflow.kernel\ndef gain(x): return {gain} * x"
        (tmp_path / "maths.py").write_text(maths)
        (packages / "toy_library.py").write_text(f"def gain(): return {version}")
        (packages / "toys.dist-info/METADATA").write_text(f"Name: toys\nVersion: {version}\n")
        command = [sys.executable, "toy_script.py"]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=env))

    assert run(2, 1, 1)["compiled"] == [3, "computed"]
    assert run(2, 1, 1) == {
        "ordinary": [5, "cached"],
        "compiled": [3, "cached"],
        "installed": [1, "cached"],
        "loaded": 1,
        "edited here": 102 * 100,
    }
    assert run(30, 10, 22) == {
        "ordinary": [5, "cached"],
        "compiled": [400, "computed"],
        "installed": [22, "computed"],
        "loaded": 0,
    }
