import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage import data, filters, restoration

import gfflow
from gfflow import GraphError, InputError
from support import apply, one_op

WIRED = one_op("deconvolve", {"image": "image", "psf": "image"})


def periodic(function, image):
    """`function`, which takes images to be periodic, on the mirrored image."""
    mirrored = np.pad(image, [(0, n) for n in image.shape], "symmetric")
    return function(mirrored)[tuple(map(slice, image.shape))]


def by_fft(image, response, spacing):
    lines = [np.fft.fftfreq(2 * n, h) for n, h in zip(image.shape, spacing, strict=True)]
    f = np.linalg.norm(np.meshgrid(*lines, indexing="ij"), axis=0)
    return periodic(lambda x: np.fft.ifftn(np.fft.fftn(x) * response(f)).real, image)


@pytest.mark.parametrize("kind", ["low", "high"])
@pytest.mark.parametrize("shape", [(23, 31), (9, 12, 14)])
def test_butterworth_matches_scikit_image(kind, shape, rng):
    image = rng.normal(size=shape)
    expected = periodic(lambda x: filters.butterworth(x, 0.2, kind == "high", 3), image)
    found = apply("frequency_filter", image, {"kind": kind, "cutoff": 0.2, "order": 3}, chunks=7)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("params", "response"),
    [
        ({"profile": "gaussian"}, lambda f: 0.5 ** (100 * f**2)),
        ({"profile": "ideal", "kind": "band"}, lambda f: (f > 0.02) & (f <= 0.2)),
    ],
)
def test_responses_are_round_in_physical_space(params, response, rng):
    image = rng.normal(size=(9, 13, 14))
    found = apply("frequency_filter", image, params, spacing=(1.25, 0.5, 0.5), chunks=5)
    np.testing.assert_allclose(found, by_fft(image, response, (2.5, 1, 1)), atol=1e-12)


def test_homomorphic_filters_the_logarithm(rng):
    image = rng.uniform(1, 9, (23, 31))
    logs = np.log(image + 0.5)
    filtered = by_fft(logs - logs.mean(), lambda f: 1.2 - 0.9 * 0.5 ** (100 * f**2), (1, 1))
    found = apply("homomorphic", image, {"offset": 0.5, "gains": [0.3, 1.2], "cutoff": 0.1})
    np.testing.assert_allclose(found, np.exp(filtered + logs.mean()) - 0.5)
    np.testing.assert_allclose(apply("homomorphic", image / 1e4), apply("homomorphic", image) / 1e4)


@pytest.mark.parametrize(
    ("shape", "edges"), [((23, 31), (5, 4)), ((23, 31), (1, 6)), ((9, 12, 14), (3, 4, 5))]
)
def test_deconvolve_matches_scikit_image_for_lopsided_psfs(shape, edges, rng):
    image, psf = rng.normal(size=shape), rng.random(edges) ** 4
    expected = periodic(lambda x: restoration.wiener(x, psf / psf.sum(), 0.01, clip=False), image)
    np.testing.assert_allclose(
        apply("deconvolve", image, {"psf": psf}, chunks=7), expected, 0, 1e-9
    )
    wired = gfflow.load(WIRED).run({"image": image, "psf": psf}, cache=None, chunks=4)
    np.testing.assert_allclose(wired["image"], expected, atol=1e-9)


def test_a_psf_that_is_even_along_some_axes_needs_no_sines_there(rng):
    image, psf = rng.normal(size=(9, 12, 14)), rng.random((3, 3, 3))
    psf = psf + psf[::-1]
    wired = gfflow.load(WIRED).run({"image": image, "psf": psf}, cache=None)
    np.testing.assert_allclose(apply("deconvolve", image, {"psf": psf}), wired["image"], atol=1e-9)


def test_deconvolve_undoes_gaussian_and_convolve():
    image = data.camera()[100:228, 200:328].astype(float)
    how = {"spacing": (2, 1)}
    blurred = apply("gaussian", image, {"sigma": 0.8}, **how)
    params = {"sigma": 0.8, "balance": 1e-10, "penalty": "constant"}
    np.testing.assert_allclose(apply("deconvolve", blurred, params, **how), image, atol=0.01)
    psf = np.diag([0.6, 0.25, 0.1, 0.05])
    found = apply("deconvolve", ndimage.convolve(image, psf), {"psf": psf, "balance": 1e-9})
    np.testing.assert_allclose(found[20:-20, 20:-20], image[20:-20, 20:-20], atol=0.01)


def test_each_channel_may_have_its_own_psf(rng):
    image, psf = rng.normal(size=(2, 12, 14)), rng.random((2, 3, 4))
    found = gfflow.load(WIRED).run({"image": image, "psf": psf}, axes="cyx", cache=None)["image"]
    np.testing.assert_allclose(found[1], apply("deconvolve", image[1], {"psf": psf[1]}), atol=1e-9)


def test_a_psf_of_another_spacing_is_refused():
    def scan(n, step):
        coords = {dim: (dim, step * np.arange(n), {"units": "mm"}) for dim in "yx"}
        return xr.DataArray(np.ones((n, n)), coords, ("y", "x"))

    with pytest.raises(GraphError, match=r'psf has the spacing \[0.25, 0.25\].*"resample"'):
        gfflow.load(WIRED).run({"image": scan(9, 0.5), "psf": scan(3, 0.25)}, cache=None)


@pytest.mark.parametrize(
    ("op", "params", "error", "words"),
    [
        ("deconvolve", {"psf": [[1, -1]]}, InputError, "has the sum 0"),
        ("deconvolve", {"psf": [[1]], "sigma": 1}, GraphError, "but has both"),
        ("frequency_filter", {"cutoff": [0.1, 0.2]}, GraphError, "takes one cutoff"),
        ("frequency_filter", {"kind": "band", "cutoff": 0.1}, GraphError, "two rising cutoffs"),
    ],
)
def test_bad_parameters_are_refused(op, params, error, words):
    with pytest.raises(error, match=words):
        apply(op, np.ones((5, 6)), params)
