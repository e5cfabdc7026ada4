"""What a release has stored opens whole, and what is written today still holds all of it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import gfflow
from releases import stored

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/record.json"))
GRAPHS = [path for release in RELEASES for path in sorted((release / "graphs").iterdir())]
MODELS = sorted(Path(__file__).parent.glob("*/model.json"))
VALUES = (".csv", ".json", ".geojson", ".ply", ".stl")
ARRAYS = [(name, output) for name, output in stored.FILES.items() if not name.endswith(VALUES)]
ARRAYS += [(f"{n}::{o}", o) for n in stored.DATASETS for o in ("smooth", "gradient", "labels")]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def today():
    return gfflow.load(stored.GRAPH).run(stored.scan(), cache=None)


def assert_holds(now, then):
    """Every key and value of `then` is in `now`."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-5) if isinstance(then, float) else then)


@pytest.mark.parametrize("path", GRAPHS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_copy_of_a_bundled_graph_loads_and_plans(path):
    graph, document = gfflow.load(path), json.loads(path.read_text("utf-8"))
    assert list(graph.outputs) == list(document["outputs"])
    shape = (12, 32, 32) if path.stem == "surface" else (32, 32)
    assert graph.plan({name: np.ones(shape, "uint8") for name in graph.inputs})["stages"]


@pytest.mark.parametrize("path", GRAPHS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_every_parameter_of_a_node_of_a_bundled_graph_can_still_be_set(path):
    def parameters(node):
        if "op" in node:
            return {*getattr(gfflow.ops, node["op"]).params}
        return {*gfflow.load(node["graph"]).params}

    then = json.loads(path.read_text("utf-8"))["nodes"]
    now = gfflow.load(path.stem).to_dict()["nodes"]
    for name, node in then.items():
        assert parameters(node) <= parameters(now[name]), name


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.parent.name)
def test_a_trained_model_still_finds_its_boxes(path):
    classes = gfflow.load(path).run(stored.scan(), cache=None)["classes"]
    np.testing.assert_array_equal(classes == 2, stored.scan() > 100)


def test_a_record_runs_again(release):
    then = json.loads((release / "record.json").read_text("utf-8"))
    result = gfflow.load(release / "record.json").run(stored.scan(), cache=None)
    expected = ndimage.gaussian_filter(stored.scan().values.astype(float), (0.2, 0.8, 0.8))
    np.testing.assert_allclose(result["smooth"], expected, atol=1e-3)
    now = json.loads(result.attrs["gfflow"])
    assert then.keys() <= now.keys()
    assert_holds(now["values"], then["values"])
    assert_holds(now["graph"], then["graph"])


def test_the_plan_keeps_its_keys(release):
    then = json.loads((release / "plan.json").read_text("utf-8"))
    now = gfflow.load(stored.GRAPH).plan(stored.scan(), memory="1GB")
    assert then.keys() <= now.keys()
    assert set().union(*then["stages"]) <= set().union(*now["stages"])


@pytest.mark.parametrize(("name", "output"), ARRAYS)
def test_a_stored_array_opens_with_its_values_and_geometry(release, today, name, output):
    found, expected = gfflow.open(f"{release}/results/{name}"), today[output]
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    for dim in "zyx" if not name.endswith((".npy", ".png")) else "":
        np.testing.assert_allclose(found[dim], stored.scan()[dim], atol=1e-5)
        assert found[dim].attrs["units"] == "mm"


@pytest.mark.parametrize("name", [name for name in stored.FILES if name.endswith(VALUES)])
def test_a_table_or_mesh_is_written_with_all_that_it_held(release, name, tmp_path):
    then, now = release / "results" / name, tmp_path / name
    gfflow.load(stored.GRAPH).run(stored.scan(), to={stored.FILES[name]: now}, cache=None)
    if name.endswith(".csv"):
        table = pd.read_csv(then)
        pd.testing.assert_frame_equal(pd.read_csv(now).iloc[:, : table.shape[1]], table)
    elif name.endswith("json"):
        assert_holds(json.loads(now.read_bytes()), json.loads(then.read_bytes()))
    else:
        np.testing.assert_allclose(_vertices(now), _vertices(then), atol=1e-4)


def _vertices(path):
    content = path.read_bytes()
    if path.suffix == ".stl":
        return np.frombuffer(content[84:], [("points", "<f4", 12), ("", "<u2")])["points"]
    header, _, body = content.partition(b"end_header\n")
    count = int(header.partition(b"element vertex ")[2].split()[0])
    return np.frombuffer(body, "<f8" if b"double x" in header else "<f4", 3 * count)


def test_a_cache_lists_serves_prunes_and_clears(release, today, cli, tmp_path):
    cache = shutil.copytree(release / "cache", tmp_path / "cache")
    entries = cache / "v1" / "entries"
    keys = {path.name for path in entries.iterdir()}
    code, listed, _ = cli("cache", "list", "--cache", cache)
    assert code == 0 and keys and all(key[:8] in listed for key in keys)

    result = gfflow.load(stored.GRAPH).run(stored.scan(), cache=cache)
    np.testing.assert_array_equal(result["labels"], today["labels"])
    assert cli("cache", "prune", "--cache", cache, "--cache-size", "1B")[0] == 0
    assert not list(entries.glob("*"))

    shutil.copytree(release / "cache", cache, dirs_exist_ok=True)
    assert cli("cache", "clear", "--cache", cache)[0] == 0
    assert not list(entries.glob("*"))
