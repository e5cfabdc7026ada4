"""Ops declared `instances`, against their functions on the whole image."""

import os

import numpy as np
import pytest
from scipy import ndimage
from skimage import measure

import gfflow
from gfflow import Context, Image, Labels, ops
from support import statuses

calls = []


@gfflow.instances(halo=lambda halo: halo, tile=lambda tile: tile)
def toy_components(
    image: Image, *, halo: int = 2, tile: int | tuple[int, ...] = 16, connectivity: int = 1
) -> Labels:
    calls.append(image.shape)
    structure = ndimage.generate_binary_structure(image.ndim, connectivity)
    return ndimage.label(image > 0.5, structure)[0]


def by_first_voxel(labels):
    names, firsts = np.unique(labels[labels != 0], return_index=True)
    numbers = dict(zip(names[np.argsort(firsts)].tolist(), range(1, len(names) + 1), strict=True))
    return np.vectorize(lambda name: numbers.get(name, 0))(labels)


def graph(op=toy_components, **params):
    return gfflow.build(labels=op(gfflow.input(), **params).named("it"))


@pytest.mark.parametrize(
    ("shape", "tile", "halo", "connectivity", "density"),
    [
        ((49, 65), 16, 1, 1, 0.58),
        ((49, 65), 16, 1, 2, 0.4),
        ((40, 35), (7, 40), 5, 2, 0.4),
        ((9, 11), 2, 7, 2, 0.4),
        ((13, 17, 19), 6, 1, 3, 0.11),
        ((13, 17, 19), 8, 3, 1, 0.32),
        ((5, 6), 16, 2, 1, 0.5),
    ],
)
def test_connected_components_equal_those_of_the_whole_image(
    rng, shape, tile, halo, connectivity, density
):
    mask = rng.random(shape) < density  # near percolation, so that objects wind through many tiles
    expected = ndimage.label(mask, ndimage.generate_binary_structure(len(shape), connectivity))[0]
    found = toy_components(mask, tile=tile, halo=halo, connectivity=connectivity)
    assert found.dtype == "uint32"
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("jitter", [False, True])
def test_neighbours_that_touch_stay_apart_even_where_tiles_disagree_on_their_border(rng, jitter):
    seeds = np.zeros((90, 100), int)
    seeds[4::12, 4::12] = 1  # some borders lie on the seams
    y, x = np.nonzero(seeds)
    seeds[...] = 0
    y[::2] += rng.integers(-2, 2, len(y[::2]))
    seeds[y, x] = rng.permutation(len(y)) + 1
    cells = seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1])]

    @gfflow.instances(halo=10, tile=23)
    def _cells(labels: Labels, *, ctx: Context) -> Labels:
        np.testing.assert_array_equal(labels, cells[ctx.box])
        if jitter and sum(ctx.start) % 2:
            labels = ndimage.maximum_filter(labels, 2)
        return labels.astype("uint64") * np.uint64(2**50 + sum(ctx.start))

    found = _cells(cells)
    assert found.max() == len(y) == len(np.unique(found[y, x]))
    if not jitter:
        np.testing.assert_array_equal(found, by_first_voxel(cells))


def test_an_object_with_a_gap_on_the_seam_is_one():
    labels = np.zeros((8, 32), int)
    labels[2:5, 12:14] = labels[2:5, 18:21] = 9

    @gfflow.instances(halo=8, tile=16)
    def _same(labels: Labels) -> Labels:
        return labels

    np.testing.assert_array_equal(_same(labels), labels // 9)


@pytest.mark.parametrize("how", [{}, {"chunks": 5}, {"chunks": 999, "memory": "380MB"}])
def test_each_tile_is_labelled_once_and_nothing_is_mirrored(rng, how):
    calls.clear()
    graph(halo=3).run(rng.random((40, 20)), cache=None, **how)
    assert sorted(calls) == sorted((y, x) for y in (19, 22, 11) for x in (19, 7))


def test_time_points_and_channels_are_numbered_apart(rng):
    images = rng.random((2, 2, 20, 40)) * [[[1]], [[0]]]
    found = graph().run(images, axes="tcyx", cache=None)["labels"].values
    for item in np.ndindex(2, 2):
        np.testing.assert_array_equal(found[item], ndimage.label(images[item] > 0.5)[0])


def test_a_failed_run_resumes_and_a_finished_one_serves_other_chunks_and_graphs(
    rng, tmp_path, monkeypatch
):
    image = rng.random((48, 48))

    @gfflow.instances(halo=2, tile=16)
    def toy_fragile(image: Image, *, ctx: Context) -> Labels:
        if ctx.start == (30, 30) and os.environ.get("TOY_STOP"):
            raise MemoryError
        return toy_components.function(image)

    how = {"cache": tmp_path / "cache", "workers": 1}
    monkeypatch.setenv("TOY_STOP", "1")
    with pytest.raises(gfflow.RunError, match='"toy_fragile" failed: MemoryError'):
        graph(toy_fragile).run(image, **how)
    monkeypatch.delenv("TOY_STOP")
    calls.clear()
    found = graph(toy_fragile).run(image, chunks=7, **how)["labels"]
    expected = ndimage.label(image > 0.5)[0]
    np.testing.assert_array_equal(found, expected)
    assert statuses(graph(toy_fragile).run(image, chunks=20, **how)) == {"it": "cached"}
    table = gfflow.build(t=ops.measure(toy_fragile(gfflow.input()))).run(image, **how)["t"].item()
    assert table["count"].tolist() == np.bincount(expected.ravel())[1:].tolist()
    assert len(calls) == 1


def test_it_works_inside_a_composite_with_a_wired_parameter_and_lazily(rng):
    @gfflow.instances(halo=1, tile=8)
    def _above(image: Image, *, level: float) -> Labels:
        return measure.label(image > level, connectivity=1)

    @gfflow.composite()
    def toy_above_mean(image: Image) -> Labels:
        return _above(image, level=ops.statistics(image).mean)

    image = rng.integers(0, 200, (20, 30))
    found = graph(toy_above_mean).lazy(image, cache=None)["labels"][5:, 9:]
    np.testing.assert_array_equal(found, ndimage.label(image > image.mean())[0][5:, 9:])


def test_a_tile_that_does_not_fit_is_refused_before_any_work():
    with pytest.raises(gfflow.InputError, match=r"tiles of 404×404×404.*smaller tile"):
        graph(tile=400).plan(np.broadcast_to(np.float32(0), (900,) * 3), memory="1GB")


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda image: image > 0, "returned a mask"),
        (lambda image: ndimage.label(image), "returned a tuple"),
        (lambda image: image / 2, "returned 0.5"),
        (lambda image: -image.astype(int), "label -1"),
        (lambda image: image[1:].astype(int), r"shape \(9, 10\)"),
    ],
)
def test_wrong_results_are_named(result, message):
    @gfflow.instances(halo=2, tile=8)
    def _wrong(image: Image) -> Labels:
        return result(image)

    with pytest.raises(gfflow.RunError, match=message):
        _wrong(np.ones((16, 16)))


def test_tiles_without_a_halo_are_refused():
    with pytest.raises(gfflow.GraphError, match="could not be joined"):
        toy_components(np.ones((20, 20)), halo=0)


def test_slicewise_it_tiles_and_numbers_each_slice_and_objects_are_listed_by_slice(rng):
    @gfflow.per_object()
    def toy_area(mask: gfflow.Mask) -> gfflow.Table:
        return {"area": mask.sum(), "ndim": mask.ndim}

    volume = rng.random((3, 20, 40))
    labels = toy_components(gfflow.input()).slicewise("z")
    found = gfflow.build(labels=labels, table=toy_area(labels)).run(volume, cache=None)
    table = found["table"].item()
    for z, image in enumerate(volume):
        expected = ndimage.label(image > 0.5)[0]
        np.testing.assert_array_equal(found["labels"][z], expected)
        assert table[table["z"] == z]["area"].tolist() == np.bincount(expected.flat)[1:].tolist()
    assert set(table["ndim"]) == {2}


def test_a_halo_with_a_unit_is_refused_with_the_remedy():
    def toy_cells(mask: gfflow.Mask) -> gfflow.Labels:
        return mask

    with pytest.raises(TypeError, match=r'halo= counts voxels.*unit="window"'):
        gfflow.instances(halo="10um")(toy_cells)
