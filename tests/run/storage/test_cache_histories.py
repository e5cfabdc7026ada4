"""Whatever has happened to the code, the inputs and the cache, a run gives the right result."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from scipy import ndimage

import gfflow
from gfflow.run.storage.cache import Cache

NOTEBOOK = """
import functools, types, numpy as np, gfflow
from gfflow import Image, Scalar
from scipy import ndimage

GAIN, settings, table = 1, types.SimpleNamespace(shift=0), {"filter": ndimage.maximum_filter}

@functools.cache
def gain(): return GAIN

@gfflow.local(halo=lambda radius: radius)
def toy_history_filter(image: Image, *, radius: int = 1) -> Image:
    return table["filter"](image, 2 * radius + 1) * gain()

@gfflow.reduction(merge=max)
def toy_history_peak(image: Image) -> Scalar: return float(image.max()) + settings.shift

@gfflow.local()
def toy_history_lower(image: Image, by: Scalar) -> Image: return image - by
"""
pytestmark = pytest.mark.filterwarnings("ignore:.*will be computed again")
SHAPE = (8, 12)
SMALL = st.integers(1, 2)
"""Few values, so that a history often comes back to a state that the cache has seen."""


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.cache = self.folder / "cache"
        self.notebook = cells = {"__name__": "__main__"}
        exec(NOTEBOOK, cells)
        filtered = cells["toy_history_filter"](gfflow.input()).named("filter").cached()
        peak = cells["toy_history_peak"](filtered)
        self.graph = gfflow.build(out=cells["toy_history_lower"](filtered, peak), peak=peak)
        self.image = np.random.default_rng(0).integers(0, 99, SHAPE).astype("float32")
        self.stored = zarr.create_array(self.folder / "a.zarr", data=self.image, chunks=(4, 6))
        np.save(self.folder / "a.npy", self.image)
        self.inputs = {"array": self.image, "npy": self.folder / "a.npy"}
        self.inputs["zarr"] = self.folder / "a.zarr"
        self.radius, self.given, self.chunks = 1, "array", 6

    def teardown(self):
        shutil.rmtree(self.folder)

    def files(self):
        return sorted(path for path in self.cache.glob("v1/entries/**/*") if path.is_file())

    @rule(name=st.sampled_from(["GAIN", "settings.shift"]), value=SMALL)
    def edit_a_setting(self, name, value):
        exec(f"{name} = {value}", self.notebook)

    @rule(name=st.sampled_from(["maximum", "minimum"]))
    def edit_the_table(self, name):
        exec(f"table['filter'] = ndimage.{name}_filter", self.notebook)

    @rule(radius=SMALL)
    def set_a_parameter(self, radius):
        self.radius = radius

    @rule(value=SMALL)
    def rewrite_a_voxel(self, value):
        self.image[5, 5] = self.stored[5, 5] = 200 * value - 300
        np.save(self.folder / "a.npy", self.image)

    @rule(given=st.sampled_from(["array", "npy", "zarr"]), chunks=st.sampled_from([4, 6]))
    def run_in_another_way(self, given, chunks):
        self.given, self.chunks = given, chunks

    @precondition(lambda self: self.files())
    @rule(number=st.integers(0, 999), how=st.sampled_from(["delete", "cut", "zero", "flip"]))
    def damage_files(self, number, how):
        for path in self.files()[number % 3 :: 3]:
            content = bytearray(path.read_bytes())
            if how == "delete":
                path.unlink()
            elif how == "flip" and content:
                content[number % len(content)] ^= 0x40
                path.write_bytes(content)
            else:
                path.write_bytes(
                    content[: len(content) // 2] if how == "cut" else bytes(len(content))
                )

    @rule(cap=st.sampled_from([0, 500, 2000]))
    def prune(self, cap):
        Cache.at(self.cache).prune(cap)

    @invariant()
    def a_run_gives_what_one_with_no_cache_and_the_formula_give(self):
        how = {"params": {"filter.radius": self.radius}, "workers": 1}
        found = self.graph.run(self.inputs[self.given], cache=self.cache, chunks=self.chunks, **how)
        assert found.equals(self.graph.run(self.inputs[self.given], cache=None, **how))
        cells = self.notebook
        window = getattr(ndimage, cells["table"]["filter"].__name__)
        filtered = window(self.image, 2 * self.radius + 1) * cells["GAIN"]
        peak = filtered.max() + cells["settings"].shift
        np.testing.assert_array_equal(found["out"], filtered - peak)


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=8,
    stateful_step_count=15,
    derandomize=True,
    phases=[Phase.generate],  # shrinking a history takes minutes
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
