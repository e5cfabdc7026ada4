"""Each kind of op, against the same work on the whole array."""

import numpy as np
import pytest
import zarr
from scipy import ndimage

import gfflow
import toy_ops
from gfflow.testing import check_node
from support import apply, chain, one_op, run_op


@pytest.mark.parametrize(
    "name",
    ["lopsided", "maximum", "sum", "cumulate", "shift", "blur", "flood"],
)
def test_the_contract_holds_for_each_kind(name):
    check_node(f"toy_{name}")


def test_the_contract_catches_a_halo_that_is_too_small():
    @gfflow.local(halo=1)
    def _too_wide(image: gfflow.Image) -> gfflow.Image:
        return ndimage.uniform_filter(image, 5)

    with pytest.raises(AssertionError, match="halo too small"):
        check_node(_too_wide)


@pytest.mark.parametrize(
    ("shape", "chunks", "radius"),
    [((9, 32, 32), (1, 32, 32), 2), ((33, 33), 16, 2), ((2, 5), None, 3), ((2, 5), 1, 3)],
)
def test_halos_may_be_wider_than_chunks_and_than_the_image(rng, shape, chunks, radius):
    image = rng.random(shape, np.float32)
    expected = ndimage.maximum_filter(np.pad(image, radius, "symmetric"), 2 * radius + 1)
    found = apply("toy_maximum", image, {"radius": radius}, chunks=chunks)
    np.testing.assert_array_equal(found, expected[(slice(radius, -radius),) * len(shape)])


@pytest.mark.parametrize("fuse", [True, False])
def test_each_fused_op_mirrors_its_own_input(rng, fuse):
    image = rng.random((21, 17))
    document = one_op("toy_lopsided", {"image": "image"})
    document["nodes"]["again"] = {"op": "toy_lopsided", "in": {"image": "it"}}
    document["outputs"] = {"twice": "again"}
    found = gfflow.load(document).run(image, chunks=(8, 5), fuse=fuse, cache=None)["twice"]
    once = ndimage.correlate(image, toy_ops.LOPSIDED, mode="reflect")
    np.testing.assert_allclose(found, ndimage.correlate(once, toy_ops.LOPSIDED, mode="reflect"))


def test_a_volume_of_one_slice_is_that_slice(rng):
    image = rng.random((64, 64), np.float32)
    graph = gfflow.load("primal_sketch_published")
    flat, volume = graph.run(image, cache=None), graph.run(image[None], cache=None)
    assert volume["enhanced"].shape == (1, 64, 64)
    np.testing.assert_array_equal(volume["enhanced"][0], flat["enhanced"])


def test_a_separable_op_sees_whole_lines(rng):
    volume = rng.random((9, 10, 11))
    expected = volume.cumsum(2).cumsum(1).cumsum(0)
    np.testing.assert_array_equal(apply("toy_cumulate", volume, chunks=4), expected)


def test_a_remap_sees_the_mirror_outside_its_input(rng):
    image = rng.integers(0, 99, (4, 3)).astype("int16")
    found = apply("toy_shift", image, chunks=2)
    assert found.dtype == "int16"
    np.testing.assert_array_equal(found, np.pad(image, [(0, 0), (5, 0)], "symmetric")[:, :5])


def test_a_field_is_met_one_component_at_a_time(rng):
    field = rng.random((2, 12, 9))
    result = run_op("toy_blur", field, {"steps": 2}, kind="vector", chunks=5)
    expected = ndimage.uniform_filter(ndimage.uniform_filter(field, (1, 3, 3)), (1, 3, 3))
    np.testing.assert_allclose(result["image"], expected)


@pytest.mark.parametrize("cache", [None, True])
@pytest.mark.parametrize("chunks", [None, 7])
def test_each_channel_stops_at_its_own_step(rng, chunks, cache):
    channels = rng.random((2, 20, 20)) * [[[1.0]], [[1.12]]]
    expected, counts = [], []
    for image in channels:
        counts.append(0)
        while not counts[-1] or image.max() >= 0.66:
            image, counts[-1] = ndimage.uniform_filter(image, 3), counts[-1] + 1
        expected.append(image)
    params = {"steps": 99, "below": 0.66}
    result = run_op("toy_blur", channels, params, axes="cyx", chunks=chunks, cache=cache)
    assert counts[0] != counts[1]
    assert list(result["steps"].values) == counts
    np.testing.assert_allclose(result["image"], expected)


def test_no_steps_give_the_input(rng):
    image = rng.integers(0, 9, (5, 6)).astype("uint8")
    found = apply("toy_blur", image, {"steps": 0})
    assert found.dtype == "float32"
    np.testing.assert_array_equal(found, image)


def test_a_failing_op_is_named():
    @gfflow.local()
    def toy_wrong_shape(image: gfflow.Image) -> gfflow.Image:
        return image[1:]

    with pytest.raises(gfflow.RunError, match=r'nodes\.it: the op "toy_wrong_shape" failed.*shape'):
        apply("toy_wrong_shape", np.zeros((4, 4)))


def test_nan_is_refused_with_its_place():
    image = np.zeros((20, 30), "float32")
    image[17, 23] = np.nan
    with pytest.raises(gfflow.InputError, match=r"nan at y=17, x=23.*--nan"):
        apply("gaussian", image, chunks=8)


def test_values_too_large_to_square_are_pointed_out():
    with pytest.warns(UserWarning, match='"image" holds values beyond 1e.18.*clip them'):
        apply("toy_count", np.array([[0, -3.4e38]] * 2, "float32"))


@pytest.mark.parametrize("shards", [None, (8, 8)])
def test_a_crop_off_the_stored_grid_is_written_from_tiny_blocks(tmp_path, rng, shards):
    image = rng.random((16, 24), "float32")
    zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(4, 4), shards=shards)
    graph = chain(("crop", {"start": [3, 5], "stop": [14, 22]}), ("toy_count", {"plus": 1}))
    graph.run(tmp_path / "in.zarr", to=tmp_path / "out.zarr", chunks=2, workers=4, cache=None)
    np.testing.assert_array_equal(zarr.open(tmp_path / "out.zarr")["out"], image[3:14, 5:22] + 1)
