"""Channels, regions and the unit of the spacing."""

import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

import gfflow
from gfflow import InputError, ops
from placed import grid_of, labelled, source_of
from support import chain, record_of

STACK = labelled(source_of(grid_of("czyx")))
VOLUME = STACK.isel(c=0, drop=True)
COPY = chain(("add", {"value": 0}))


def difference():
    return gfflow.build(out=ops.subtract(gfflow.input("nuclei"), gfflow.input("cells")))


@pytest.mark.parametrize(
    "spacing", ["2,0.5,0.5um", "2000nm,0.5um,0.5 µm", (2, 0.5, 0.5, "um"), (2, 0.5, "0.5um")]
)
def test_the_spacing_takes_a_unit(spacing):
    image = gfflow.open(np.zeros((2, 3, 4)), spacing=spacing)
    assert (image.z.values.tolist(), image.x.spacing, image.x.units) == ([0, 2], 0.5, "um")


def test_a_spacing_in_another_unit_keeps_the_position():
    assert gfflow.open(VOLUME, spacing="2500,300,700um").y.values == pytest.approx(VOLUME.y * 1000)


@pytest.mark.parametrize("spacing", ["2um,1,1", "1,1,1um2", "1,1,1kg", "0um", "", "1,nan,1"])
def test_a_bad_spacing_is_refused(spacing):
    with pytest.raises(InputError, match="--spacing"):
        gfflow.open(VOLUME, spacing=spacing)


@pytest.mark.parametrize(("channel", "index"), [("DAPI", 0), ("gfp é", 1), (1, 1), ("1", 1)])
def test_a_channel_is_picked(channel, index):
    result = COPY.run(STACK, channel=channel, cache=None)
    assert result["out"].equals(STACK.isel(c=index, drop=True))
    assert record_of(result)["inputs"]["image"]["channels"] == [index]


def test_several_channels_come_in_their_order():
    assert gfflow.open(STACK, channel=[1, "DAPI"]).equals(STACK.isel(c=[1, 0]))


@pytest.mark.parametrize(
    ("image", "how", "words"),
    [
        (STACK, {"channel": "DAPY"}, r'Did you mean "DAPI"\? It has 0 \(DAPI\), 1'),
        (STACK, {"channel": 2}, "no channel"),
        (STACK, {"channel": True}, "a name or an index"),
        (STACK, {"channel": {"imge": 0}}, 'Did you mean "image"'),
        (VOLUME, {"channel": 1}, "has no channels.*--axes"),
        (VOLUME, {"region": "z=7:9"}, "whose z is 5 long"),
        (VOLUME, {"region": "t=0:1"}, "no axis t"),
        (VOLUME, {"region": "y=0:8:2"}, "cannot read"),
        (VOLUME, {"region": "y=1:2,y=3:4"}, "cannot read"),
        (STACK, {"region": "c=0"}, "--channel"),
    ],
)
def test_a_bad_choice_is_refused(image, how, words):
    with pytest.raises(InputError, match=words):
        COPY.run(image, cache=None, **how)


def test_one_file_feeds_two_inputs(cli, here):
    gfflow.save(STACK, "a.zarr")
    difference().save("d.json")
    picks = "--channel", "nuclei=1", "--channel", "cells=DAPI", "--region", "y=2:9"
    assert cli("run", "d.json", "a.zarr", *picks, "-o", "run.npy", "--record", "r.json")[0] == 0
    assert cli("batch", "d.json", "a.zarr", *picks, "-o", "{name}-batch.npy")[0] == 0
    for name in ("run.npy", "a-batch.npy"):
        np.testing.assert_array_equal(np.load(name), (STACK.values[1] - STACK.values[0])[:, 2:9])
    about = json.loads((here / "r.json").read_text())["inputs"]["nuclei"]
    assert (about["channels"], about["region"]) == ([1], {"y": [2, 9]})


def test_a_colour_of_a_picture_can_be_the_mask():
    picture = np.random.default_rng(0).integers(0, 2, (6, 7, 3), "uint8")
    graph = gfflow.build(n=ops.statistics(gfflow.input(), gfflow.input("mask", "mask")).count)
    result = graph.run(picture, axes="yxc", channel={"image": 0, "mask": "blue"}, cache=None)
    assert result["n"] == picture[..., 2].sum()


def test_parts_of_one_file_do_not_share_a_place_in_the_cache(tmp_path):
    gfflow.save(STACK, path := tmp_path / "a.zarr")
    for index in (0, 1):
        found = COPY.run(path, channel=index, cache=tmp_path / "cache")["out"]
        np.testing.assert_array_equal(found, STACK[index])


@pytest.mark.parametrize("region", ["z=1:4, y=:-3,x=5:99", {"z": (1, 4), "y": slice(9), "x": "5:"}])
def test_a_region_runs_alone_and_keeps_its_position(region):
    graph = chain("gaussian", "normalize")
    found = graph.run(VOLUME, region=region, cache=None, chunks=4)["out"]
    expected = graph.run(VOLUME[1:4, :9, 5:], cache=None)["out"]
    np.testing.assert_array_equal(found, expected)
    assert found.x.values == pytest.approx(VOLUME.x.values[5:])


def test_nothing_outside_the_region_is_read(tmp_path):
    def block(block_id=None):
        assert block_id == (1, 0)
        return np.ones((8, 8))

    lazy = da.map_blocks(block, chunks=((8, 8), (8, 8)), meta=np.empty((0, 0)))
    assert chain("gaussian").run(lazy, region="y=8:16,x=0:8", cache=tmp_path)["out"].shape == (8, 8)


def _mirrored(mask):
    """The same mask at the same place, stored from right to left."""
    grid = grid_of()
    matrix = grid.affine @ [[-1, 0, 0, grid.shape[-1] - 1], *np.eye(4)[1:]]
    source = source_of(grid.with_affine(matrix), "mask")
    source.array = mask[..., ::-1]
    return labelled(source)


def _finer(mask):
    grid = grid_of()
    origin = tuple(o - s / 4 for o, s in zip(grid.origin, grid.spacing, strict=True))
    spacing = tuple(s / 2 for s in grid.spacing)
    source = source_of(replace(grid, shape=(10, 24, 28), spacing=spacing, origin=origin), "mask")
    source.array = np.kron(mask, np.ones((2, 2, 2), bool))
    return labelled(source)


@pytest.mark.filterwarnings("ignore:.*grid of")
@pytest.mark.parametrize("stored", [np.asarray, _mirrored, _finer])
def test_a_region_is_the_same_place_in_every_input(stored):
    mask = VOLUME.values > 60
    graph = gfflow.build(sum=ops.statistics(gfflow.input(), gfflow.input("mask", "mask")).sum)
    found = graph.run({"image": VOLUME, "mask": stored(mask)}, region="z=1:4,x=2:7", cache=None)
    assert found["sum"] == pytest.approx((VOLUME.values * mask)[1:4, :, 2:7].sum())


def test_a_point_spread_function_stays_whole():
    graph = gfflow.build(out=ops.deconvolve(gfflow.input(), psf=gfflow.input("psf")))
    image, psf = VOLUME.values[0], np.outer([1, 2, 1], [1, 2, 1])
    found = graph.run({"image": image, "psf": psf}, region="y=2:10", cache=None)["out"]
    np.testing.assert_array_equal(found, ops.deconvolve(image[2:10], psf=psf))


def test_lengths_can_be_set_and_varied(cli, here):
    width = gfflow.parameter("sigma", 1)
    gfflow.build(std=ops.statistics(ops.gaussian(gfflow.input(), sigma=width)).std).save("s.json")
    np.save("v.npy", VOLUME.values[0])
    run = "s.json", "v.npy", "--spacing", "0.5um"
    bare = cli("run", *run, "--set", "sigma=3")[1]
    assert bare == cli("run", *run, "--set", "sigma=1.5um")[1] != ""
    assert cli("sweep", *run, "--vary", "sigma=500nm:1.5um:3", "-o", "t.csv")[0] == 0
    name, value = (here / "t.csv").read_text().split()[-1].split(",")
    assert (name, float(value)) == ("1.5um", pytest.approx(float(bare.split("=")[1])))
    assert "only the last value" in cli("sweep", *run, "--vary", "sigma=1,2um")[2]
