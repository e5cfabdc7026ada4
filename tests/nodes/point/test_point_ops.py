import numpy as np
import pytest
from skimage import exposure

import gfflow
from gfflow import GraphError, InputError
from support import apply, run_op

CT = np.array([[-1000, -1, 0], [1, 40, 3000]], "int16")
UNEVEN = {"chunks": (7, 5)}


@pytest.mark.parametrize("op", ["add", "subtract", "multiply", "divide"])
def test_arithmetic_takes_an_image_or_a_number(op, rng):
    a, b = rng.integers(1, 255, (2, 13, 17), "uint8")
    by_numpy = getattr(np, op)
    found = apply(op, {"image": a, "other": b}, **UNEVEN)
    np.testing.assert_array_equal(found, by_numpy(a, b, dtype="float32"))
    np.testing.assert_array_equal(apply(op, a, {"value": -3}), by_numpy(a.astype("float32"), -3))


def test_a_wired_scalar_is_that_of_each_channel(rng):
    nodes = {
        "figures": {"op": "statistics", "in": {"image": "image"}},
        "centred": {"op": "subtract", "in": {"image": "image", "value": "figures.mean"}},
    }
    document = {"gfflow": 1, "inputs": {"image": "image"}, "nodes": nodes}
    graph = gfflow.load(document | {"outputs": {"out": "centred"}})
    image = rng.normal([[[5]], [[50]]], 1, (2, 9, 8))
    found = graph.run(image, axes="cyx", cache=None)["out"]
    np.testing.assert_allclose(found, image - image.mean((1, 2), keepdims=True), atol=1e-12)


def test_vectors_add_by_component(rng):
    a, b = rng.normal(size=(2, 2, 6, 7))
    np.testing.assert_array_equal(apply("add", {"image": a, "other": b}, kind="vector"), a + b)


def test_arithmetic_needs_exactly_one_operand():
    with pytest.raises(GraphError, match=r'port "other" or a "value", but has neither'):
        apply("add", CT)
    with pytest.raises(GraphError, match="but has both"):
        apply("add", {"image": CT, "other": CT}, {"value": 1})


def test_division_by_zero_gives_the_chosen_value():
    both = {"image": CT, "other": CT}
    assert apply("divide", both).tolist() == [[1, 1, 0], [1, 1, 1]]
    assert apply("divide", both, {"zero": 7})[0, 2] == 7
    assert not apply("divide", CT, {"value": 0}).any()


@pytest.mark.parametrize(
    ("op", "params"),
    [("divide", {"value": 1e-36}), ("multiply", {"value": 1e36}), ("gamma", {"gamma": 14})],
)
def test_an_overflow_is_refused_with_its_place(op, params):
    with pytest.raises(InputError, match=rf'"{op}" at y=0, x=0 is too large for float32'):
        apply(op, np.abs(CT), params)


@pytest.mark.parametrize(
    ("op", "params"),
    [
        ("log", {}),
        ("gamma", {}),
        ("stretch", {}),
        ("mean", {"kind": "geometric"}),
        ("mean", {"kind": "harmonic"}),
        ("homomorphic", {}),
        ("noise", {"model": "poisson"}),
    ],
)
def test_negative_values_are_refused_clipped_or_shifted(op, params, rng):
    image = rng.integers(0, 50, (9, 11)).astype("float32")
    image[6, 8] = -20
    with pytest.raises(InputError, match=rf'"{op}" is not .* -20 at y=6, x=8.*"negatives"'):
        apply(op, image, params, chunks=4)
    clipped = apply(op, image, params | {"negatives": "clip"})
    np.testing.assert_array_equal(clipped, apply(op, image.clip(0), params))
    back = 20 if op in ("mean", "homomorphic", "noise") else 0
    shifted = apply(op, image, params | {"negatives": "shift"})
    np.testing.assert_array_equal(shifted, apply(op, image + 20, params) - back)
    assert np.isfinite([clipped, shifted]).all()
    assert not apply(op, np.zeros((4, 5)), params).any()


def test_log_and_gamma_match_scikit_image(rng):
    image = rng.random((13, 17))
    found = apply("log", image, {"gain": 1 / np.log(2)}, **UNEVEN)
    np.testing.assert_allclose(found, exposure.adjust_log(image))
    found = apply("gamma", image, {"gamma": 2.2, "gain": 3}, **UNEVEN)
    np.testing.assert_allclose(found, exposure.adjust_gamma(image, 2.2, 3))
    np.testing.assert_allclose(apply("log", image, {"offset": 5}), np.log(5 + image))
    np.testing.assert_allclose(apply("gamma", image, {"offset": 5}), (5 + image) ** 0.6)


@pytest.mark.parametrize(
    ("op", "params", "expected"),
    [
        ("negate", {}, [4000, 3001, 3000, 2999, 2960, 0]),
        ("negate", {"maximum": 0}, [1000, 1, 0, -1, -40, -3000]),
        ("clip", {"low": 0}, [0, 0, 0, 1, 40, 3000]),
        ("clip", {"low": -5, "high": 5}, [-5, -1, 0, 1, 5, 5]),
        ("window", {"range": [0, 400]}, [0, 159, 160, 161, 200, 400]),
        ("stretch", {"m": 40, "k": 1, "negatives": "clip"}, [0, 0, 0, 1 / 41, 0.5, 75 / 76]),
        ("stretch", {"m": 10, "k": 1e4, "negatives": "clip"}, [0, 0, 0, 0, 1, 1]),
        ("piecewise", {"points": [[-2, 0], [0, 2], [0, 10], [80, 90]]}, [0, 1, 10, 11, 50, 90]),
    ],
)
def test_curves(op, params, expected):
    np.testing.assert_allclose(apply(op, CT, params).ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("op", "params", "words"),
    [
        ("clip", {"low": 2, "high": 1}, "Swap them"),
        ("piecewise", {"points": [[1, 0], [0, 1]]}, "never fall"),
        ("histogram", {"range": [1, 1]}, "range must rise"),
    ],
)
def test_parameters_out_of_order_are_refused(op, params, words):
    with pytest.raises(GraphError, match=words):
        apply(op, CT, params)


def test_cast_rounds_and_never_wraps():
    values = np.array([[-3e9, -0.6, 0.5], [1.5, 254.6, 3e9]], "float32")
    found = apply("cast", values, {"dtype": "uint8"})
    assert (found.dtype, found.ravel().tolist()) == ("uint8", [0, 0, 0, 2, 255, 255])
    assert apply("cast", values, {"dtype": "int32"})[1, 2] == 2**31 - 1
    large = np.full((2, 2), 2**30 + 1, "int64")
    np.testing.assert_array_equal(apply("cast", large, {"dtype": "uint32"}), large)


def test_statistics_match_numpy_far_from_zero(rng):
    image = rng.normal(1e8, 1, (13, 17))
    mask = (rng.random(image.shape) < 0.5) & (np.arange(17) > 6)
    for inputs, values in ({"image": image}, image), ({"image": image, "mask": mask}, image[mask]):
        found = run_op("statistics", inputs, **UNEVEN)
        names = "count", "min", "max", "sum", "mean", "variance", "std"
        figures = np.size, np.min, np.max, np.sum, np.mean, np.var, np.std
        for name, figure in zip(names, figures, strict=True):
            assert float(found[name]) == pytest.approx(figure(values), rel=1e-7)
    with pytest.raises(InputError, match="empty mask"):
        run_op("statistics", {"image": image, "mask": image < 0})
