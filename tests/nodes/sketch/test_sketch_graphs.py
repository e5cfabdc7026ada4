import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.filters import threshold_otsu

import gfflow
from scenes import SCENES, Scene, boundary_f, dice, object_f1
from support import record_of, run_op

SMALL = Scene((64, 72), radius=9, noise=0.1, texture=0.1)
STACK = Scene((10, 40, 44), (3, 1, 1), radius=9, noise=0.2)


def run(graph, image, **how):
    return gfflow.load(graph).run(image, **{"cache": None, **how})


def otsu_dice(result, truth):
    enhanced = result["enhanced"].values
    return dice(enhanced > threshold_otsu(enhanced), truth)


def radius(shape, centre, spacing=1):
    return np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) * spacing - centre, axis=-1)


@pytest.mark.parametrize("name", SCENES)
def test_the_defaults_serve_every_scene(name):
    image, truth = SCENES[name].draw(seed=1)
    result = run("primal_sketch", image, spacing=SCENES[name].spacing)
    assert otsu_dice(result, truth) > 0.88
    assert boundary_f(result["edges"].values, truth) > 0.85


@pytest.mark.parametrize(
    "name",
    [
        "2D, small objects",
        "2D, huge",
        "2D, elongated",
        "2D, crowded",
        "3D, crowded",
        "3D, few photons",
    ],
)
def test_segment_splits_objects_of_any_size(name):
    image, truth = SCENES[name].draw(seed=1)
    result = run("segment", image, spacing=SCENES[name].spacing)
    assert object_f1(result["labels"].values, truth) > 0.85
    assert dice(result["mask"].values, truth) > 0.88


def test_real_nuclei(shared, rng):
    folder = shared / "data" / "real" / "with_masks"
    image, truth = (tifffile.imread(folder / f"dsb2018_nuclei{end}.tif") for end in ("", "_mask"))
    result, labels = run("primal_sketch", image), run("segment", image)["labels"].values
    assert otsu_dice(result, truth) > 0.87
    assert boundary_f(result["edges"].values, truth) > 0.83
    assert dice(labels, truth) > 0.9
    assert object_f1(labels, truth) > 0.84
    noise = 40 * rng.standard_normal((2, *image.shape)).prod(axis=0)
    noisy = (image * (255 / image.max()) + noise).astype("float32")
    assert otsu_dice(run("primal_sketch", noisy), truth) > 0.82


def test_segment_measures_the_input_and_finds_dark_objects():
    image, truth = SMALL.draw()
    result = run("segment", -image, params={"dark": True})
    labels, table = result["labels"].values, result["table"].item()
    assert object_f1(labels, truth) == 1
    np.testing.assert_array_equal(result["mask"], labels > 0)
    np.testing.assert_allclose(table["mean"], ndimage.mean(-image, labels, table["label"]), 1e-5)


def test_segment_treats_dark_objects_as_it_does_bright_ones():
    image, _ = SMALL.draw()
    dark = run("segment", -image, params={"dark": True})["mask"].values
    assert dice(dark, run("segment", image)["mask"].values) > 0.999
    assert not run("segment", np.ones((20, 24)), params={"dark": True})["mask"].any()


@pytest.mark.parametrize("shape", [(20, 24), (6, 12, 14)])
def test_a_constant_image_has_nothing_in_it(shape):
    image = np.full(shape, 7, "uint8")
    result = run("primal_sketch", image)
    assert not result["enhanced"].any()
    assert not result["edges"].any()
    assert not run("segment", image)["labels"].any()


@pytest.mark.parametrize("spacing", [(1, 1), (4, 1, 1)])
@pytest.mark.parametrize("kind", ["white", "heavy tails", "photons", "correlated", "on a slope"])
def test_noise_has_no_edges(rng, kind, spacing):
    shape = (200, 200) if len(spacing) == 2 else (12, 64, 64)
    white = rng.standard_normal(shape)
    image = {
        "white": white,
        "heavy tails": white * rng.standard_normal(shape),
        "photons": rng.poisson(0.3, shape),
        "correlated": ndimage.gaussian_filter(white, np.divide(1.7, spacing), mode="wrap"),
        "on a slope": white + np.arange(shape[-1]),
    }[kind]
    for graph in ("edges", "primal_sketch"):
        result = run(graph, image.astype("float32"), spacing=spacing, outputs="edges")
        assert not result["edges"].any()


@pytest.mark.parametrize("shape", [(12, 40), (6, 7, 40)])
def test_a_step_between_two_voxels_gives_one_line_on_its_bright_side(shape):
    image = np.broadcast_to(np.arange(40) >= 20, shape).astype("uint8")
    expected = np.broadcast_to(np.arange(40) == 20, shape)
    np.testing.assert_array_equal(run("edges", image)["edges"], expected)


@pytest.mark.parametrize("shape", [(48, 48), (36, 36, 36)])
def test_the_edge_of_a_noisy_ball_is_thin_closed_and_in_place(rng, shape):
    r = radius(shape, 17.3)
    image = np.tanh(12 - r) + 0.1 * rng.standard_normal(shape)
    edges = run("edges", image.astype("float32"))["edges"].values
    assert np.abs(r[edges] - 12).max() < 1
    assert ndimage.label(~edges)[1] == 2
    assert not ndimage.binary_erosion(edges, np.ones((2,) * len(shape))).any()


@pytest.mark.parametrize("reach", [0, 1, 5])
def test_a_weak_edge_is_followed_for_its_reach(reach):
    gradient, field = np.zeros((2, 20, 6), "float32"), np.zeros((20, 6), "float32")
    gradient[1], field[:] = 0.8, 3.2 - np.arange(6)
    gradient[1, 10] = 2
    inputs = {"gradient": gradient, "field": field, "level": np.ones_like(field)}
    edges = run_op("trace_edges", inputs, {"reach": reach}, chunks=4)["mask"].values
    assert np.argwhere(edges).tolist() == [[y, 3] for y in range(10 - reach, 11 + reach)]


def test_the_soft_weights_match_their_formulas(rng):
    gradient = rng.standard_normal((3, 5, 6, 11)).astype("float32")
    other, spacing = rng.uniform(-0.3, 0.3, (5, 6, 11)).astype("float32"), (2, 1, 1)
    m = np.linalg.norm(gradient, axis=0)
    gate = run_op("noise_gate", {"gradient": gradient, "noise": abs(other)}, {"factor": 3})
    np.testing.assert_allclose(gate["image"], 1 / (1 + (3 * other / m) ** 4), 1e-5)

    side = np.pad(np.clip(8 * other / m, -1, 1), 1, "symmetric")
    slope = np.array(np.gradient(side, *spacing))[:, 1:-1, 1:-1, 1:-1]
    crest = np.maximum(0, -np.sum(gradient / m * slope, axis=0)) / 2
    thin = run_op("thin", {"gradient": gradient, "field": other}, spacing=spacing)
    np.testing.assert_allclose(thin["image"], 0.25 + 3 * crest, atol=1e-5)


@pytest.mark.parametrize("spacing", [(1, 1), (3, 1, 1)])
def test_the_noise_is_measured_where_it_is(rng, spacing):
    shape = (400, 160) if len(spacing) == 2 else (16, 64, 160)
    image = (rng.standard_normal(shape) * np.repeat([1, 3], [130, 30])).astype("float32")
    found = run_op("auto_smooth", image, {"sigma": 1.5}, spacing=spacing)
    smooth = ndimage.gaussian_filter(image, np.divide(1.5, spacing), truncate=3)
    np.testing.assert_allclose(found["image"], smooth, atol=1e-5)
    slope = np.gradient(smooth, axis=-1)
    for side in (np.s_[..., 8:-8, 8:122], np.s_[..., 8:-8, 136:-4]):
        assert found["noise"].values[side].mean() == pytest.approx(slope[side].std(), rel=0.25)


def test_the_smoothing_widens_with_the_noise_and_is_recorded():
    widths = []
    for noise in (0, 0.1, 0.5):
        result = run("primal_sketch", Scene(noise=noise).draw()[0])
        widths += [v for k, v in record_of(result)["values"].items() if k.endswith("sigma")]
    assert 1 == widths[0] < widths[1] < widths[2] <= 3


def test_close_objects_are_not_taken_for_noise_at_a_wide_scale():
    image, truth = SCENES["2D, crowded"].draw()
    assert boundary_f(run("edges", image, params={"sigma": 4})["edges"].values, truth) > 0.8


def test_a_sampled_survey_ignores_chunks_and_flips(monkeypatch):
    image = Scene((16, 96, 50), (3, 1, 1), radius=9, noise=0.2).draw()[0]

    def choices(image, **how):
        found = run_op("auto_smooth", image, spacing=(3, 1, 1), **how)
        return [found["sigma"].item(), found["scale"].item()]

    whole = choices(image)
    monkeypatch.setattr("gfflow_nodes.sketch.noise_edge_statistics.SAMPLES", image.size // 5)
    sampled = choices(image)
    assert sampled != whole
    assert sampled == pytest.approx(whole, rel=0.1)
    assert choices(image, chunks=(16, 3, 30)) == pytest.approx(sampled, rel=1e-9)
    assert choices(np.flip(image)) == pytest.approx(sampled, rel=1e-4)


@pytest.mark.parametrize("scene", [SMALL, STACK], ids=["2D", "3D"])
def test_chunks_flips_and_units_change_nothing(scene):
    image, how = scene.draw()[0], {"spacing": scene.spacing}
    expected = run("primal_sketch", image, **how)
    flipped = run("primal_sketch", np.flip(image), **how)
    for found, tolerance in (
        (run("primal_sketch", image, chunks=23, **how), 1e-3),
        (flipped.isel(dict.fromkeys(flipped.dims, slice(None, None, -1))), 0.01),
        (run("primal_sketch", 1e-6 * image + 3e-6, **how), 0.5),
    ):
        np.testing.assert_allclose(found["enhanced"], expected["enhanced"], atol=tolerance)
        assert np.mean(found["edges"].values != expected["edges"].values) <= tolerance / 500


def test_every_parameter_has_a_visible_effect():
    changes = {
        "sigma": 3,
        "denoise": 5,
        "kappa": 0.5,
        "cutoff": 0.2,
        "coherence": 0.95,
        "thinning": 0.3,
        "screening": 0.02,
        "edge_factor": 2,
    }
    assert changes.keys() == gfflow.load("primal_sketch").to_dict()["params"].keys()
    image = SMALL.draw()[0]
    plain = run("primal_sketch", image)
    for name, value in changes.items():
        changed = run("primal_sketch", image, params={name: value})
        if name == "edge_factor":
            assert changed["edges"].sum() < 0.9 * plain["edges"].sum()
        else:
            assert abs(changed["enhanced"] - plain["enhanced"]).max() > 2, name


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1)])
def test_the_surface_of_a_noisy_ball_is_one_closed_sphere(rng, spacing):
    r = radius([36 // edge for edge in spacing], 17.3, spacing)
    image = (np.tanh(11 - r) + 0.1 * rng.standard_normal(r.shape)).astype("float32")
    mesh = run("surface", image, spacing=spacing, chunks=20)["surface"].item()
    points = mesh.vertices - 17.3
    assert np.abs(np.linalg.norm(points, axis=1) - 11).max() < 0.6
    sides = np.sort(mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    assert set(np.unique(sides, axis=0, return_counts=True)[1]) == {2}
    volume = np.linalg.det(points[mesh.faces]).sum() / 6  # positive if the normals point out
    assert volume == pytest.approx(4 / 3 * np.pi * 11**3, rel=0.06)
