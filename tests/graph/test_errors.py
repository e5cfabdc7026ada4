"""Each error of a graph is named with its place and a remedy."""

import copy
import json

import numpy as np
import pytest

import gfflow
from gfflow import GraphError

SOUND = {
    "gfflow": 1,
    "description": "Ränder",
    "inputs": {"image": "image"},
    "params": {"sigma": {"default": 1.5}},
    "nodes": {
        "smooth": {"op": "gaussian", "in": {"image": "image"}, "params": {"sigma": "$sigma"}},
        "d": {"op": "derivatives", "in": {"image": "smooth"}},
        "lines": {"op": "inflection", "in": {"gradient": "d.gradient", "hessian": "d.hessian"}},
    },
    "outputs": {"edges": "lines.mask"},
}
GONE = object()


def changed(changes):
    document = copy.deepcopy(SOUND)
    for place, value in changes.items():
        *path, last = place.split(".")
        part = document
        for key in path:
            part = part.setdefault(key, {})
        if value is GONE:
            del part[last]
        else:
            part[last] = value
    return document


@pytest.mark.parametrize(
    "place, value, words",
    [
        ("nodes.smooth.in.image", "lines", "is part of a cycle: smooth → d → lines → smooth"),
        ("nodes.d.in.image", "d", "nodes.d: is part of a cycle: d → d. Remove one"),
        (
            "nodes.lines.in.gradient",
            "smooth",
            'nodes.lines.in.gradient: needs a vector, but "smooth" gives an image. '
            'Add a "derivatives" node between them.',
        ),
        ("nodes.lines.in.hessian", "d", 'gives a vector. Use "d.hessian".'),
        ("nodes.smooth.op", "gausian", 'smooth.op: unknown op "gausian". Did you mean "gaussian"?'),
        ("nodes.smooth.op", "os.system", "An op of your own needs --plugin"),
        ("nodes.smooth.op", "primal_sketch", 'write "graph": "primal_sketch"'),
        ("nodes.smooth.op", GONE, 'nodes.smooth: needs either an "op" or a "graph"'),
        ("nodes.smooth.params.sigm", 1, 'has no parameter "sigm". Did you mean "sigma"?'),
        ("nodes.smooth.params.sigma", -1, "nodes.smooth.params.sigma: must be at least 0"),
        ("nodes.smooth.params.sigma", "1.5", 'must be a valid number, not "1.5"'),
        ("nodes.smooth.params.sigma", True, "must be a valid number, not true"),
        ("nodes.smooth.params.sigma", "$sigm", 'no parameter "sigm". Did you mean "sigma"?'),
        ("nodes.smooth.params.sigma", float("inf"), "params.sigma: must be a finite number"),
        ("nodes.smooth.params.sigma", {1.5}, "params.sigma: needs a JSON value, not a set"),
        ("nodes.smooth.params.size", 4, "nodes.smooth.params: size must be odd"),
        ("params.sigma.default", -1, 'sigma (set by "$sigma"): must be at least 0'),
        ("params.sigma", 1.5, 'params.sigma: must be a JSON object, such as {"default": 1}'),
        ("nodes.d.params.method", "sobol", 'Did you mean "sobel"?'),
        ("nodes.d.in.image", "smoth", 'no node or input "smoth". Did you mean "smooth"?'),
        ("nodes.d.in.image", "image.x", 'the input "image" has no ports'),
        ("nodes.d.in.image", ["smooth"], "takes a reference, not this list"),
        ("nodes.d.in.image", 3, 'nodes.d.in.image: must be a reference, "NODE" or "NODE.PORT"'),
        ("nodes.d.in.imag", "smooth", 'no port "imag". Did you mean "image"?'),
        ("nodes.lines.in.hessian", GONE, 'the port "hessian" needs a tensor. Connect one.'),
        ("nodes.d.parms", {}, 'nodes.d.parms: unknown key. Did you mean "params"?'),
        ("nodes.image", {"op": "phantom"}, "nodes.image: an input has this name too"),
        ("nodes.2nd", {"op": "phantom"}, "nodes.2nd: a name has letters"),
        ("outputs.edges", "lines.msk", 'outputs.edges: "lines" has no output "msk". Did you mean'),
        ("outputs", {}, "outputs: is empty"),
        ("inputs.image", "imag", 'inputs.image: not a type of input. Did you mean "image"?'),
        ("description", "\ud800", "description: '\\ud800' is not Unicode text"),
        ("gfflow", 2, "reads graph format 1, not 2"),
        ("gfflow", GONE, "gfflow: missing. Add it, with the value 1."),
    ],
)
def test_a_fault_is_explained(place, value, words):
    with pytest.raises(GraphError) as caught:
        gfflow.load(changed({place: value}))
    assert words in str(caught.value)


def test_whole_numbers_may_have_a_point():
    graph = gfflow.load(changed({"gfflow": 1.0, "nodes.smooth.params.size": 3.0}))
    assert graph == gfflow.load(changed({"nodes.smooth.params.size": 3}))


def test_all_faults_come_at_once_and_none_echoes_down_the_graph():
    errors = {"nodes.smooth.op": "gausian", "nodes.d.params.order": 9, "nodes.lines.cach": True}
    with pytest.raises(GraphError) as caught:
        gfflow.load(changed(errors))
    places = [problem.partition(":")[0] for problem in caught.value.problems]
    assert sorted(places) == ["nodes.d.params.order", "nodes.lines.cach", "nodes.smooth.op"]


@pytest.mark.parametrize(
    "params, words",
    [
        ({"sigm": 1}, 'no parameter "sigm". Did you mean "sigma"?'),
        ({"smoth.sigma": 1}, 'no node "smoth". Did you mean "smooth"?'),
        ({"d.order": 0}, "nodes.d.params.order: must be at least 1"),
        ({"sigma": float("nan")}, "params.sigma: must be a finite number"),
    ],
)
def test_a_runs_parameters_are_checked_before_its_input_is_opened(params, words):
    with pytest.raises(GraphError) as caught:
        gfflow.load(SOUND).run("absent.npy", params=params)
    assert words in str(caught.value)


def test_numpy_values_and_tuples_load_as_json_does():
    node = {"op": "normalize", "in": {"image": "image"}}
    documents = [
        changed({"nodes.smooth": node | {"params": {"range": value}}, "params.sigma.default": 1})
        for value in ([0, 1], (0, np.float32(1)), np.arange(2))
    ]
    first, *others = map(gfflow.load, documents)
    assert others == [first, first]
    assert [gfflow.load(json.loads(graph.to_json())) for graph in others] == others


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_loads_however_it_was_saved(tmp_path, encoding, newline):
    text = json.dumps(SOUND, indent=1, ensure_ascii=False).replace("\n", newline)
    (tmp_path / "g.json").write_bytes(text.encode(encoding))
    assert gfflow.load(tmp_path / "g.json") == gfflow.load(SOUND)


@pytest.mark.parametrize(
    "content, words",
    [
        (b'{\r\n "a": 1,\r\n}', "line 2, column 8: a trailing comma"),
        (b'{\n "a": [1, 2,]}', "line 2, column 12: a trailing comma"),
        (b'{"a": 1,\n "a": 2}', 'line 2, column 2: the key "a" is repeated'),
        (b'{\n\n"a": 1,5}', "line 3, column 7: a decimal comma"),
        (b'{"a": NaN}', "line 1, column 7: NaN is not a JSON number"),
        (b'{"a": True}', "line 1, column 7: JSON writes true, false and null"),
        (b"{'a': 1}", "line 1, column 2: JSON needs straight double quotes"),
        (b'{"a":\xc2\xa01}', "line 1, column 6: an unusual space (U+00A0)"),
        (b"{\n// note\n}", "line 2, column 1: JSON has no comments"),
        (b'{"a": [1', "the file ends too soon"),
        (b"```json\n{}\n```", "line 1, column 1: a Markdown fence"),
        (b"", "the file ends too soon"),
        (b'{\n"a": "R\xe4nder"}', "line 2 is not UTF-8 text"),
        (b"# mine\n\ngfflow: 1\nnodes: {}\n", "looks like YAML, but graphs are JSON"),
        (b"---\ngfflow: 1\n", "looks like YAML, but graphs are JSON"),
        (b"[]", "a graph is a JSON object"),
    ],
)
def test_broken_json_is_explained(tmp_path, content, words):
    (tmp_path / "g.json").write_bytes(content)
    with pytest.raises(GraphError) as caught:
        gfflow.load(tmp_path / "g.json")
    assert words in str(caught.value)


def test_a_missing_file_offers_the_nearest_bundled_graph():
    with pytest.raises(GraphError, match=r'neither a graph file.*Did you mean "primal_sketch"'):
        gfflow.load("primal_skech")


@pytest.mark.parametrize(
    "place, value",
    [
        ("gfflow", GONE),
        ("description", 1),
        ("inputs.image", "Image"),
        ("params.sigma", 1.5),
        ("nodes.smooth", "gaussian"),
        ("nodes.smooth.in", "image"),
        ("nodes.smooth.cache", "yes"),
        ("outputs", ["lines"]),
        ("outputs.edges", 1),
    ],
)
def test_a_fault_of_form_hides_no_other_and_causes_none(place, value):
    with pytest.raises(GraphError) as caught:
        gfflow.load(changed({place: value, "nodes.d.params.methd": "sobel"}))
    assert [text.partition(":")[0] for text in caught.value.problems] == [
        place,
        "nodes.d.params.methd",
    ]
