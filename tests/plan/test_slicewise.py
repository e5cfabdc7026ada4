"""Slicewise nodes, against the same op on each slice alone."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import gfflow
from gfflow import GraphError, Image, ops
from gfflow.graph.schema import graph_schema
from placed import grid_of, labelled, source_of
from support import record_of

# Each slice has a range of its own, so that a statistic of the whole stack would show.
STACK = labelled(source_of(grid_of("tczyx", shape=(2, 2, 3, 12, 14), direction=None)))
STACK = STACK * xr.DataArray(np.float32([1, 2, 5]), dims="z")
VOLUME = STACK.isel(t=0, c=0, drop=True)


@gfflow.whole()
def _ranked(image: Image) -> Image:
    return image.argsort(None).argsort().reshape(image.shape)


@gfflow.composite()
def whole_ranks(image: Image) -> Image:
    """The rank of each voxel."""
    return _ranked(image)


def run(image=VOLUME, how=(), **outputs):
    return gfflow.build(**outputs).run(image, **{"cache": None, "chunks": 5, **dict(how)})


def objects(image):
    return ops.label(ops.otsu(image).slicewise().mask).slicewise()


@pytest.mark.parametrize(
    ("op", "params", "along"),
    [
        (ops.gaussian, {"sigma": "0.8mm"}, "z"),
        (ops.gaussian, {}, "y"),
        (ops.maximum, {"size": (1, 3, 5)}, "z"),
        (ops.normalize, {}, "x"),
        (ops.frequency_filter, {}, "z"),
        (ops.perona_malik, {"beta": 30, "steps": 3}, "y"),
        (ops.resample, {"factor": 2}, "z"),
        (whole_ranks, {}, "z"),
        (ops.rotate, {"angle": 20}, "z"),
        (ops.rotate, {"angle": 20}, "y"),
    ],
)
def test_each_slice_is_an_image_of_its_own(op, params, along):
    found = run(STACK, out=op(gfflow.input(), **params).slicewise(along))["out"]
    for index in (0, STACK.sizes[along] - 1):
        alone = op(STACK.isel({along: [index]}), **params)
        xr.testing.assert_allclose(found.isel({along: [index]}), alone, atol=1e-3)


def test_a_transposition_stays_within_each_slice():
    found = run(out=ops.transpose(gfflow.input()).slicewise("y"))["out"]
    np.testing.assert_array_equal(found, VOLUME.values.swapaxes(0, 2))


def test_a_field_has_no_component_across_slices():
    gradient = ops.derivatives(gfflow.input(), method="central").slicewise().gradient
    found = run(gradient=gradient, length=ops.magnitude(gradient))
    expected = ops.derivatives(VOLUME[1], method="central").gradient.values
    np.testing.assert_array_equal(found["gradient"][:, 1], [0 * expected[0], *expected])
    np.testing.assert_allclose(found["length"][1], np.hypot(*expected), 1e-6)


def test_scalars_come_by_slice_and_can_be_saved(tmp_path):
    image = gfflow.input()
    mean = ops.statistics(image).slicewise().mean
    how = {"to": tmp_path / "run.zarr", "report": tmp_path / "report.html"}
    found = run(STACK, how, mean=mean, mask=ops.threshold(image, value=mean))
    xr.testing.assert_allclose(found["mean"], STACK.mean(("y", "x")), 1e-5)
    np.testing.assert_array_equal(found["mask"], found["mean"] < STACK)
    assert np.shape(record_of(found)["values"]["mean"]) == (2, 2, 3)
    gfflow.save(found, tmp_path / "saved.zarr")
    for name in ("run.zarr", "saved.zarr"):
        assert xr.open_zarr(tmp_path / name, consolidated=False)["mean"].equals(found["mean"])


def test_a_scalar_by_slice_does_not_make_a_filter_two_dimensional():
    image = gfflow.input()
    with pytest.raises(GraphError, match='Set "slicewise": "z" on this node too'):
        run(out=ops.lmmse(image, sigma=ops.estimate_noise(image).slicewise()))


def test_a_scalar_of_the_volume_and_a_flat_mask_serve_every_slice():
    image, mask = gfflow.input(), VOLUME.values[0] > 60
    shifted = ops.subtract(image, value=ops.statistics(image).mean).slicewise()
    sums = ops.statistics(shifted, gfflow.input("mask", "mask")).slicewise().sum
    found = run({"image": VOLUME, "mask": mask}, sums=sums)["sums"]
    np.testing.assert_allclose(found, (VOLUME - VOLUME.mean()).values[:, mask].sum(1), 1e-4)


def test_measure_keeps_the_objects_of_each_slice_apart(tmp_path):
    labels = objects(gfflow.input())
    how = {"to": {"table": tmp_path / "a.csv"}, "outputs": ["labels", "table"]}
    found = run(how=how, labels=labels, table=ops.measure(labels))
    table = pd.read_csv(tmp_path / "a.csv")
    for z, plane in enumerate(VOLUME):
        expected = ndimage.label(ops.otsu(plane).mask)[0]
        np.testing.assert_array_equal(found["labels"][z], expected)
        rows = table[table.z == z]
        np.testing.assert_allclose(rows["size"], 0.21 * np.bincount(expected.ravel())[1:])
        np.testing.assert_allclose(rows["centroid_z"], float(plane.z))


def test_other_ops_warn_before_they_merge_labels_across_slices():
    labels = ops.crop(objects(gfflow.input()), start={"x": 1})
    with pytest.warns(UserWarning, match="numbered anew in each slice"):
        run(out=ops.remove_small(labels, min_size=3).labels)
    assert run(out=ops.dilate(labels))["out"].any()


def test_a_subgraph_is_slicewise_throughout_and_survives_its_record(tmp_path):
    inner = gfflow.build(out=ops.normalize(ops.gaussian(gfflow.input()).cached()))
    graph = gfflow.build(out=inner(gfflow.input()).slicewise("z"))
    jsonschema.validate(graph.to_dict(), graph_schema())
    assert gfflow.load(json.loads(graph.to_json())) == graph
    assert "slicewise z" in graph.to_mermaid()
    found = graph.run(VOLUME, cache=tmp_path)
    np.testing.assert_array_equal(found["out"], [inner(plane) for plane in VOLUME])
    for same in (gfflow.load(record_of(found)), inner.slicewise("z")):
        np.testing.assert_array_equal(same.lazy(VOLUME, cache=None)["out"], found["out"])
    assert not np.array_equal(inner.run(VOLUME, cache=tmp_path)["out"], found["out"])
    np.testing.assert_array_equal(graph(VOLUME[0]), found["out"][0])


def test_each_slice_gets_other_noise():
    noise = run(0 * VOLUME, out=ops.noise(gfflow.input()).slicewise())["out"].values
    assert not np.allclose(noise[0], noise[1])


def test_bad_axes_are_refused():
    smooth = gfflow.build(out=ops.gaussian(gfflow.input()).slicewise("y"))
    with pytest.raises(GraphError, match="Give both the same axis"):
        gfflow.build(out=smooth(gfflow.input()).slicewise("z"))
    document = smooth.to_dict()
    document["nodes"]["gaussian"]["slicewise"] = True
    with pytest.raises(GraphError, match='slicewise: must be "z", "y" or "x"'):
        gfflow.load(document)
