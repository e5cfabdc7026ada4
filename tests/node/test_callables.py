"""Any callable can be an op, and each node runs the one that was called."""

import copy
import functools
import gc
import json

import cloudpickle
import numpy as np
import pytest

import gfflow
from gfflow import Image, Mask
from support import chain, record_of

ONES = np.ones((4, 4), "float32")


class ToyGain:
    """Multiplies."""

    def __init__(self, gain):
        self.gain = gain

    def __call__(self, image: Image) -> Image:
        return image * self.gain

    def toy_amplify(self, image: Image) -> Image:
        return image * self.gain


def toy_times(image: Image, *, gain: float) -> Image:
    return image * gain


def toy_modelled(model, image: Image) -> Image:
    return image * model.gain


def toy_masked(image: Image, model, mask: Mask | None = None) -> Image:
    return image * model.gain


def closure(gain):
    def toy_made(image: Image) -> Image:
        return image * gain

    return toy_made


CALLABLES = {
    "toy_made": closure,
    "toy_amplify": lambda gain: ToyGain(gain).toy_amplify,
    "toy_gain": ToyGain,
    "toy_times": lambda gain: functools.partial(toy_times, gain=gain),
    "toy_modelled": lambda gain: functools.partial(toy_modelled, ToyGain(gain)),
    "toy_masked": lambda gain: functools.partial(toy_masked, model=ToyGain(gain)),
}


def values(graph, **how):
    return [float(each[0, 0]) for each in graph.run(ONES, **how).data_vars.values()]


@pytest.mark.parametrize("name", CALLABLES)
def test_namesakes_each_run_at_their_own_node(name, tmp_path):
    image, (two, three) = gfflow.input(), (gfflow.local()(CALLABLES[name](k)) for k in (2, 3))
    assert two.name == three.name == name and two(ONES)[0, 0] == 2
    graph = gfflow.build(a=two(image), b=three(image))
    del two, three
    gfflow.local()(CALLABLES[name](5))
    gc.collect()
    assert values(graph, cache=None) == values(graph, cache=tmp_path) == [2, 3]
    record = record_of(graph.run(ONES, cache=tmp_path))
    assert {node["status"] for node in record["nodes"].values()} == {"cached"}
    inner = graph(image)
    for same in (
        gfflow.build(a=inner.a, b=inner.b),
        gfflow.load(graph.to_dict()),
        gfflow.load(record),
        graph.slicewise("z"),
        copy.deepcopy(graph),
        cloudpickle.loads(cloudpickle.dumps(graph)),
    ):
        assert values(same, cache=None) == [2, 3]
    assert values(chain(name), cache=None) == [5]


def test_a_document_has_the_name_for_as_long_as_the_op_does():
    graph = gfflow.build(out=gfflow.local()(closure(2))(gfflow.input()))
    assert graph.to_dict()["nodes"]["toy_made"]["op"] == "toy_made"
    assert gfflow.load(graph.to_dict()) == graph
    assert "@" not in str(gfflow.build(out=graph(gfflow.input())).to_networkx().nodes(data=True))
    gfflow.local()(closure(3))
    document = json.loads(graph.to_json())
    del graph
    gc.collect()
    with pytest.raises(gfflow.GraphError, match=r'one of several ops named "toy_made".*__name__'):
        gfflow.load(document)


DEF = "@gfflow.local()\ndef toy_cell(image: gfflow.Image{}) -> gfflow.Image: return image * {}\n"
BUILD = "graph = gfflow.build(out=toy_cell(gfflow.input()))\n"


def test_a_definition_that_is_run_again_is_an_edit(cell):
    graph = cell(DEF.format("", 2) + BUILD).graph
    for k in (3, 4):
        cell(DEF.format("", k))
        gc.collect()
        assert values(graph, cache=None) == [k]
        assert graph.to_dict()["nodes"]["toy_cell"]["op"] == "toy_cell"


def test_calls_before_and_after_an_edit_stay_apart_in_one_graph(cell):
    cell(DEF.format("", 2) + "old = toy_cell\nbefore = old(gfflow.input())")
    notebook, image = cell(DEF.format("", 3)), gfflow.input()
    graph = gfflow.build(a=notebook.before, b=notebook.toy_cell(image), c=notebook.old(image))
    assert values(graph, cache=None) == [2, 3, 2]


def test_definitions_in_one_script_or_in_a_loop_are_no_edits(cell):
    assert values(cell(DEF.format("", 2) + BUILD + DEF.format("", 3)).graph, cache=None) == [2]
    loop = DEF.format(", *, k: int = k", "k") + BUILD + "graphs.append(graph)"
    notebook = cell("graphs = []\nfor k in (4, 5):\n " + loop.replace("\n", "\n "))
    assert [values(graph, cache=None) for graph in notebook.graphs] == [[4], [5]]


def test_a_partial_sets_a_default_that_rules_see_and_graphs_can_change():
    op = gfflow.local(cost=lambda gain: gain)(functools.partial(toy_times, gain=2))
    assert (op(ONES)[0, 0], op(ONES, gain=7)[0, 0]) == (2, 7)
    assert list(gfflow.local()(CALLABLES["toy_masked"](2)).inputs) == ["image", "mask"]


def positional(image: Image, /) -> Image:
    return image


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda image: image, "has no port type.*call it from a function"),
        (np.sqrt, "Call it from a function|Remove the /"),
        (max, "does not show its arguments. Call it from a function"),
        (ToyGain, "it is a class. Declare one of its objects"),
        (3, "it is not callable"),
        (positional, "Remove the /"),
        (gfflow.ops.gaussian, "is an op already. Call it in a @gfflow.composite"),
    ],
)
def test_what_cannot_be_an_op_is_refused_with_the_remedy(function, words):
    with pytest.raises(TypeError, match=words):
        gfflow.local()(function)


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match=r'no option "depend_on"\. Did you mean "depends_on"'):
        gfflow.local(depend_on=[])
