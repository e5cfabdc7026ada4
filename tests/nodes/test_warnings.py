"""The warnings of standard ops come with every result, however it is made."""

import warnings

import numpy as np
import pytest

import gfflow
from gfflow import ops
from support import one_op, run_op, statuses

RAMP = np.arange(48, dtype="float32").reshape(6, 8)
ZEROS = np.zeros_like(RAMP)
MASK = (RAMP % 8 < 3) * np.uint8(255)
LABELS = (RAMP // 16).astype("uint8")
NARROW = RAMP.astype("int64")
WIDE = NARROW << 40

CASES = {
    "watershed": ({"image": WIDE, "markers": LABELS}, NARROW, "rounded to float32"),
    "markers": ({"image": WIDE}, NARROW, "rounded to float32"),
    "measure": ({"labels": MASK}, LABELS, "only label is 255"),
    "clear_border": ({"labels": MASK}, LABELS, "only label is 255"),
    "keep_largest": ({"labels": MASK}, LABELS, "only label is 255"),
    "pearson_corr_coeff": ({"image": ZEROS, "other": RAMP}, RAMP, "is constant"),
    "manders_coloc_coeff": ({"image": ZEROS, "other": MASK > 0}, RAMP, "is 0 throughout"),
    "manders_overlap_coeff": ({"image": ZEROS, "other": RAMP}, RAMP, "is 0 throughout"),
}
"""By op: inputs that it warns of, a first input that it does not warn of, and what it says."""


@pytest.mark.parametrize("op", CASES)
def test_a_warning_comes_on_the_first_run_and_from_the_cache(op, tmp_path):
    inputs, _, text = CASES[op]
    for status in ("computed", "cached"):
        with pytest.warns(gfflow.GfflowWarning, match=text) as caught:
            result = run_op(op, inputs, cache=tmp_path, chunks=4)
        assert statuses(result) == {"it": status}
        assert len(caught) == 1


@pytest.mark.parametrize("op", CASES)
def test_each_direct_call_warns_of_its_own_input(op):
    inputs, harmless, text = CASES[op]
    first, *others = inputs.values()
    for _ in range(2):
        with pytest.warns(gfflow.GfflowWarning, match=text):
            getattr(ops, op)(first, *others)
        with warnings.catch_warnings(action="error"):
            getattr(ops, op)(harmless, *others)


@pytest.mark.parametrize("op", CASES)
def test_a_lazy_result_warns_when_it_is_computed(op):
    inputs, _, text = CASES[op]
    ports = {name: getattr(ops, op).inputs[name].port_type for name in inputs}
    with pytest.warns(gfflow.GfflowWarning, match=text):
        gfflow.load(one_op(op, ports)).lazy(inputs).compute()


def test_a_model_warns_of_another_spacing_every_time(tmp_path):
    model = ops.classify_pixels.rules.examples[0]["model"]
    params = {"model": model, "exposure": "fixed"}
    for status in ("computed", "cached"):
        with pytest.warns(gfflow.GfflowWarning, match="has no spacing"):
            assert statuses(run_op("classify_pixels", RAMP, params, cache=tmp_path))["it"] == status
        with pytest.warns(gfflow.GfflowWarning, match="has no spacing"):
            ops.classify_pixels(RAMP, **params)


def test_the_ops_of_a_composite_do_not_silence_each_other():
    @gfflow.composite(hidden=True)
    def first_warns(image: gfflow.Image, other: gfflow.Image) -> gfflow.Scalar:
        found = ops.pearson_corr_coeff(image, other)
        ops.pearson_corr_coeff(other, other)
        return found

    with pytest.warns(gfflow.GfflowWarning, match="is constant"):
        first_warns(ZEROS, RAMP)


def test_an_op_warns_from_within_an_iteration(tmp_path):
    @gfflow.formula()
    def _text(value: gfflow.Scalar) -> gfflow.Scalar:
        return "too bright" if value > 0 else None

    @gfflow.iteration()
    def toy_wary(image: gfflow.Image, *, steps: int = 2) -> gfflow.Image:
        gfflow.note(warning=_text(ops.statistics(image).mean))
        return ops.add(image, value=1)

    for _ in ("computed", "cached"):
        with pytest.warns(gfflow.GfflowWarning, match="too bright"):
            assert run_op("toy_wary", np.ones((4, 4)), cache=tmp_path)["image"].max() == 3
