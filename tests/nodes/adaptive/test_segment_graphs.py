import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import color
from skimage.segmentation import find_boundaries

import gfflow
from gfflow import ops
from scenes import Scene, boundary_f, dice, object_f1
from support import record_of

GRAPHS = ["segment", "segment_stained", "segment_vessels", "segment_walls"]


def run(graph, image, **how):
    return gfflow.load(graph).run(image, cache=None, **how)


def labels_of(graph, image, **how):
    return run(graph, image, outputs="labels", **how)["labels"].values


def colour(values):
    return xr.DataArray(values, dims=[*"zyx"[4 - values.ndim :], "c"], coords={"c": [*"RGB"]})


def slide(scene):
    """Blue nuclei, among darker bands of pink, under uneven light."""
    nuclei, truth = scene.draw()
    x = np.arange(truth.shape[-1])
    pink = np.broadcast_to(0.9 * (np.sin(x / 9) > 0.5), truth.shape)
    density = 0.8 * nuclei[..., None] * [0.6, 0.75, 0.25] + pink[..., None] * [0.07, 0.99, 0.11]
    return colour(250 * 10**-density * np.linspace(0.6, 1, len(x))[:, None]), truth


def tissue(rng, shape, count):
    """Cells that share bright walls."""
    points = np.moveaxis(np.indices(shape), 0, -1)
    cells = KDTree(rng.uniform(0, shape, (count, len(shape)))).query(points)[1] + 1
    walls = find_boundaries(cells)
    image = ndimage.gaussian_filter(walls * 1.0, 1) + rng.normal(0, 0.08, shape)
    return image.astype("float32"), cells, walls


def fundus(rng):
    """Dark, winding vessels in an unevenly lit disc, inside a noisy black rim."""
    y, x = np.mgrid[:200, :200]
    field = np.hypot(y - 100, x - 100) < 95
    vessels = np.abs((y + 8 * np.sin(x / 15)) % 40 - 20) < 2.5
    light = (100 + 0.5 * x) * (1 - 0.3 * vessels)
    image = ndimage.gaussian_filter(np.where(field, light, 8), 1) + rng.normal(0, 2, field.shape)
    return image.astype("float32"), vessels & field, field


def test_the_coins_are_counted():
    table = run("segment", "sample:coins")["table"].item()
    assert table["label"].tolist() == list(range(1, 25))


def test_large_textured_dark_objects_in_uneven_light_stay_whole():
    scene = Scene((300, 300), radius=40, texture=0.3, noise=0.05, shading=1, dimmest=0.7)
    image, truth = scene.draw()
    result = run("segment", -image)
    assert object_f1(result["labels"].values, truth) == 1
    noted = record_of(result)["values"]
    assert noted["size.dark"] and noted["size.diameter"] == pytest.approx(80, rel=0.25)


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_diameter_with_a_unit_overrides_the_estimate(graph):
    image = Scene((48, 48), radius=6).draw()[0]
    result = run(graph, image, spacing="0.5,0.5um", params={"diameter": "4um"})
    assert [v for k, v in record_of(result)["values"].items() if k.endswith(".diameter")] == [8]


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("shape", [(20, 24), (3, 4, 5)])
def test_a_constant_image_has_no_objects(graph, shape):
    result = run(graph, np.full(shape, 7, "uint8"))
    assert not result["mask"].any() and not len(result["table"].item())


@pytest.mark.parametrize("graph", GRAPHS)
def test_chunks_change_nothing_in_a_volume(graph):
    scene = Scene((10, 40, 44), (2, 1, 1), radius=7, noise=0.1)
    image = slide(scene)[0] if graph == "segment_stained" else scene.draw()[0]
    whole, cut = (labels_of(graph, image, spacing=scene.spacing, chunks=n) for n in (64, 23))
    assert whole.any()
    np.testing.assert_array_equal(whole, cut)


def test_stains_are_separated_as_by_scikit_image(rng):
    image = rng.integers(1, 256, (9, 11, 3)).astype("uint8")
    found = ops.separate_stains(colour(image), white=255).transpose("y", "x", "c")
    # scikit-image counts densities in units of 6, and its colours are not quite of length 1.
    expected = 6 * color.rgb2hed(image) * np.linalg.norm(color.rgb_from_hed, axis=1)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert found["c"].values.tolist() == ["haematoxylin", "eosin", "dab"]


def test_stains_need_colour_and_different_colours():
    with pytest.raises(gfflow.GfflowError, match="needs a colour image"):
        ops.separate_stains(np.ones((4, 4)))
    with pytest.raises(gfflow.GfflowError, match="none a mixture"):
        ops.separate_stains(colour(np.ones((4, 4, 3))), stains=["dab", "dab"])


def test_stained_nuclei_are_told_from_darker_eosin():
    image, truth = slide(Scene((128, 128), radius=8, dimmest=0.6, noise=0.03))
    labels = labels_of("segment_stained", image)
    assert dice(labels, truth) > 0.9 and object_f1(labels, truth) > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_vessels_are_found_inside_the_rim_only(rng, sign):
    image, vessels, field = fundus(rng)
    mask = run("segment_vessels", sign * image)["mask"].values
    assert dice(mask, vessels) > 0.8
    assert not mask[~field].any()
    assert mask[~ndimage.binary_dilation(vessels, iterations=2)].sum() < 0.02 * mask.sum()


def test_a_dark_background_or_a_vignette_is_no_rim():
    r = np.hypot(*np.ogrid[-50:50, -50:50])
    for image in (Scene(fill=0.5).draw()[0], np.cos(r / 50)):
        assert ops.camera_field_of_view(image).mask.all()


def test_tubes_are_found_in_any_direction_but_sheets_are_not(rng):
    z, y, x = np.ogrid[:24, :48, :48]
    tubes = (np.hypot(y - 12, x - 12) < 2.5) | (np.hypot(z - 12, y - 26) < 2.5)
    image = ndimage.gaussian_filter(1.0 * (tubes | (abs(y - 40) < 2)), 0.7)
    assert (
        dice(labels_of("segment_vessels", image + rng.normal(0, 0.05, tubes.shape)), tubes) > 0.75
    )


@pytest.mark.parametrize(("shape", "count"), [((128, 128), 12), ((40, 56, 56), 6)])
def test_cells_between_bright_walls_touch_and_between_dark_ones_do_not(rng, shape, count):
    image, cells, walls = tissue(rng, shape, count)
    bright, dark = (labels_of("segment_walls", sign * image) for sign in (1, -1))
    assert object_f1(bright, cells) > 0.9 and bright.all()
    assert object_f1(dark, cells) > 0.9 and np.mean(dark[walls] > 0) < 0.1


def test_a_broken_wall_still_parts_two_cells():
    image = np.full((60, 122), 100.0)
    image[:25, 60:63] = image[35:, 60:63] = 20
    labels = labels_of("segment_walls", image)
    assert labels.max() == 2 and labels[30, 20] != labels[30, 100]


def test_rings_hold_cells_and_the_gaps_between_them_do_not(rng):
    r = np.hypot(*(np.mgrid[:144, :144] % 48 - 23.5))
    image = ndimage.gaussian_filter(1.0 * ((r > 14) & (r < 22)), 1) + rng.normal(0, 0.05, r.shape)
    labels = labels_of("segment_walls", image)
    assert dice(labels, r < 14) > 0.9


def test_edges_are_found_where_they_are_everywhere(rng):
    image, cells, walls = tissue(rng, (160, 160), 30)
    grain = ndimage.gaussian_filter(rng.normal(0, 0.4, cells.shape), 1.5)
    edges = run("edges", grain - ndimage.grey_dilation(image, 3))["edges"].values
    assert boundary_f(edges, cells * ~ndimage.binary_dilation(walls)) > 0.85


def test_a_blurred_dark_object_is_outlined_where_it_is_steepest(rng):
    radius = np.hypot(*np.mgrid[-48:48, -48:48])
    image = ndimage.gaussian_filter(200.0 * (radius > 20), 3) + rng.normal(20, 2, radius.shape)
    assert radius[run("edges", image)["edges"].values].mean() == pytest.approx(20, abs=0.5)


def test_a_cameras_rim_does_not_hide_the_edges_inside_it(rng):
    image, vessels, field = fundus(rng)
    edges = run("edges", image)["edges"].values
    middle = ndimage.binary_erosion(field, iterations=6)
    assert boundary_f(edges & middle, vessels & middle) > 0.85
    assert boundary_f(edges & ~middle, field) > 0.7


def test_nuclei_are_found_inside_a_frame_as_white_as_they_are(rng):
    y, x = np.mgrid[:128, :128] % 32
    truth = np.hypot(y - 16, x - 16) < 8
    image = ndimage.gaussian_filter(240.0 * truth, 1) + rng.normal(20, 4, truth.shape)
    labels = labels_of("segment", np.pad(image.clip(0, 255), 15, constant_values=255))
    assert labels.max() == 16 and dice(labels, np.pad(truth, 15)) > 0.85


def test_a_frame_around_the_tissue_is_no_cell(rng):
    image = 100 - 80 * tissue(rng, (128, 128), 12)[0]
    frame = np.pad(np.zeros(image.shape, bool), 20, constant_values=True)
    labels = labels_of("segment_walls", np.pad(image, 20, constant_values=0) + 200 * frame)
    assert labels.max() >= 10 and not labels[frame].any()


def test_dark_and_pale_nuclei_get_their_own_outlines():
    y, x = np.mgrid[:120, :160]
    discs = np.hypot(y % 40 - 19.5, x % 40 - 19.5) < 10
    density = ndimage.gaussian_filter(discs * np.where(y % 80 < 40, 1.0, 0.5), 2)
    image = colour(250 * 10 ** -(density[..., None] * [0.65, 0.7, 0.29]))
    counts = run("segment_stained", image)["table"].item()["count"]
    np.testing.assert_allclose(counts, np.full(12, 100 * np.pi), rtol=0.12)


def test_fading_vessels_are_followed_in_a_clean_image_but_grain_is_not(rng):
    truth = np.zeros((160, 160))
    truth[:, 20:25] = 1
    truth[40:45, 25:] = truth[110:115, 25:] = np.geomspace(1, 0.1, 135)
    image = ndimage.gaussian_filter(truth, 1)
    clean, grainy = (
        labels_of("segment_vessels", 1 - 0.3 * image + rng.normal(0, noise, image.shape)) > 0
        for noise in (0.002, 0.08)
    )
    assert clean[[42, 112], 30:106].all()  # down to a quarter of the trunk's contrast
    assert grainy[~ndimage.binary_dilation(truth, iterations=2)].mean() < 0.03
