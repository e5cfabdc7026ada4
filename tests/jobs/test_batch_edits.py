"""A batch after an edit to an op, or an upgrade."""

import json
from pathlib import Path

import numpy as np
import pytest

import gfflow
from support import one_op

BATCH = "batch edited.json a.npy -o out/{name}.npy --plugin edited.py --no-cache".split()
PLUGIN = """import gfflow  # {}
@gfflow.local()
def _inner(image: gfflow.Image) -> gfflow.Image: return image + {}
@gfflow.composite()
def toy_batched(image: gfflow.Image) -> gfflow.Image: return _inner(image)
"""


@pytest.fixture
def batch(here, cli):
    def run(formula, *flags, comment=""):
        Path("edited.py").write_text(PLUGIN.format(comment, formula))
        gfflow.node.registry.load_plugin("edited.py")
        Path("edited.json").write_text(json.dumps(one_op("toy_batched", {"image": "image"})))
        _, out, err = cli(*BATCH, *flags)
        return out.splitlines()[-1], err

    return run


def test_an_output_of_older_code_is_neither_skipped_nor_replaced_without_overwrite(batch):
    batch(2)
    assert batch(2, comment="only a comment")[0] == "0 done, 1 skipped, 0 failed"
    summary, err = batch(3)
    assert summary == "0 done, 0 skipped, 1 failed" and "an op has been edited" in err
    assert np.load("out/a.npy").max() == 2
    batch(3, "--overwrite")
    assert np.load("out/a.npy").max() == 3


def test_an_upgrade_or_a_doubt_skips_with_a_note(batch, monkeypatch):
    batch(2)
    monkeypatch.setattr(gfflow, "__version__", "99", raising=False)
    summary, err = batch(2)
    assert "1 skipped" in summary and "Other versions" in err
    batch("eval('2')", "--overwrite")
    summary, err = batch("eval('2')")
    assert "1 skipped" in summary and "An edit may have gone unnoticed" in err


def test_a_receipt_of_release_0_1_0_is_read(here, cli):
    nodes = {"a": {"op": "median", "in": {"image": "image"}}}
    nodes["b"] = {"op": "normalize", "in": {"image": "a"}}
    graph = {"gfflow": 1, "inputs": {"image": "image"}, "nodes": nodes, "outputs": {"b": "b"}}
    Path("old.json").write_text(json.dumps(graph))
    Path("out/.gfflow-batch").mkdir(parents=True)
    Path("out/a.npy").touch()
    receipt = {"gfflow_receipt": 1, "made_by": "031c604c47284a03050fa47601104059", "values": {}}
    Path("out/.gfflow-batch/ded0a4ad2cc25960310e1aaf5d24bccf.json").write_text(json.dumps(receipt))
    command = "batch old.json a.npy -o out/{name}.npy".split()
    assert cli(*command)[1].endswith("0 done, 1 skipped, 0 failed\n")
    np.save("a.npy", np.ones((6, 8), "float32"))
    assert cli(*command)[1].endswith("0 done, 0 skipped, 1 failed\n")
