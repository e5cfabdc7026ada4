"""Which outputs `Graph.run` writes to a path that names none."""

import h5py
import numpy as np
import pytest
import tifffile

import gfflow
from gfflow import ops

IMAGE = np.arange(30, dtype="float32").reshape(5, 6)


@pytest.fixture
def graph():
    image = gfflow.input()
    sums = {f"plus{n}": ops.add(image, value=n) for n in (1, 2, 3)}
    return gfflow.build(**sums, error=ops.mse(image, sums["plus2"]))


@pytest.mark.parametrize(
    ("outputs", "added"),
    [(None, 1), ("plus2", 2), (["error", "plus3"], 3), (["plus3", "plus1"], 1), ("error", 1)],
)
def test_a_file_gets_the_first_wanted_output_that_it_can_hold(graph, tmp_path, outputs, added):
    graph.run(IMAGE, outputs=outputs, to=tmp_path / "sum.tif", cache=None)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "sum.tif"), IMAGE + added)


def test_a_container_gets_only_the_wanted_outputs(graph, tmp_path):
    result = graph.run(IMAGE, outputs=["plus2", "plus3"], to=tmp_path / "sums.h5", cache=None)
    with h5py.File(tmp_path / "sums.h5") as file:
        assert list(file) == list(result) == ["plus2", "plus3"]
        np.testing.assert_array_equal(file["plus3"], IMAGE + 3)
