"""Wide filters go axis by axis, and give what the single step gives."""

import numpy as np
import pytest
from scipy import ndimage

from gfflow import ops
from gfflow_nodes._shared.filtering import wide
from support import chain, run_op

WIDE = [
    ("gaussian", {"sigma": [0, 15, 9]}),
    ("gaussian", {"sigma": 4, "size": 131}),
    ("derivatives", {"method": "gaussian", "sigma": 16, "physical": True}),
    ("gaussian_laplace", {"sigma": 16}),
    ("structure_tensor", {"sigma": 6}),
    ("frangi", {"sigmas": [1, 10]}),
    ("sato", {"sigmas": 10}),
    ("threshold_local", {"block_size": 91, "offset": 0.01}),
    ("threshold_local", {"block_size": 121, "method": "mean"}),
    ("threshold_sauvola", {"window_size": 121}),
    ("mean", {"size": [41, 1, 121]}),
    ("mean", {"size": 41, "kind": "geometric"}),
    ("mean", {"size": 41, "kind": "harmonic"}),
    ("minimum", {"size": 41}),
    ("maximum", {"size": [999, 1, 51]}),
    ("variance", {"size": 41}),
    ("lmmse", {"size": 41, "sigma": 0.1, "model": "rician"}),
]


@pytest.mark.parametrize(("op", "params"), WIDE)
def test_the_result_is_that_of_one_step_for_every_chunking(rng, monkeypatch, op, params):
    volume = ndimage.gaussian_filter(rng.random((3, 70, 90), "float32"), 2) ** 4 * 16
    inputs = {"image": volume, "mask": volume > 0.9} if op.startswith("threshold") else volume
    how = {"spacing": (1.5, 0.5, 0.5)}
    found = run_op(op, inputs, params, **how)
    assert found.equals(run_op(op, inputs, params, chunks=(2, 37, 50), **how))
    monkeypatch.setattr(wide, "is_wide", lambda halo: False)
    for name, expected in run_op(op, inputs, params, **how).items():
        assert found[name].dtype == expected.dtype
        if expected.dtype == bool:
            assert (found[name] != expected).mean() < 1e-3
        else:
            np.testing.assert_allclose(found[name], expected, 0, 1e-4 * float(abs(expected).max()))


def test_peaks_far_apart_are_those_of_one_step(rng, monkeypatch):
    inputs = {"image": rng.random((200, 300), "float32"), "mask": rng.random((200, 300)) > 0.5}
    params = {"min_distance": 50, "exclude_border": False}
    found = run_op("peak_local_max", inputs, params)["markers"]
    monkeypatch.setattr(wide, "is_wide", lambda halo: False)
    assert found.any() and found.equals(run_op("peak_local_max", inputs, params)["markers"])


@pytest.mark.parametrize(("dtype", "error"), [("float32", 2e-7), ("float64", 1e-13)])
@pytest.mark.parametrize("sigma", [13, 40.3, 700])
def test_a_wide_gaussian_is_scipys(rng, sigma, dtype, error):
    image = rng.random((9, 400), dtype)
    expected = ndimage.gaussian_filter(image.astype(float), sigma)
    np.testing.assert_allclose(ops.gaussian(image, sigma=sigma), expected, 0, error)


def test_no_voxel_reaches_beyond_its_window_and_a_constant_stays_exact():
    image = np.zeros((2, 700), "float32")
    image[:, 400:], image[:, 100] = 0.3, 1e15
    smooth = ops.gaussian(image, sigma=20)[0]
    assert (smooth[20:181] > 0).all() and not smooth[:20].any() and not smooth[181:320].any()
    assert (smooth[480:] == np.float32(0.3)).all()
    gradient, hessian = ops.derivatives(image, method="gaussian", sigma=20)
    assert not gradient[..., 480:].any() and not hessian[..., 480:].any()


@pytest.mark.parametrize(
    ("op", "params"),
    [
        ("gaussian", {"sigma": 100}),
        ("derivatives", {"method": "gaussian", "sigma": 50}),
        ("gaussian_laplace", {"sigma": 50}),
        ("difference_of_gaussians", {"low_sigma": 50}),
        ("frangi", {"sigmas": 30}),
        ("structure_tensor", {"sigma": 50}),
        ("peak_local_max", {"min_distance": 100}),
        ("mean", {"size": 401}),
        ("maximum", {"size": 401}),
        ("variance", {"size": 401}),
        ("threshold_local", {"block_size": 301}),
        ("threshold_sauvola", {"window_size": 301}),
    ],
)
@pytest.mark.parametrize("shape", [(128, 256, 256), (1000, 1000, 1000)])
def test_a_wide_filter_fits_a_small_budget(op, params, shape):
    volume, output = np.broadcast_to(np.uint16(0), shape), next(iter(getattr(ops, op).outputs))
    graph = chain((op, params), outputs={"out": f"n0.{output}"})
    assert graph.plan(volume, memory="450MB", workers=1)["peak_memory"] <= 450e6
