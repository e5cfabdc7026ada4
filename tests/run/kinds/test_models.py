"""What a trained model needs: to be loaded once, and to have the GPU to itself."""

import os
import runpy
import sys
import time
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from scipy import ndimage

import gfflow
from gfflow import Context, Image, Labels
from gfflow.node.registry import load_plugin, ops
from gfflow.run.storage.cache import Cache
from support import statuses

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
PLUGIN = """
import os, time
from scipy import ndimage
import gfflow

def log(what):
    with open(LOG, "a") as file:
        file.write(f"{what} {os.getpid()}\\n")

@gfflow.once_per_worker
def model(name="small"):
    log("load")
    return lambda image: ndimage.label(image > LEVEL)[0]

@gfflow.instances(halo=2, tile=12, concurrency=1)
def toy_model(image: gfflow.Image) -> gfflow.Labels:
    log("start")
    time.sleep(0.01)
    labels = (model() if image.shape[0] % 2 else model(name="small"))(image)
    log("end")
    return labels

@gfflow.per_object()
def toy_count_of(mask: gfflow.Mask) -> gfflow.Table:
    return {"count": mask.sum()}

@gfflow.whole()
def toy_reversed(labels: gfflow.Labels) -> gfflow.Labels:
    return (labels.max() + 1 - labels) * (labels > 0)

@gfflow.local(halo=1)
def toy_by_block(image: gfflow.Image) -> gfflow.Labels:
    return ndimage.label(image > 0.5)[0]
"""


def plugin_graph(folder, level):
    path = folder / "models.py"
    path.write_text(PLUGIN.replace("LOG", repr(str(folder / "log"))).replace("LEVEL", str(level)))
    load_plugin(path)
    labels = ops()["toy_model"](gfflow.input()).named("it")
    table = ops()["toy_count_of"](ops()["toy_reversed"](labels))
    return gfflow.build(labels=labels, table=table)


def check_run(folder, image, level, **how):
    """Gives the processes that loaded the model, and those that called it."""
    found = plugin_graph(folder, level).run(image, cache=folder / "cache", **how)
    expected = ndimage.label(image > level)[0]
    np.testing.assert_array_equal(found["labels"], expected)
    assert found["table"].item()["count"].tolist() == np.bincount(expected.flat)[:0:-1].tolist()
    events = [line.split() for line in (folder / "log").read_text().splitlines()]
    (folder / "log").unlink()
    assert [what for what, _ in events if what != "load"] == ["start", "end"] * 12
    loaded = [pid for what, pid in events if what == "load"]
    return sorted(loaded), sorted({pid for _, pid in events})


def test_threads_share_one_model_take_turns_and_follow_an_edit_of_the_loader(rng, tmp_path):
    image = rng.random((35, 48))
    for level in (0.5, 0.7):
        assert check_run(tmp_path, image, level, workers=4)[0] == [str(os.getpid())]
    again = plugin_graph(tmp_path, 0.7).run(image, cache=tmp_path / "cache")
    assert statuses(again)["it"] == "cached"


def test_workers_load_once_each_take_turns_and_send_their_warnings(rng, tmp_path):
    image = rng.random((35, 48))
    how = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=2, threads_per_worker=2, memory_limit="2GB", **how) as client:
        for level in (0.5, 0.7):
            loaded, working = check_run(tmp_path, image, level, scheduler=client)
            assert loaded == working and str(os.getpid()) not in working
        graph = gfflow.build(labels=ops()["toy_by_block"](gfflow.input()))
        with pytest.warns(UserWarning, match=r"gfflow\.instances") as seen:
            graph.run(image, scheduler=client, chunks=20, cache=None)
            deadline = time.monotonic() + 30
            while not seen and time.monotonic() < deadline:
                time.sleep(0.01)


def test_a_loader_follows_a_constant_that_is_changed_between_runs():
    settings = {"gain": 2}

    @gfflow.once_per_worker
    def gain():
        return settings["gain"]

    @gfflow.local()
    def _scaled(image: Image) -> Image:
        return image * gain()

    assert _scaled(np.ones((2, 2))).max() == 2
    settings["gain"] = 3
    assert _scaled(np.ones((2, 2))).max() == 3


def run_in_blocks(function, image, halo=2):
    @gfflow.local(halo=halo)
    def toy_blockwise(image: Image, *, ctx: Context) -> Labels:
        return function(image, ctx)

    return gfflow.build(labels=toy_blockwise(gfflow.input())).run(image, chunks=16, cache=None)


@pytest.mark.parametrize("shape", [(48, 48), (16, 16, 32)])
@pytest.mark.parametrize("with_halo", [True, False])
def test_labels_that_restart_are_pointed_out_even_with_one_object_in_a_block(shape, with_halo):
    def number(image, ctx):
        return ndimage.label(image if with_halo else ctx.core(image))[0]

    image = np.zeros(shape)
    image[(slice(-8, None, 16),) * len(shape)] = image[(8,) * len(shape)] = 1
    with pytest.warns(UserWarning, match=r'"toy_blockwise" numbers.*@gfflow\.instances'):
        run_in_blocks(number, image)


def test_the_warning_of_restarted_labels_comes_again_with_cached_results(rng, tmp_path):
    @gfflow.local()
    def toy_blockwise(mask: gfflow.Mask) -> Labels:
        return ndimage.label(mask)[0]

    graph = gfflow.build(table=gfflow.ops.measure(toy_blockwise(gfflow.input("mask", "mask"))))
    mask = rng.random((48, 48)) < 0.2
    for status in ("computed", "cached"):
        with pytest.warns(UserWarning, match="@gfflow.instances"):
            result = graph.run(mask, chunks=16, cache=tmp_path)
        assert statuses(result)["toy_blockwise"] == status
    Cache.at(tmp_path).prune(0)
    with warnings.catch_warnings(action="error", category=UserWarning):
        table = graph.run(mask, cache=tmp_path)["table"].item()  # in one block, the op is right
    assert len(table) == ndimage.label(mask)[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "function",
    [
        lambda image, ctx: image,
        lambda image, ctx: ndimage.maximum_filter(image, 5),
        lambda image, ctx: np.digitize(ndimage.uniform_filter(image, 3), [1, 9, 30]),
        lambda image, ctx: (ctx.core(image) > 0) * (1 + 48 * ctx.indices()[0] + ctx.indices()[1]),
    ],
    ids=["passed on", "grown", "classes", "by position"],
)
def test_other_labels_raise_no_alarm(rng, function):
    labels = ndimage.label(rng.random((48, 48)) < 0.2)[0]
    assert run_in_blocks(function, labels)["labels"].max() > 1


def test_the_scikit_image_example_agrees_with_its_recipe_on_the_whole_image(rng):
    from gfflow.testing.trials import matched_objects

    example = runpy.run_path(str(EXAMPLES / "skimage_nuclei.py"))
    ground = np.ones((200, 1100), bool)
    ground[tuple(rng.integers(0, ground.shape, (350, 2)).T)] = False
    image = 100.0 * (ndimage.distance_transform_edt(ground) < 9)
    found = example["nuclei_graph"]().run(image, params={"diameter": 24}, cache=None)
    labels, table = found["labels"].values, found["table"].item()
    ctx = Context(gfflow.Grid(("y", "x"), image.shape), np.dtype("float32"))
    whole = example["split_nuclei"].function(labels > 0, diameter=24, ctx=ctx)
    matched, total = matched_objects(labels, whole)
    assert matched >= 0.99 * total and whole.max() > ndimage.label(whole)[1]
    assert table["size"].tolist() == np.bincount(labels.flat)[1:].tolist()


@pytest.mark.parametrize("shape", [(4, 20, 1100), (2, 5, 12, 140)])
def test_the_cellpose_example_hands_its_channels_to_a_model(rng, monkeypatch, shape):
    class StandIn:
        def __init__(self, gpu, pretrained_model):
            assert pretrained_model == "cpsam"

        def eval(self, x, *, channel_axis, diameter, normalize, do_3D=False, **volume):
            assert (x.shape[channel_axis], do_3D) == (min(shape[0], 3), len(shape) == 4)
            return ndimage.label(x[1] > 0.5)[0], None, None

    models = types.SimpleNamespace(CellposeModel=StandIn)
    monkeypatch.setitem(sys.modules, "cellpose", types.SimpleNamespace(models=models))
    example = runpy.run_path(str(EXAMPLES / "cellpose_cells.py"))
    image = (rng.random(shape) < 0.3) * 200
    found = example["cells_graph"]().run(image, axes="c" + "zyx"[1 - len(shape) :], cache=None)
    np.testing.assert_array_equal(found["labels"], ndimage.label(image[1])[0])
