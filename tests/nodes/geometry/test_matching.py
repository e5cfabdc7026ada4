"""`resample_like`, against ITK and against formulas."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

import gfflow
from gfflow import Grid, ops
from placed import OBLIQUE, grid_of, reordered, source_at, source_of
from support import apply

OLD = Grid(("z", "y", "x"), (7, 12, 11), (1.5, 0.8, 1.1), (-4.1, -5.3, -6.2), "mm", OBLIQUE)
NEW = Grid(("z", "y", "x"), (9, 10, 13), (1.3, 1.2, 0.7), (-5, -6, -4), "mm")
NOISE = np.random.default_rng(0).integers(1, 250, OLD.shape).astype("uint8")


def on(grid):
    return source_at(np.zeros(grid.shape, "uint8"), grid)


def itk(array, grid):
    image = sitk.GetImageFromArray(array)
    image.SetSpacing(grid.spacing[::-1])
    image.SetOrigin(grid.affine[:3, 3].tolist())
    image.SetDirection((grid.affine[:3, :3] / grid.spacing[::-1]).ravel().tolist())
    return image


@pytest.mark.parametrize("direction", [None, OBLIQUE])
@pytest.mark.parametrize("method", ["nearest", "linear"])
def test_it_equals_itk_in_any_chunks(method, direction):
    new = replace(NEW, direction=direction, origin=(-5.07, -6.03, -4.01))
    inputs = {"image": source_at(NOISE, OLD), "reference": on(new)}
    out = apply("resample_like", inputs, {"method": method, "cval": 7})
    how = sitk.sitkLinear if method == "linear" else sitk.sitkNearestNeighbor
    image = itk(NOISE.astype(float), OLD)
    expected = sitk.Resample(image, itk(np.zeros(new.shape), new), sitk.Transform(), how, 7)
    np.testing.assert_allclose(out, sitk.GetArrayFromImage(expected), atol=1e-4)
    assert out.dtype == ("uint8" if method == "nearest" else "float32")
    pieces = apply("resample_like", inputs, {"method": method, "cval": 7}, chunks=(1, 3, 4))
    np.testing.assert_array_equal(pieces, out)


def test_cubic_reproduces_a_quadratic():
    def field(grid):
        x, y, z = grid.positions(np.moveaxis(np.indices(grid.shape), 0, -1)).T
        return (x * y + z * z - 3 * x).T

    new = replace(NEW, shape=(3, 4, 4), spacing=(0.5, 0.5, 0.5), origin=(-0.5, -1, -1))
    inputs = {"image": source_at(field(OLD), OLD), "reference": on(new)}
    out = apply("resample_like", inputs, {"method": "cubic"}, chunks=2)
    np.testing.assert_allclose(out, field(new), atol=1e-9)


def test_an_exact_move_keeps_large_integers_time_points_and_channels():
    image = source_of(grid_of("tczyx"), dtype="int64")
    image.array += 2**60
    _, grid = reordered(image.array[0, 0], grid_of(), (1, 2, 0), [2])
    out = ops.resample_like(image, on(grid.with_batch({"c": 5})))
    np.testing.assert_array_equal(out, image.array.transpose(0, 1, 3, 4, 2)[..., ::-1])
    assert out["c"].values.tolist() == ["DAPI", "GFP é"] and out["t"].attrs["spacing"] == 0.4


def test_vectors_and_tensors_keep_their_direction_in_space():
    pointing = np.array([1.0, -2.0, 3.0])
    old, new = np.array(OBLIQUE) @ pointing, pointing[::-1]
    inner = replace(NEW, shape=(2, 2, 2), origin=(0, 0, 0))
    for port_type, given, expected in (
        ("vector", old, new),
        ("tensor", np.outer(old, old), np.outer(new, new)),
    ):
        field = source_at(np.multiply.outer(given, np.ones(OLD.shape)), OLD, port_type)
        out = ops.resample_like(field, on(inner))
        np.testing.assert_allclose(out, np.multiply.outer(expected, np.ones(inner.shape)))


def test_what_cannot_be_resampled_is_refused():
    sheared = replace(NEW, direction=((0, 0.6, 0.8), (0, 1, 0), (1, 0, 0)))
    for image, grid, how, words in (
        (source_of(OLD, "labels"), NEW, {"method": "linear"}, "would blend"),
        (source_of(OLD, "labels"), NEW, {"cval": -1}, "cannot hold the value -1"),
        (source_of(OLD, "vector", staggered=True), NEW, {}, "on the faces"),
        (source_of(OLD, "vector"), sheared, {}, "sheared"),
        (source_of(OLD), replace(NEW, unit="furlong"), {}, "do not convert"),
    ):
        with pytest.raises(gfflow.GraphError, match=words):
            ops.resample_like(image, on(grid), **how)
    graph = gfflow.build(out=ops.resample_like(gfflow.input("a"), gfflow.input("b")))
    with pytest.raises(gfflow.GraphError, match="grid of a whole image"):
        graph.slicewise()(on(OLD), on(NEW))
