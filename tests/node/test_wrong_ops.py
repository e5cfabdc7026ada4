"""Ops that are declared wrongly, or do what they should not."""

import numpy as np
import pytest

import gfflow
import toy_ops
from gfflow import Array, Image, Labels, Mask, Scalar, Table
from gfflow.node.registry import load_plugin
from support import apply, chain

SAME = {"grid": lambda ctx: ctx.grid, "window": lambda ctx: ctx.box}


def declare(kind, body, gives=Image, takes=Image, **rules):
    def toy_faulty(image: takes) -> gives:
        return body(image)

    getattr(gfflow, kind)(**rules)(toy_faulty)


@pytest.mark.parametrize(
    ("kind", "gives", "rules", "words"),
    [
        ("local", Scalar, {}, "gives only arrays"),
        ("reduction", Image, {"merge": max}, "gives scalars, tables or meshes"),
        ("formula", Scalar, {}, "takes and gives no arrays"),
        ("local", Image, {"halo": lambda radius: radius}, 'halo= takes "radius", which is no'),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(kind, gives, rules, words):
    with pytest.raises(TypeError, match=f"toy_faulty: .*{words}"):
        declare(kind, abs, gives, **rules)


@pytest.mark.parametrize(
    ("kind", "body", "gives", "rules", "words"),
    [
        ("local", abs, Image, {"halo": lambda ctx: 1 // 0}, "failed to plan: ZeroDivisionError"),
        ("composite", lambda image: image + 1, Image, {}, "failed to plan: TypeError"),
        ("composite", toy_ops.toy_sum, Image, {}, "but gives a scalar"),
        ("remap", abs, Image, SAME | {"window": lambda ctx: ctx.box[1:]}, "for each axis"),
    ],
)
def test_a_fault_while_planning_names_the_node(kind, body, gives, rules, words):
    declare(kind, body, gives, **rules)
    with pytest.raises(gfflow.GraphError, match=rf"nodes\.it: .*{words}"):
        apply("toy_faulty", np.ones((4, 6)))


@pytest.mark.parametrize(
    ("kind", "body", "gives", "rules", "words"),
    [
        ("local", lambda image: None, Image, {}, "returned None"),
        ("local", lambda image: image * 1j, Image, {}, "returned complex"),
        ("local", lambda image: -image.astype(int), Labels, {}, "-1, which .* uint32 cannot"),
        ("local", lambda image: image / 2, Mask, {}, "0.5 for a mask"),
        ("local", lambda image: image.fill(0), Image, {}, "read-only"),
        ("remap", lambda image: image.fill(0), Array, SAME, "read-only"),
        ("remap", np.transpose, Array, SAME, r"the shape \(6, 4\), not \(4, 6\)"),
        ("reduction", lambda image: None, gfflow.Mesh, {"merge": max}, "not a gfflow.Mesh"),
        ("reduction", lambda image: {"a": [1], "b": []}, Table, {"merge": max}, "equal length"),
    ],
)
def test_a_wrong_result_names_the_node_and_harms_no_input(kind, body, gives, rules, words):
    declare(kind, body, gives, **rules)
    image = np.ones((4, 6), "float32")
    with pytest.raises(gfflow.RunError, match=rf"nodes\.it: .*{words}"):
        apply("toy_faulty", image)
    assert image.all()


@pytest.mark.parametrize("cache", [None, True])
def test_an_op_that_changes_a_table_changes_only_its_copy(cache):
    @gfflow.reduction(merge=max)
    def _table(image: Image) -> Table:
        return {"n": np.ones(1)}

    @gfflow.local()
    def _spoiling(image: Image, table: Table) -> Image:
        table["n"] += 1
        return image * table["n"]

    declare("composite", lambda image: _spoiling(image, _table(image)))
    image = np.ones((2, 4, 4))
    found = chain("toy_faulty", "toy_faulty").run(image, axes="cyx", cache=cache)["out"]
    np.testing.assert_array_equal(found, 4)


@pytest.mark.parametrize(("line", "words"), [("def f(:", "SyntaxError"), ("nothing", "NameError")])
def test_a_plugin_that_does_not_load_gives_its_line(tmp_path, line, words):
    (tmp_path / "broken.py").write_text(f"import gfflow\n{line}\n")
    with pytest.raises(gfflow.InputError, match=rf"broken\.py, line 2: .* {words}: "):
        load_plugin(tmp_path / "broken.py")
