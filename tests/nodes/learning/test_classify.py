"""The forest's kernel against scikit-learn, and the checks of a stored model."""

import json
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

import gfflow
from gfflow import ops
from gfflow.api.training.forest import stored
from gfflow_nodes.learning import model as limits
from support import one_op, run_op

MODEL = {
    "gfflow_forest": 1,
    "classes": [1, 300],
    "weights": [1, 0.5],
    "channels": [{"name": "0", "low": 10, "range": 100, "median": 50, "noise": 20}],
    "spacing": [1, 1],
    "unit": None,
    "accuracy": [0.9, None],
    "features": ["smooth_0.5_c0", "gradient_1_c0"],
    "trees": [
        {"nodes": [0, -1, 1, -2, -1], "thresholds": [0.5, 0.2]},
        {"nodes": [0, -1, -2], "thresholds": [0.25]},
        {"nodes": [-2], "thresholds": []},
    ],
}
"""Of version 1, which every later release must read like this."""


def load(model):
    return gfflow.load(one_op("classify_pixels", {"image": "image"}, {"model": model}))


def test_a_stored_model_means_what_the_format_says():
    image = np.repeat([[10.0, 50, 110]], 9, axis=1).repeat(3, axis=0)
    classes, probability = ops.classify_pixels(image, model=MODEL, exposure="fixed")
    assert classes[1, [4, 13, 22]].tolist() == [1, 1, 300] and classes.dtype == "uint16"
    np.testing.assert_allclose(probability[1, 1, [4, 13, 22]], [0.2, 0.5, 1])
    np.testing.assert_allclose(probability.sum(axis=0), 1, 1e-6)


@pytest.mark.parametrize("shape", [(37, 43), (3, 5), (5, 11, 13)])
def test_the_votes_are_those_of_scikit_learn(rng, shape):
    ensemble = pytest.importorskip("sklearn.ensemble")
    image = rng.uniform(0, 200, shape).astype("float32")
    inputs = {"image": image, "scribbles": np.ones(shape, "uint8")}
    table = run_op("stroke_features", inputs)["features"].item()
    names = [name for name in table if name.endswith("c0")]
    values = np.column_stack([table[name] for name in names])
    forest = ensemble.ExtraTreesClassifier(7, random_state=0)
    forest.fit(values[::2], np.arange(len(values[::2])) % 3)
    trees = []
    for tree in forest.estimators_:
        tree.classes_ = tree.classes_.astype(int)
        trees.append(stored(tree, range(len(names))))
    model = MODEL | {"classes": [2, 5, 9], "weights": [1] * 3, "spacing": [1] * len(shape)}
    model |= {"accuracy": None, "features": names, "trees": trees}
    result = run_op("classify_pixels", image, {"model": model}, chunks=20)
    at = tuple(table[f"index_{dim}"] for dim in "zyx"[-len(shape) :])
    found = result["probability"].values[:, *at].T
    np.testing.assert_allclose(found, forest.predict_proba(values), 1e-6)
    np.testing.assert_array_equal(result["classes"].values[at], np.take([2, 5, 9], found.argmax(1)))


def tree(nodes, thresholds):
    return {"trees": [{"nodes": nodes, "thresholds": thresholds}]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gfflow_forest": 2}, "of version 2.*Upgrade"),
        ({"gfflow_forest": None}, "has no version"),
        (tree([2, -1, -2], [0]), r"trees.0: asks for feature 2.*train it again"),
        (tree([0, -1, -3], [0]), "the leaf -3"),
        (tree([0, -1], [0]), "not one whole tree"),
        (tree([-1, 0, -1], [0]), "not one whole tree"),
        (tree([0, -1, -2], []), "1 splits, but 0 thresholds"),
        (tree([0.5, -1, -2], [0]), "trees.0.nodes.0"),
        (tree([], []), "trees.0.nodes"),
        ({"trees": []}, "model.trees"),
        ({"trees": MODEL["trees"] * 334}, "at most 1000"),
        ({"classes": [1, 1]}, "twice"),
        ({"weights": [1]}, "one number for each"),
        ({"weights": [1, 0]}, "weights.1"),
        ({"features": ["smooth_1_c1", "gradient_1_c0"]}, "1 channel"),
        ({"features": ["hessian3_1_c0", "gradient_1_c0"]}, "2 axes"),
        ({"features": ["smooth_99_c0", "gradient_1_c0"]}, "scale outside"),
        ({"features": ["gradient2_1_c0", "gradient_1_c0"]}, "is no feature"),
        ({"features": ["smooth_1_c0-gradient_1_c0", "gradient_1_c0"]}, "is a difference"),
        ({"spacing": [1, 0]}, "spacing.1"),
        ({"tree": []}, "model.tree: extra"),
    ],
)
def test_a_damaged_model_is_refused_when_it_is_loaded(change, message):
    with pytest.raises(gfflow.GraphError, match=message):
        load(MODEL | change)


def test_any_one_changed_value_is_refused_or_gives_probabilities(rng):
    def places(value):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            if isinstance(value[key], list | dict):
                yield from places(value[key])

    image, ran = rng.uniform(0, 100, (5, 9)), 0
    for number, _ in enumerate(places(MODEL)):
        for wrong in rng.choice(np.array([-1, 0, 1, 2**40, -1e300, 1e-40, "x", None], object), 2):
            model = deepcopy(MODEL)
            holder, key = list(places(model))[number]
            holder[key] = wrong
            with suppress(gfflow.InputError):
                how = {"exposure": "fixed", "scales": "voxels"}
                probability = ops.classify_pixels(image, model=model, **how).probability
                np.testing.assert_allclose(
                    probability.sum(axis=0), 1, 1e-6, err_msg=json.dumps(model)
                )
                ran += 1
    assert ran > 10


def test_the_stated_limits_are_the_real_ones():
    page = (Path(__file__).parents[3] / "docs" / "training.md").read_text("utf-8")
    for name in ("classes", "channels", "features", "trees", "splits"):
        assert f"| {name} | {getattr(limits, f'MAX_{name.upper()}'):,}" in page
