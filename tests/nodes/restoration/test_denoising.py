from itertools import product

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import denoise_nl_means

import gfflow
from gfflow_nodes.restoration import patches
from support import apply, record_of, run_op


def psnr(found, clean):
    return 10 * np.log10(255**2 / np.mean((found - clean) ** 2))


def rician(clean, sigma, rng):
    real, imaginary = rng.normal(0, sigma, (2, *clean.shape))
    return np.hypot(clean + real, imaginary).astype("float32")


def run(graph, image, **params):
    return gfflow.load(graph).run(image, params=params, cache=None)


@pytest.mark.parametrize("shape", [(23, 31), (9, 12, 14)])
def test_lmmse_matches_scipys_wiener_filter_and_the_rician_formula(shape, rng):
    image = rng.normal(30, 10, shape)
    inner = (slice(2, -2),) * len(shape)
    expected = signal.wiener(np.pad(image, 2, "symmetric"), 5, 90)[inner]
    np.testing.assert_allclose(apply("lmmse", image, {"sigma": 90**0.5}, chunks=7), expected)
    second, fourth = (ndimage.uniform_filter(image**n, 5) for n in (2, 4))
    gain = np.clip(1 - 400 * (second - 100) / (fourth - second**2), 0, 1)
    expected = np.sqrt(np.maximum(second - 200 + gain * (image**2 - second), 0))
    found = apply("lmmse", image, {"sigma": 10, "model": "rician"}, chunks=7)
    np.testing.assert_allclose(found, expected)


def slow_nlm(image, sigma, h, reach, radii, rho, spacing, model):
    places = (np.indices([2 * r + 1 for r in radii]).T - radii) * spacing
    bell = np.exp(-(places**2).sum(-1).T / (2 * rho**2))
    bell[tuple(radii)] = np.sort(bell, axis=None)[-2]
    margins = np.add(reach, radii)
    padded = np.pad(image, [(m, m) for m in margins], "symmetric")
    core = tuple(slice(m, m + n) for m, n in zip(margins, image.shape, strict=True))
    weights, others = [], []
    for offset in filter(any, product(*(range(-r, r + 1) for r in reach))):
        moved = np.roll(padded, offset, range(image.ndim))
        d = ndimage.correlate((padded - moved) ** 2, bell / bell.sum())[core]
        distance = np.linalg.norm(np.multiply(offset, spacing))
        weights.append(np.exp(-np.maximum(d - 2 * sigma**2, 0) / h**2) / distance)
        others.append(moved[core])
    weights.append(np.maximum(np.max(weights, 0), np.exp(-((sigma / h) ** 2))))
    values = np.array([*others, image])
    if model == "gaussian":
        return np.average(values, 0, weights)
    return np.sqrt(np.maximum(np.average(values**2, 0, weights) - 2 * sigma**2, 0))


@pytest.mark.parametrize("model", ["gaussian", "rician"])
@pytest.mark.parametrize(
    ("shape", "spacing", "patch", "reach", "radii"),
    [
        ((23, 31), (1, 1), 9, (4, 4), (4, 4)),
        ((2, 5), (1, 1), 9, (4, 4), (4, 4)),
        ((6, 12, 14), (2, 1, 1), 5, (2, 4, 4), (1, 2, 2)),
    ],
)
def test_nlm_matches_its_slow_twin(shape, spacing, patch, reach, radii, model, rng):
    image = rng.normal(100, 10, shape).astype("float32") + 50 * (np.arange(shape[-1]) > 8)
    params = {"sigma": 8, "strength": 1.2, "size": 9, "patch": patch, "model": model}
    found = apply("nlm", image.astype("float32"), params, spacing=spacing, chunks=9)
    expected = slow_nlm(image, 8, 9.6, reach, radii, 0.19 * patch, spacing, model)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("shape", [(90, 530), (7, 90, 20)])
def test_nlm_gives_the_same_bits_in_any_blocks_and_pieces(shape, rng, monkeypatch):
    image = rng.standard_normal(shape, "float32")
    whole = apply("nlm", image, {"sigma": 0.9}, chunks=10_000)
    np.testing.assert_array_equal(
        apply("nlm", image, {"sigma": 0.9}, chunks=(5, 37, 61)[-len(shape) :]), whole
    )
    monkeypatch.setattr(patches, "_PLANE", 1)
    np.testing.assert_array_equal(apply("nlm", image, {"sigma": 0.9}, chunks=10_000), whole)


@pytest.mark.parametrize("op", ["nlm", "lmmse"])
@pytest.mark.filterwarnings("ignore:The input .* holds values beyond")
def test_denoisers_keep_what_is_clean_and_ignore_the_scale(op, rng):
    drawing = np.kron(rng.integers(0, 200, (3, 3)), np.ones((20, 20))).astype("float32")
    np.testing.assert_allclose(apply(op, drawing), drawing, atol=1e-5)
    image = rician(drawing, 10, rng)
    plain = apply(op, image, {"model": "rician", "sigma": 10})
    for scale in 2.0**-90, 2.0**70:
        found = apply(op, image * scale, {"model": "rician", "sigma": 10 * scale})
        # Such values are computed in float64, so they round in another way.
        np.testing.assert_allclose(found / scale, plain, atol=4 * np.spacing(plain.max()))


def test_nlm_keeps_a_speck_that_has_no_like(rng):
    image = rng.normal(50, 5, (40, 40)).astype("float32")
    image[20, 20] = 250
    assert apply("nlm", image)[20, 20] > 240


@pytest.mark.parametrize(("name", "sigma"), [("camera", 10), ("coins", 25), ("brick", 20)])
def test_nlm_with_sigma_estimated_keeps_up_with_a_tuned_scikit_image(name, sigma, rng):
    clean = getattr(data, name)()[100:228, 150:278].astype("float32")
    noisy = clean + sigma * rng.standard_normal(clean.shape, "float32")
    grid = product((5, 7), (3, 7), (0.6, 0.8, 1.0))
    best = max(
        psnr(denoise_nl_means(noisy, p, d, h * sigma, sigma=sigma), clean) for p, d, h in grid
    )
    assert psnr(apply("nlm", noisy), clean) > best - 0.2


@pytest.mark.parametrize("method", ["nlm", "lmmse"])
@pytest.mark.parametrize("shape", [(128, 128), (32, 48, 48)])
def test_mri_denoise_removes_the_bias_of_the_dark_background(method, shape, rng):
    clean = 250 * apply("phantom", params={"kind": "disk", "shape": shape})
    noisy, dark = rician(clean, 12, rng), ndimage.maximum_filter(clean, 7) == 0
    found = run("mri_denoise", noisy, method=method)
    enhanced = found["enhanced"].values
    assert float(found["sigma"]) == pytest.approx(12, rel=0.05)
    assert noisy[dark].mean() > 14.5
    assert enhanced[dark].mean() < 5
    inside = ndimage.minimum_filter(clean, 5) > 0  # away from the rim, which any filter softens
    assert (enhanced - clean)[inside].mean() == pytest.approx(0, abs=0.5)
    assert psnr(enhanced, clean) > psnr(noisy, clean) + 6
    np.testing.assert_array_equal(found["residual"], noisy - enhanced)


def test_an_estimated_sigma_is_in_the_record(rng):
    values = record_of(run_op("lmmse", rng.normal(0, 3, (80, 80))))["values"]
    assert values["it.sigma"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("shape", [(90, 100), (3, 50, 60), (20, 25, 30)])
def test_structure_is_nil_in_white_noise_and_grows_with_the_anatomy_in_it(shape, rng):
    white = rng.normal(size=shape)
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 2)
    found = [
        run_op("residual", {"image": removed + 5, "filtered": np.full(shape, 5.0)}, chunks=17)
        for removed in (white, white + 2 * smooth / smooth.std(), smooth, 0 * white)
    ]
    noise, mixed, anatomy, nothing = (float(each["structure"]) for each in found)
    assert nothing == 0 <= noise < 0.02
    assert 0.2 < mixed < anatomy - 0.1
    assert anatomy > 0.8
    assert float(found[0]["rms"]) == pytest.approx(np.sqrt(np.mean(white**2)))


def test_a_blur_leaves_more_structure_in_the_residual_than_nlm(rng):
    noisy = (data.camera()[100:228, 150:278] + rng.normal(0, 10, (128, 128))).astype("float32")
    blur, nlm = (
        float(run_op("residual", {"image": noisy, "filtered": apply(op, noisy)})["structure"])
        for op in ("gaussian", "nlm")
    )
    assert nlm < 0.03 < 0.1 < blur


@pytest.mark.parametrize(
    ("method", "op"), [("unsharp", "unsharp"), ("clahe", "clahe"), ("dct", "dct_enhance")]
)
def test_the_contrast_graph_raises_local_contrast_by_each_method(method, op):
    image = data.moon()[:100, :120]
    found = run("contrast", image, method=method)["enhanced"].values
    np.testing.assert_array_equal(found, apply(op, image))
    assert np.abs(np.diff(found)).mean() > 1.1 * np.abs(np.diff(image * 1.0)).mean()


def test_compress_range_shrinks_a_step_by_its_power():
    image = np.tile(np.repeat([-1000.0, -990, 10], 10), (8, 1))
    found = run("compress_range", image, beta=0.5, alpha=10, screening=0)["enhanced"].values
    np.testing.assert_allclose(np.diff(found[0])[[9, 19]], [10, 100])
    np.testing.assert_allclose(run("compress_range", image, beta=1)["enhanced"], image)


def test_compress_range_keeps_a_black_background():
    image = np.pad(np.full((50, 50), 1000.0), 50)
    found = run("compress_range", image)["enhanced"].values
    assert np.abs(found[:15]).max() < 0.02 * found.max()
    assert found[75, 50] - found[75, 49] < 500
