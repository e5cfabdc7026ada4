import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import diffusion_twins as twins
import gfflow
from support import apply, record_of, run_op

THICK = (2.5, 0.3, 0.3)
CONSERVING = [
    ("perona_malik", {}),
    ("perona_malik", {"conductance": "exponential"}),
    ("ncdf", {}),
    ("ncdf", {"adaptive": False}),
    ("rbaf", {}),
    ("rbaf", {"order": 4}),
    ("tensor_diffusion", {"sigma": 0.5}),
    ("tensor_diffusion", {"sigma": 1.5, "kind": "coherence"}),
    ("explicit_jump", {"sigma": 1}),
    ("explicit_jump", {"sigma": 1, "p": 2}),
]


def scene(rng, ndim):
    shape = (21, 26) if ndim == 2 else (8, 11, 13)
    shapes = ndimage.gaussian_filter(rng.standard_normal(shape), 2) > 0
    return (100 + 80 * shapes + rng.normal(0, 8, shape)).astype("float32")


def noted(result, name):
    return record_of(result)["values"][f"it.{name}"]


def disk(noise=0):
    y, x = np.mgrid[:128, :128] / 128 - 0.5
    image = np.where(np.hypot(x, y) < 0.3, 0.5 * x + 0.8 * y + 0.5, 0)
    return (image + np.random.default_rng(0).normal(0, noise, image.shape)).astype("float32")


@pytest.mark.parametrize("h", [(1.5, 1), (2, 1, 1.25)])
@pytest.mark.parametrize(("op", "params"), CONSERVING)
def test_matches_its_twin_and_keeps_the_sum(rng, op, params, h):
    image, params = scene(rng, len(h)), {**params, "beta": 7, "steps": 4}
    result = run_op(op, image, params, spacing=[0.3 * edge for edge in h], chunks=12)
    expected = getattr(twins, op)(image.astype(float), h, dt=noted(result, "dt"), **params)
    assert np.abs(expected - image).max() > 1
    assert_allclose(result["image"], expected, atol=2e-3)
    assert result["image"].values.mean(dtype=float) == pytest.approx(image.mean(dtype=float), 1e-7)


@pytest.mark.parametrize("h", [(1.5, 1), (2, 1, 1.25)])
def test_shock_matches_its_twin(rng, h):
    def directional(f, h):
        fit = run_op("derivatives", twins.blur(f, 1, h).astype("float32"), spacing=h)
        return run_op("inflection", {k: fit[k].values for k in fit.data_vars})["field"].values

    image = ndimage.gaussian_filter(scene(rng, len(h)), 1)
    for params, bend in (({"detector": "laplacian"}, twins.laplacian), ({"sigma": 1}, directional)):
        found = apply("shock", image, {**params, "steps": 2, "dt": 0.3}, spacing=h)
        expected = twins.shock(image.astype(float), h, steps=2, dt=0.3, bend=bend)
        assert_allclose(found, expected, atol=1e-3)


def test_shock_makes_a_step_and_stops_by_itself():
    blurred = np.tile(100 * np.tanh((np.arange(40, dtype="float32") - 19.5) / 3), (6, 1))
    results = [run_op("shock", blurred, chunks=chunks) for chunks in (None, 9)]
    assert_allclose(results[0]["image"], 100 * np.sign(blurred), atol=3)
    assert 5 < noted(results[0], "steps") == noted(results[1], "steps") < 60


@pytest.mark.parametrize(("op", "params"), [*CONSERVING, ("rbaf", {"order": 4, "radius": 2})])
def test_the_default_step_is_stable_on_thick_slices(rng, op, params):
    """β is so high that c is 1, where the scheme is nearest to its limit."""
    image = scene(rng, 3)
    params = {**params, "beta": 1e-3 if params.get("kind") else 1e4, "steps": 40}
    found = apply(op, image, params, spacing=THICK)
    assert image.min() < found.min() and found.max() < image.max()
    assert np.diff(found).std() < 0.8 * np.diff(image).std()


def test_the_adaptive_step_lets_no_chequerboard_grow():
    board = 30_000.0 + np.indices((64, 64)).sum(axis=0) % 2
    assert apply("ncdf", board, {"beta": 1e4, "beta_min": 1e4, "steps": 60}).std() < board.std()


def test_shock_makes_no_new_extreme_even_at_its_limit(rng):
    image = scene(rng, 3)
    for dt in (None, 0.704):
        found = apply("shock", image, {"steps": 40, "dt": dt}, spacing=THICK)
        assert image.min() <= found.min() and found.max() <= image.max()


@pytest.mark.parametrize(
    ("op", "params", "ndim", "limit"),
    [
        ("perona_malik", {"dt": 1}, 2, "0.25"),
        ("perona_malik", {"dt": 0.2}, 3, "0.1666"),
        ("ncdf", {"dt": 0.26}, 2, "0.25"),
        ("tensor_diffusion", {"dt": 0.26}, 2, "0.25"),
        ("rbaf", {"dt": 0.02, "order": 4}, 3, "0.01388"),
        ("explicit_jump", {"dt": 0.1, "p": 2}, 2, "0.09375"),
        ("explicit_jump", {"dt": 1, "beta": 8}, 2, "0.375"),
        ("shock", {"dt": 1}, 2, "0.7071"),
    ],
)
def test_an_unstable_step_is_refused_with_a_limit_that_runs(rng, op, params, ndim, limit):
    image, params = scene(rng, ndim), {**({} if op == "shock" else {"beta": 8}), **params}
    with pytest.raises(gfflow.GraphError, match=re.escape(f"unstable: the limit is {limit} in")):
        apply(op, image, params)
    assert np.isfinite(apply(op, image, {**params, "dt": float(limit), "steps": 1})).all()


def test_the_limit_of_explicit_jump_holds_for_any_directions(rng):
    _, matrices = twins.upwind(rng.standard_normal(400), (1,), 1, 1.5)
    assert 5.2 < np.linalg.eigvalsh(matrices[0].T @ matrices[0])[-1] <= 16 / 3 + 1e-9


@pytest.mark.parametrize(
    ("op", "params", "words"),
    [
        ("explicit_jump", {"dt": 0.1}, "Give epsilon or beta as a number"),
        ("explicit_jump", {"p": 2, "epsilon": 1}, "no effect unless p is 1"),
        ("ncdf", {"adaptive": False, "beta_min": 1}, "no effect unless adaptive"),
    ],
)
def test_parameters_that_do_not_go_together(rng, op, params, words):
    with pytest.raises(gfflow.GraphError, match=words):
        apply(op, scene(rng, 2), params)


@pytest.mark.parametrize("op", sorted({op for op, _ in CONSERVING} | {"shock"}))
def test_a_field_goes_one_component_at_a_time(rng, op):
    field = np.stack([scene(rng, 2) - 140, scene(rng, 2) - 140])
    params = {"steps": 2} | ({} if op == "shock" else {"beta": 7})
    expected = [apply(op, component, params) for component in field]
    assert_array_equal(apply(op, field, params, kind="vector"), expected)


def test_a_cut_kernel_nears_the_transform(rng):
    image, params = scene(rng, 2), {"beta": 7, "steps": 10}
    exact = apply("rbaf", image, params)
    errors = [(apply("rbaf", image, params | {"radius": r}) - exact).std() for r in (1, 3, 8)]
    assert errors == sorted(errors, reverse=True)
    assert errors[1] < 0.01 * (exact - image).std()


def test_smooth_energy_gives_the_published_figure():
    assert round(apply("smooth_energy", disk(), {"beta": 0.1}, chunks=50) / 128, 4) == 0.2670


@pytest.mark.parametrize("beta", [0.1, "auto"])
def test_one_energy_stops_two_noise_levels_at_their_own_steps(beta):
    params = {"beta": beta, "stop_energy": float(apply("smooth_energy", disk()))}
    results = [run_op("explicit_jump", disk(noise), params) for noise in (0.03, 0.1)]
    assert noted(results[0], "steps") < noted(results[1], "steps")
    for result in results:
        assert noted(result, "reached")
        assert (result["image"].values - disk()).std() < 0.016


def test_the_stop_is_the_first_step_at_the_energy_for_any_chunks():
    image, params = disk(0.05)[32:96, :64], {"beta": 0.1, "stop_energy": 25}
    whole, cut = (run_op("explicit_jump", image, params, chunks=chunks) for chunks in (None, 25))
    steps = noted(whole, "steps")
    assert noted(cut, "steps") == steps
    assert_array_equal(cut["image"], whole["image"])
    last, before = (
        apply("explicit_jump", image, {"beta": 0.1, "steps": n}) for n in (steps, steps - 1)
    )
    assert_array_equal(whole["image"], last)
    energies = [apply("smooth_energy", {"image": x, "reference": image}) for x in (last, before)]
    assert energies[0] <= 25 < energies[1]
    assert not noted(run_op("explicit_jump", image, params | {"steps": 2}), "reached")
