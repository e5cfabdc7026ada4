"""Seeded searches for graphs that crash, or whose result depends on the plan."""

import copy
import json
import random

import numpy as np
import pytest

import gfflow
import toy_ops as toy
from gfflow import InputError, ops

INNER = {
    "gfflow": 1,
    "inputs": {"image": "image"},
    "params": {"r": {"default": 1}},
    "nodes": {"grow": {"op": "toy_maximum", "in": {"image": "image"}, "params": {"radius": "$r"}}},
    "outputs": {"out": "grow"},
}
SOUND = {
    "gfflow": 1,
    "description": "Uses every key.",
    "inputs": {"image": "image"},
    "params": {"top": {"default": 2, "description": "The range's end."}},
    "nodes": {
        "a": {"op": "normalize", "in": {"image": "image"}, "params": {"range": [0, "$top"]}},
        "b": {"graph": INNER, "in": {"image": "a"}, "params": {"r": 2}, "cache": True},
        "d": {"op": "derivatives", "in": {"image": "b.out"}, "params": {"method": "central"}},
        "m": {"op": "modulate", "in": {"gradient": "d.gradient", "weights": ["a", "b"]}},
        "s": {"op": "toy_sum", "in": {"image": "m"}, "description": "Of each component."},
    },
    "outputs": {"field": "m", "sum": "s"},
}
JUNK = [None, True, 0, -1, 2, 0.5, 1e308, 10**30, "", "$", "$$", "$top", "$r", ".", "a.", "a/b"]
JUNK += ["\0", "é" * 300, [], [[]], {}, {"": {}}, "image", "vector", "d.hessian", "s", "gaussian"]


def places(item):
    keys = item if isinstance(item, dict) else range(len(item)) if isinstance(item, list) else ()
    for key in keys:
        yield item, key
        yield from places(item[key])


def mutate(document, rng):
    every = list(places(document))
    (holder, key), (other, other_key) = rng.choice(every), rng.choice(every)
    value = copy.deepcopy(rng.choice([rng.choice(JUNK), other[other_key]]))
    change = rng.choice(["drop", "rename", "replace", "replace", "replace"])
    if change == "drop":
        del holder[key]
    elif change == "rename" and isinstance(holder, dict):
        holder[rng.choice([str(other_key), str(value)])] = holder.pop(key)
    else:
        holder[key] = value


def outcome(graph, image):
    try:
        loaded = gfflow.load(graph)
        assert gfflow.load(loaded.to_dict()) == loaded
        assert set(loaded.run(image, cache=None, workers=1).data_vars) >= set(loaded.outputs)
    except InputError as error:
        assert str(error).rstrip('"').endswith((".", "?", "…")), error
        return "refused"
    return "ran"


def test_a_mutated_graph_gives_a_clear_error_or_a_result(rng):
    image, seen = rng.random((6, 7), "float32"), []
    for seed in range(600):
        rng, document = random.Random(seed), copy.deepcopy(SOUND)
        for _ in range(rng.choice([1, 1, 2, 3])):
            mutate(document, rng)
        seen.append(outcome(document, image))
    assert seen.count("ran") > 20 and seen.count("refused") > 300


def test_mutated_bytes_give_a_clear_error_or_a_result(rng, tmp_path):
    image, seen = rng.random((6, 7), "float32"), set()
    for seed in range(400):
        rng, raw = random.Random(seed), bytearray(json.dumps(SOUND, indent=1).encode())
        at = rng.randrange(len(raw))
        raw[at : at + rng.choice([0, 1, 5, 9999])] = rng.choices(b'{}[]",:\\ 0e-\0\xff', k=1)
        (tmp_path / "g.json").write_bytes(raw)
        seen.add(outcome(tmp_path / "g.json", image))
    assert seen == {"ran", "refused"}


def random_graph(rng):
    """Ops of every kind, wired at random, with branches that part and meet again."""

    def field():
        return ops.modulate(ops.derivatives(pick(), method="central").gradient, [pick(), pick()])

    makers = [
        lambda: toy.toy_lopsided(pick()),
        lambda: toy.toy_maximum(pick(), radius=rng.randint(1, 3)),
        lambda: toy.toy_blur(pick(), steps=rng.randint(0, 3)).image,
        lambda: ops.gaussian(pick(), sigma=rng.choice([0.5, 1])),
        lambda: ops.subtract(pick(), pick()),
        lambda: ops.add(pick(), value=toy.toy_sum(ops.multiply(pick(), value=0))),
        lambda: ops.normalize(pick(), range=[0, 1]),
        lambda: ops.magnitude(field()),
        lambda: toy.toy_cumulate(pick()),
    ]
    images = [gfflow.input()]

    def pick():
        return rng.choice(images[-3:])

    for _ in range(rng.randint(3, 9)):
        made = rng.choice(makers)()
        images.append(made.cached() if rng.random() < 0.2 else made)
    return gfflow.build(last=images[-1], other=rng.choice(images))


@pytest.mark.parametrize("seed", range(25))
def test_a_random_graph_gives_the_same_result_fused_and_unfused(seed, tmp_path):
    rng = random.Random(seed)
    graph = random_graph(rng)
    image = np.random.default_rng(seed).random(rng.choice([(13, 17), (5, 8, 9)]), "float32")
    chunks = [rng.randint(3, 9) for _ in image.shape]
    unfused = graph.run(image, fuse=False, chunks=100, cache=None, workers=1)
    fused = graph.run(image, chunks=chunks, cache=tmp_path if seed % 5 == 0 else None, workers=1)
    for name in graph.outputs:
        np.testing.assert_array_equal(fused[name], unfused[name])
