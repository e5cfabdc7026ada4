import enum
import json
from typing import NamedTuple

import pytest
from jsonschema import Draft202012Validator

import gfflow
from gfflow.graph.bundled import bundled
from gfflow.graph.schema import graph_schema
from gfflow.node.params import plain
from gfflow.node.registry import is_standard, ops


class Side(enum.Enum):
    LEFT = "left"


class Span(NamedTuple):
    low: float
    side: Side


@gfflow.local()
def toy_structured(image: gfflow.Image, *, span: Span) -> gfflow.Image:
    return image


@pytest.fixture(scope="module")
def validator():
    return Draft202012Validator(json.loads(json.dumps(graph_schema())))


def with_node(op=None, name="it", **node):
    node = {"in": {"image": "image"}, **({"op": op} if op else {}), **node}
    return {
        "$schema": "./gfflow.schema.json",
        "gfflow": 1,
        "inputs": {"image": "image"},
        "params": {"p": {"default": 1}},
        "nodes": {name: node},
        "outputs": {"out": name},
    }


def test_the_schema_is_one(validator):
    Draft202012Validator.check_schema(validator.schema)


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_graph_validates_as_written_and_resolved(validator, name):
    validator.validate(json.loads(bundled()[name].read_bytes()))
    validator.validate(gfflow.load(name)._flat.to_dict())


def test_the_defaults_and_examples_of_every_op_validate(validator):
    for op in filter(is_standard, ops().values()):
        defaults = {name: p.default for name, p in op.params.items() if not p.required}
        for example in op.rules.examples:
            node = {"in": dict.fromkeys(op.inputs, "image"), "params": plain(defaults | example)}
            validator.validate(with_node(op.name, **node))


@pytest.mark.parametrize(
    "document, is_valid",
    [
        (with_node("gaussian", params={"sigma": "$p", "size": "$p"}), True),
        (with_node("normalize", params={"range": [0, "$p"]}), True),
        (with_node("gaussian", "größe-2"), True),
        (with_node("toy_structured", params={"span": ["$p", "left"]}), True),
        (with_node(graph="primal_sketch", params={"kappa": 2}), True),
        (with_node(graph=with_node("gaussian"), params={"it.sigma": 2}), True),
        (with_node("gausian"), False),
        (with_node("gaussian", "2nd"), False),
        (with_node("gaussian", "a b"), False),
        (with_node("gaussian", params={"sigm": 1}), False),
        (with_node("gaussian", params={"sigma": -1}), False),
        (with_node("gaussian", params={"sigma": "1"}), False),
        (with_node("gaussian", graph="primal_sketch"), False),
        (with_node("derivatives", params={"method": "sobol"}), False),
        (with_node("normalize", params={"range": [0, 1, 2]}), False),
        (with_node("inflection"), False),
        (with_node("toy_structured"), False),
        (with_node("toy_structured", params={"span": [1, "right"]}), False),
        (with_node(graph="primal_sketch", params={"kapa": 2}), False),
        (with_node(graph=with_node("gausian")), False),
    ],
)
def test_the_schema_agrees_with_the_loader(validator, document, is_valid):
    assert validator.is_valid(document) == is_valid
    if is_valid:
        gfflow.load(document)
    else:
        with pytest.raises(gfflow.GraphError, match=r"^nodes\."):
            gfflow.load(document)
