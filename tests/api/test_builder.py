import inspect
import json
import pydoc
from typing import Annotated

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import gfflow
import toy_ops
from gfflow import GraphError, ops
from gfflow.graph.bundled import bundled


@gfflow.local(hidden=True)
def concealed(image: gfflow.Image, times: gfflow.Scalar) -> gfflow.Image:
    return image * times


@gfflow.local()
def toy_length(image: gfflow.Image, *, text: Annotated[str, gfflow.param("Any.")]) -> gfflow.Image:
    return image + len(text)


@pytest.fixture
def array(rng):
    return rng.random((12, 14), "float32")


def test_calls_give_the_document_that_one_would_write():
    image = gfflow.input("scan")
    top = gfflow.parameter("top", 1.5, "The end.")
    scaled = ops.normalize(ops.normalize(image), range=(0, top))
    gradient, hessian = ops.derivatives(scaled, outliers=np.int64(1)).named("d").cached()
    ops.gaussian(image)  # needed by no output
    lines = ops.inflection(gradient, hessian=hessian)
    graph = gfflow.build(edges=lines.mask, q=lines["field"], description="Lines.")
    assert graph.to_dict() == {
        "gfflow": 1,
        "description": "Lines.",
        "inputs": {"scan": "image"},
        "params": {"top": {"default": 1.5, "description": "The end."}},
        "nodes": {
            "normalize": {"op": "normalize", "in": {"image": "scan"}},
            "normalize_2": {
                "op": "normalize",
                "in": {"image": "normalize"},
                "params": {"range": [0, "$top"]},
            },
            "d": {
                "op": "derivatives",
                "in": {"image": "normalize_2"},
                "params": {"outliers": 1},
                "cache": True,
            },
            "inflection": {
                "op": "inflection",
                "in": {"gradient": "d.gradient", "hessian": "d.hessian"},
            },
        },
        "outputs": {"edges": "inflection.mask", "q": "inflection.field"},
    }


@pytest.mark.parametrize("name", bundled())
def test_json_goes_out_and_back_without_loss(name, tmp_path):
    graph = gfflow.load(name)
    graph.save(tmp_path / "copy.json")
    assert gfflow.load(tmp_path / "copy.json") == gfflow.load(graph.to_dict()) == graph
    assert json.loads((tmp_path / "copy.json").read_bytes()) == json.loads(
        bundled()[name].read_bytes()
    )


def test_a_built_graph_runs_with_wired_parameters_and_several_inputs(array):
    first, second = gfflow.input("first"), gfflow.input("second")
    graph = gfflow.build({"a-sum": ops.add(first, value=toy_ops.toy_sum(second))})
    assert list(graph.inputs) == ["first", "second"]
    result = graph.run({"first": array, "second": np.ones_like(array)}, cache=None)
    np.testing.assert_allclose(result["a-sum"], array + array.size)


def test_a_dollar_in_a_text_is_not_a_parameter():
    graph = gfflow.build(out=toy_length(gfflow.input(), text="$5"))
    assert (graph.run(np.zeros((2, 2)), cache=None)["out"] == 2).all()


def test_a_graph_is_called_like_an_op(array):
    plus = gfflow.parameter("plus", 1)
    inner = gfflow.build(out=toy_ops.toy_count(gfflow.input(), plus=plus))
    outer = gfflow.build(out=inner(inner(gfflow.input()), plus=gfflow.parameter("more", 10)))
    np.testing.assert_allclose(outer.run(array, cache=None)["out"], array + 11, rtol=1e-6)
    np.testing.assert_allclose(outer(array, more=2), array + 3, rtol=1e-6)
    sketch = gfflow.build(out=gfflow.load("primal_sketch")(gfflow.input()).edges)
    assert sketch.to_dict()["nodes"]["primal_sketch"]["graph"] == "primal_sketch"


def test_automatic_names_keep_clear_of_chosen_ones():
    last = ops.gaussian(ops.gaussian(gfflow.input("gaussian"))).named("gaussian_2")
    assert list(gfflow.build(out=last).to_dict()["nodes"]) == ["gaussian_3", "gaussian_2"]


IMAGE, ZEROS = gfflow.input(), np.zeros((4, 4))


@pytest.mark.parametrize(
    "mistake, words",
    [
        (lambda: ops.gaussian(IMAGE, sigm=1), 'parameter "sigm". Did you mean "sigma"?'),
        (lambda: ops.gaussian(ZEROS, sigm=1), 'parameter "sigm". Did you mean "sigma"?'),
        (lambda: ops.gaussian(IMAGE, sigma=-1), "gaussian.params.sigma: must be at least 0"),
        (lambda: ops.gaussian(ZEROS, sigma=-1), "gaussian.params.sigma: must be at least 0"),
        (lambda: ops.gaussian(ZEROS, size=2), "size must be odd"),
        (lambda: ops.gaussian(IMAGE, 2), "Parameters go by name, as in sigma="),
        (lambda: ops.gaussian(IMAGE, image=IMAGE), '"image" is given twice'),
        (lambda: ops.gaussian(), 'the port "image" needs an image'),
        (lambda: ops.inflection(np.zeros((2, 4, 4))), 'the port "hessian" got nothing'),
        (lambda: ops.gaussian(IMAGE, sigma=gfflow.parameter("s", -1)), '(set by "$s")'),
        (lambda: ops.gaussian(ZEROS, sigma=gfflow.parameter("s", 1)), "is a graph's parameter"),
        (lambda: ops.gaussian(IMAGE, sigma=gfflow.param("s")), "Use gfflow.parameter("),
        (lambda: ops.gaussian(IMAGE, sigma=toy_ops.toy_sum(IMAGE)), "cannot take another op's"),
        (lambda: ops.poisson(IMAGE), 'gives an image. Add a "derivatives" node'),
        (lambda: ops.inflection(*[ops.derivatives(IMAGE)] * 2), 'Use "derivatives.hessian"'),
        (lambda: ops.derivatives(IMAGE).hesian, 'no output "hesian". Did you mean "hessian"?'),
        (lambda: ops.subtract(IMAGE, ZEROS), 'use gfflow.input("other") here'),
        (lambda: IMAGE[2:5], 'Use the op "crop"'),
        (lambda: IMAGE.named("x"), '"image" is an input'),
        (lambda: concealed(IMAGE, IMAGE), "concealed: is hidden"),
        (lambda: gfflow.input("my image"), "needs a name of at most 100 letters"),
        (lambda: gfflow.input(ZEROS), "needs a name of at most 100 letters"),
        (lambda: gfflow.input("a", "masks"), 'Did you mean "mask"?'),
        (lambda: gfflow.build(IMAGE), "outputs go by name"),
        (lambda: gfflow.build(), "outputs: is empty"),
        (lambda: gfflow.build(out=ZEROS), "outputs.out: needs the result of an op"),
        (lambda: gfflow.build(a=IMAGE, b=gfflow.input("image", "mask")), "is declared twice"),
        (lambda: gfflow.build(a=ops.gaussian(IMAGE).named("image")), "input has this name"),
        (lambda: gfflow.load("primal_sketch")(IMAGE, kapa=1), 'Did you mean "kappa"?'),
    ],
)
def test_a_mistake_is_explained_at_the_call(mistake, words):
    with pytest.raises(GraphError) as caught:
        mistake()
    assert words in str(caught.value)


def test_ops_lists_them_all_and_offers_the_nearest():
    assert {"gaussian", "toy_sum"} <= set(dir(ops))
    with pytest.raises(AttributeError, match='Did you mean "gaussian"'):
        _ = ops.gausian


def test_an_op_runs_on_a_numpy_array(array):
    smooth = ops.gaussian(array, sigma=1.5)
    assert type(smooth) is np.ndarray
    np.testing.assert_allclose(smooth, ndimage.gaussian_filter(array, 1.5), atol=1e-6)
    gradient, hessian = ops.derivatives(array)
    assert (gradient.shape, hessian.shape) == ((2, 12, 14), (2, 2, 12, 14))
    np.testing.assert_allclose(ops.modulate(gradient, [array, array]), gradient * array**2, 1e-5)
    assert toy_ops.toy_sum(array) == pytest.approx(array.sum())
    np.testing.assert_array_equal(concealed(array, 2), 2 * array)


def test_an_op_keeps_the_spacing_and_port_type_of_an_xarray(array):
    image = xr.DataArray(array, {"y": 2.0 * np.arange(12), "x": np.arange(14.0)}, ("y", "x"))
    smooth = ops.gaussian(image, sigma=2)
    np.testing.assert_allclose(smooth, ndimage.gaussian_filter(array, (1, 2)), atol=1e-6)
    np.testing.assert_array_equal(smooth.y, image.y)
    staggered = ops.derivatives(image, method="forward").gradient
    np.testing.assert_allclose(ops.poisson(staggered, image, scheme="compact"), array, atol=1e-4)


def test_only_a_result_that_needs_no_input_is_an_array():
    assert np.asarray(ops.phantom(shape=(6, 7))).shape == (6, 7)
    with pytest.raises(TypeError, match="has no voxels until its graph runs"):
        np.asarray(ops.gaussian(IMAGE))


def test_help_shows_the_signature_the_docstring_and_the_parameters():
    text = pydoc.render_doc(ops.gaussian, renderer=pydoc.plaintext)
    assert "gaussian(image: Field, *, sigma: float | tuple[float, ...] = 1.0, size: int" in text
    assert ops.gaussian.summary in text
    assert "sigma : float | tuple[float, ...], at least 0" in text
    assert ops.gaussian.params["sigma"].doc.text in text
    assert "ctx" not in inspect.signature(ops.gaussian).parameters


def test_no_export_is_hidden_by_a_module_or_hides_a_builtin():
    for name in dir(gfflow):
        assert inspect.ismodule(getattr(gfflow, name)) == (name in ("ops", "testing"))
    assert not {"input", "open"} & set(gfflow.__all__)
