"""A program or graph that was written against a release still works. Additions are free."""

import json
from functools import reduce
from importlib import import_module
from math import inf
from pathlib import Path

import pytest

import gfflow
from releases import interface


def pinned(title):
    return [
        pytest.param(name, about, id=f"{path.parent.name}-{name}")
        for path in sorted(Path(__file__).parent.glob(f"*/{title}.json"))
        for name, about in json.loads(path.read_text("utf-8")).items()
    ]


def assert_same_calls_work(then, now):
    def positional(arguments):
        return [name for name, about in arguments.items() if about["kind"].startswith("POSITIONAL")]

    assert positional(now)[: len(positional(then))] == positional(then)
    for name, about in then.items():
        assert name in now
        assert now[name]["kind"] in (about["kind"], "POSITIONAL_OR_KEYWORD")
        assert now[name]["optional"] >= about["optional"]
        if "default" in about:
            assert now[name]["default"] == about["default"]
        if "choices" in about and "choices" in now[name]:
            assert {*about["choices"]} <= {*now[name]["choices"]}
    added = [about for name, about in now.items() if name not in then]
    assert all(about["optional"] or about["kind"].startswith("VAR") for about in added)


@pytest.mark.parametrize(("name", "then"), pinned("exports"))
def test_an_export_keeps_its_arguments_and_members(name, then):
    now = interface.exports()[name]
    assert_same_calls_work(then.get("arguments", {}), now.get("arguments", {}))
    for method, arguments in then.get("methods", {}).items():
        assert_same_calls_work(arguments, now["methods"][method])
    for key in ("attributes", "bases"):
        assert {*then.get(key, ())} <= {*now.get(key, ())}
    if "module" in then:
        exported = reduce(getattr, name.split("."), gfflow)
        assert getattr(import_module(then["module"]), name.rpartition(".")[2]) is exported


def test_no_pin_holds_a_private_name():
    def private(item):
        if isinstance(item, dict):
            names = [*item, *item.get("attributes", ())]
            yield from (name for name in names if name[0] == "_" and not name.endswith("__"))
            for value in item.values():
                yield from private(value)

    pins = [pin.values for title in ("exports", "ops", "graphs") for pin in pinned(title)]
    assert [*private({"local": {"arguments": {"_strided": {}}}})] == ["_strided"]
    assert [found for name, about in pins for found in private({name: about})] == []


def test_the_port_types_import_from_their_module():
    for name in "Array Field Image Labels Mask Sample Scalar Table Tensor Vector".split():
        assert getattr(import_module("gfflow.node.ports"), name) is getattr(gfflow, name)


def test_a_star_import_leaves_the_builtins_alone():
    names = {}
    exec("from gfflow import *", names)
    assert {"Graph", "local", "ops"} <= names.keys()
    assert not {"open", "input"} & names.keys()


WIDER_PORTS = {"image": ("field", "array"), "mask": ("array",), "labels": ("array",)}


def covers(new, old):
    """Whether a type of value with its limits takes all that an older one did."""
    types = (None, old.get("type"), "number" if old.get("type") == "integer" else None)
    signs = {key: 1 if "min" in key.lower() else -1 for key in interface.LIMITS}

    def bound(limits, sign):
        keys = [key for key in limits if signs.get(key) == sign]
        return max(
            [(sign * limits[key], "exclusive" in key) for key in keys], default=(-inf, False)
        )

    return new.get("type") in types and all(bound(new, s) <= bound(old, s) for s in (1, -1))


@pytest.mark.parametrize(("name", "then"), pinned("ops"))
def test_an_op_keeps_its_ports_parameters_and_dtypes(name, then):
    now = interface.ops()[name]
    assert list(now["outputs"].items()) == list(then["outputs"].items())
    assert list(now["inputs"])[: len(then["inputs"])] == list(then["inputs"])
    for port, (port_type, optional, many) in now["inputs"].items():
        old_type, was_optional, took_many = then["inputs"].get(port, (port_type, True, False))
        assert port_type in (old_type, *WIDER_PORTS.get(old_type, ()))
        assert optional >= was_optional and many >= took_many
    for key, old in then["params"].items():
        new = now["params"][key]
        assert old["required"] or (not new["required"] and new["default"] == old["default"]), key
        assert old["port"] in (None, new["port"]), key
        assert all(choice in new["choices"] for choice in old["choices"]), key
        assert all(any(covers(n, o) for n in new["takes"]) for o in old["takes"]), key
    assert [key for key in now["params"] if key in then["params"]] == list(then["params"])
    assert not [
        k for k, new in now["params"].items() if new["required"] and k not in then["params"]
    ]
    if case := then["dtypes"]:
        assert interface.output_dtypes(name, case["ports"], case["params"]) == case["gives"]


@pytest.mark.parametrize(("name", "then"), pinned("graphs"))
def test_a_bundled_graph_keeps_its_parameters_outputs_and_node_names(name, then):
    now = interface.graphs()[name]
    assert list(now["inputs"].items()) == list(then["inputs"].items())
    # One more output would break a caller who unpacks them.
    assert list(now["outputs"].items()) == list(then["outputs"].items())
    assert {*then["params"]} <= {*now["params"]}
    assert {*then["nodes"]} <= {*now["nodes"]}


@pytest.mark.parametrize(("name", "then"), pinned("commands"))
def test_a_command_keeps_its_flags(name, then):
    now = interface.commands()[name]
    assert then["flags"].items() <= now["flags"].items()
    assert then["defaults"].items() <= now["defaults"].items()
    assert {*now["required"]} <= {*then["required"]}
    assert {*then["repeated"]} <= {*now["repeated"]}
    assert all({*words} <= {*now["choices"][flag]} for flag, words in then["choices"].items())
    assert len(now["arguments"]) >= len(then["arguments"])
    assert sum(now["arguments"]) <= sum(then["arguments"])
