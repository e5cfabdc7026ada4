import numpy as np
import pytest
from skimage import measure

import gfflow
from gfflow import Grid
from gfflow.core.spec import Spec
from gfflow.io.source import ArraySource
from support import one_op, run_op


def mesh_of(image, params=None, *, grid=None, chunks=None, kind="image", **others):
    """The Mesh itself, as a formula downstream would get it."""
    op = "contours" if image.ndim == 2 else "isosurface"
    grid = grid or Grid(("z", "y", "x")[-image.ndim :], image.shape)
    arrays = {"image": image, **others}
    kinds = {name: "mask" if name == "mask" else "image" for name in arrays} | {"image": kind}
    sources = {k: ArraySource(a, Spec(kinds[k], grid, a.dtype)) for k, a in arrays.items()}
    done = gfflow.load(one_op(op, kinds, params)).run(sources, chunks=chunks, cache=None)
    return done["mesh"].item()


def ball(shape, radius, spacing=1):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2) * spacing
    return (radius - np.linalg.norm(offsets, axis=-1)).astype("float32")


def is_closed(mesh):
    """Every edge is run once in each direction."""
    edges = [tuple(edge) for k in range(3) for edge in np.roll(mesh.faces, k, 1)[:, :2].tolist()]
    return len(set(edges)) == len(edges) and set(edges) == {(b, a) for a, b in edges}


def volume(mesh):
    return np.linalg.det(mesh.vertices[mesh.faces]).sum() / 6


def signed_area(mesh):
    return np.linalg.det(mesh.vertices[mesh.faces][..., :2]).sum() / 2


def test_a_sphere_is_closed_across_chunks_and_has_its_area():
    grid = Grid(("z", "y", "x"), (19, 37, 37), (1.0, 0.5, 0.5), (5, -3, 40))
    mesh = mesh_of(ball(grid.shape, 8, grid.spacing), grid=grid, chunks=(7, 16, 11))
    assert is_closed(mesh)
    assert len(mesh.vertices) - len(mesh.faces) // 2 == 2
    assert len(np.unique(mesh.vertices.astype("float32"), axis=0)) == len(mesh.vertices)
    assert measure.mesh_surface_area(mesh.vertices, mesh.faces) == pytest.approx(256 * np.pi, 0.01)
    assert volume(mesh) == pytest.approx(4 / 3 * np.pi * 8**3, 0.01)
    np.testing.assert_allclose(np.linalg.norm(mesh.vertices - (49, 6, 14), axis=1), 8, atol=0.03)


def test_noise_gives_a_closed_surface_through_every_case(rng):
    image = np.pad(rng.standard_normal((16, 16, 16)), 1, constant_values=-1)
    assert is_closed(mesh_of(image))


@pytest.mark.parametrize("shape", [(17, 14), (6, 9, 8)])
def test_the_mesh_is_the_same_for_every_chunking(rng, shape):
    image = rng.standard_normal(shape)
    whole, cut = mesh_of(image), mesh_of(image, chunks=(1, 4, 3)[-len(shape) :])
    np.testing.assert_array_equal(cut.vertices, whole.vertices)
    np.testing.assert_array_equal(cut.faces, whole.faces)


@pytest.mark.parametrize("flip", [1, -1])
def test_winding_follows_positions_and_not_indices(flip):
    direction = ((0, 0, 1), (0, flip, 0), (1, 0, 0))
    solid = Grid(("z", "y", "x"), (9, 9, 9), direction=direction)
    assert volume(mesh_of(ball(solid.shape, 3), grid=solid)) > 100
    plane = Grid(("y", "x"), (9, 9), direction=direction)
    assert signed_area(mesh_of(ball(plane.shape, 3), grid=plane)) > 26


def test_contours_match_scikit_image(rng):
    image = rng.standard_normal((15, 18))
    mesh = mesh_of(image, {"level": 0.3}, chunks=6)
    lines = measure.find_contours(image, 0.3)
    expected = np.concatenate([(line[1:] + line[:-1]) / 2 for line in lines])[:, ::-1]
    found = mesh.vertices[mesh.faces].mean(axis=1)[:, :2]
    assert len(found) == len(expected)
    assert np.linalg.norm(found[:, None] - expected, axis=-1).min(axis=0).max() < 1e-3


def test_the_contour_of_labels_runs_halfway_around_them():
    labels = np.zeros((8, 9), "uint8")
    labels[2:5, 3:7] = 40
    mesh = mesh_of(labels, kind="labels", chunks=3)
    assert signed_area(mesh) == pytest.approx(12 - 4 / 8)
    assert sorted(mesh.faces[:, 0]) == sorted(mesh.faces[:, 1]) == [*range(len(mesh.vertices))]


def test_a_mask_or_a_magnitude_limits_the_surface():
    image, x = ball((11, 11, 11), 4.2), np.indices((11, 11, 11), "float32")[2]
    for limit in ({"mask": x > 3}, {"magnitude": x}):
        mesh = mesh_of(image, chunks=4, **limit)
        assert 3 < mesh.vertices[:, 0].min() <= 4 and mesh.vertices[:, 0].max() > 9
        assert len(np.unique(mesh.faces)) == len(mesh.vertices)


@pytest.mark.parametrize("shape", [(4, 4), (5, 5, 5)])
def test_a_level_that_is_never_crossed_gives_an_empty_mesh(shape):
    mesh = mesh_of(np.ones(shape))
    assert mesh.vertices.shape == (0, 3) and mesh.faces.shape == (0, len(shape))


def test_each_op_names_the_other_for_the_wrong_dimension():
    with pytest.raises(gfflow.GraphError, match=r'needs a 3D image.*Use "contours"'):
        run_op("isosurface", np.ones((4, 4)))
    with pytest.raises(gfflow.GraphError, match=r'needs a 2D image.*Use "isosurface"'):
        run_op("contours", np.ones((5, 5, 5)))
