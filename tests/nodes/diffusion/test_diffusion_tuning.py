import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data, metrics

import diffusion_twins as twins
import gfflow
from support import apply, record_of, run_op

CLEAN = data.camera()[90:186, 200:296].astype("float32")
OPS = ["perona_malik", "ncdf", "rbaf", "tensor_diffusion", "explicit_jump"]


def noisy(image, sigma=20):
    return (image + np.random.default_rng(0).normal(0, sigma, image.shape)).astype("float32")


def choices(result):
    return {name.removeprefix("it."): value for name, value in record_of(result)["values"].items()}


def mse(a, b):
    return np.mean((np.asarray(a, float) - b) ** 2)


def test_the_choices_follow_the_published_rules():
    image = noisy(CLEAN[:48, :48], 25).astype(float)
    image = 255 * (image - image.min()) / np.ptp(image)

    def diffused(start, beta, steps):
        return twins.perona_malik(start, (1, 1), steps=steps, dt=0.2, beta=beta)

    errors = [mse(diffused(image, beta, 30), image) for beta in range(1, 51)]
    beta, steps, state = 1 + np.abs(np.diff(errors)).argmax(), 0, image
    while True:
        before, state, steps = mse(state, image), diffused(state, beta, 1), steps + 1
        is_settled = 1 - before / mse(state, image) < 0.01
        if is_settled and metrics.structural_similarity(state, image, data_range=255) < 0.7:
            break
    chosen = choices(run_op("perona_malik", image.astype("float32"), {"noise": None}))
    assert (chosen["beta"], chosen["steps"]) == (pytest.approx(beta), steps)


def test_a_clean_image_stops_at_the_knee_or_sooner_for_want_of_noise():
    params = {"beta": 2, "noise": None}
    chosen = choices(run_op("perona_malik", CLEAN, params))
    variances = np.array(chosen["steps_curve"]["local_variance"])
    slopes, mean_slope = np.diff(variances), (variances[-1] - variances[0]) / 200
    assert slopes[chosen["steps"] - 1] < mean_slope < slopes[chosen["steps"]]
    assert choices(run_op("perona_malik", CLEAN, {"beta": 2}))["steps"] < chosen["steps"] / 2


@pytest.mark.parametrize("shape", [(24, 30), (6, 10, 12)])
@pytest.mark.parametrize(
    ("op", "params"), [*((op, {}) for op in OPS), ("rbaf", {"order": 4, "radius": 2})]
)
def test_tuning_tries_the_very_scheme_that_then_runs(op, params, shape):
    image = noisy(CLEAN[:24, :30].reshape(shape))
    result = run_op(op, image, {**params, "beta": 12}, spacing=(2, 1, 1)[: len(shape)])
    chosen = choices(result)
    foreseen = chosen["steps_curve"]["mse"][chosen["steps"]] * (np.ptp(image) / 255) ** 2
    assert mse(result["image"], image) == pytest.approx(foreseen, rel=1e-3)


@pytest.mark.parametrize("op", ["ncdf", "explicit_jump"])
def test_the_choices_follow_the_images_scale(op):
    image = noisy(CLEAN[:32, :32])
    assert_allclose(1024 * apply(op, image / 1024), apply(op, image), atol=1e-3)


@pytest.mark.parametrize("op", [*OPS, "shock"])
def test_a_constant_image_stays(op):
    assert_array_equal(apply(op, np.zeros((6, 7), "uint8")), 0)


def test_a_sampled_volume_is_tuned_alike_for_any_chunks(rng):
    shapes = ndimage.gaussian_filter(rng.standard_normal((30, 50, 60)), 4) > 0
    image = noisy(100.0 * shapes)
    whole, cut = (run_op("perona_malik", image, chunks=chunks) for chunks in (None, (17, 30, 41)))
    for name in ("beta", "steps", "beta_curve", "steps_curve"):
        assert choices(whole)[name] == choices(cut)[name]
    assert_array_equal(whole["image"], cut["image"])
    assert mse(whole["image"], 100 * shapes) < 0.2 * mse(image, 100 * shapes)


@pytest.mark.parametrize("name", ["four_step", "two_step", "auto_pipeline", "explicit_jump"])
def test_a_graph_cleans_a_noisy_image_and_spares_a_clean_one(name):
    graph, clean = gfflow.load(name), 8 * CLEAN - 1000
    result = graph.run(noisy(clean, 160), cache=None)
    assert mse(result["enhanced"], clean) < 0.6 * 160**2
    assert next(iter(result.data_vars)) == "enhanced"
    assert 0.01 < result["edges"].mean() < 0.2
    assert name not in ("four_step", "two_step") or 3 < result["labels"].max() < 100
    recorded = {key.partition("[")[0] for key in record_of(result)["values"]}
    assert {f"filter.{key}" for key in ("beta", "steps", "beta_curve", "steps_curve")} <= recorded
    spared = graph.run(clean, outputs=["enhanced"], cache=None)["enhanced"].values
    assert metrics.structural_similarity(spared, clean, data_range=8 * 255) > 0.85


@pytest.mark.parametrize("name", ["compare_filters", "sharpening_steps"])
def test_the_docs_hold_what_an_example_measures(name, tmp_path):
    root = Path(__file__).resolve().parents[3]
    command = [sys.executable, root / "examples" / f"{name}.py", tmp_path / "out"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert (tmp_path / "out" / f"{name}.png").stat().st_size > 10_000

    def rows(text):
        cells = (line.strip("| ").split(" | ") for line in text.splitlines() if line[:2] == "| ")
        return {row[0]: row[1:] for row in cells}

    documented = rows((root / "docs" / "methods" / "diffusion.md").read_text())
    _, *measured = rows(printed).items()
    assert len(measured) >= 4
    for label, figures in measured:
        for figure, written in zip(figures, documented[label], strict=True):
            assert figure == written or float(figure) == pytest.approx(float(written), rel=0.05)
