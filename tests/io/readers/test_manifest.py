"""Public files as users save them, against what established readers make of them."""

import csv
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from gfflow.core import boxes
from gfflow.io.opening import ReadOptions, open_source

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"
ROWS = []
if DATA.is_dir():
    with open(DATA / "MANIFEST.tsv", newline="") as file:
        ROWS = list(csv.DictReader(file, delimiter="\t"))

ULTRASOUND = {"JPGLosslessP14SV1_1s_1f_8b.dcm": 0.254767, "OBXXXX1A_rle_2frame.dcm": 0.262288}
"""The pixel sizes in mm of their calibrated regions, which the manifest does not list."""


def stated_spacing(text):
    """By axis, from such as "z 4 yx 0.8,0.8 micron" or "xyz(t) 2,2,3 mm"."""
    spacing = {}
    for axes, numbers in re.findall(r"([xyz()t]+) ([\d.,]+)", text.partition(";")[0]):
        spacing |= zip(re.sub("[()]", "", axes), map(float, numbers.split(",")), strict=False)
    if even := re.search(r"along normal ([\d.]+)$", text):
        spacing["z"] = float(even[1])
    return spacing


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["path"][-45:])
def test_a_public_file_opens_as_its_fields_reader_has_it(row, cli):
    code, out, err = cli("info", DATA / row["path"], "--json", "--stats")
    assert code == 0, err
    facts = json.loads(out)
    sizes = dict(zip(facts["dims"], facts["shape"], strict=True))
    stored = [sizes[letter] for letter in facts["stored_axes"].replace("s", "c")]
    expected = [int(n) for n in row["shape"].split("x")]
    assert stored == (expected[::-1] if row["reader"].startswith("nibabel") else expected)
    for name in ("min", "max", "mean"):
        assert facts[name] == pytest.approx(float(row[name]), rel=1e-6)
    spacing = facts["spacing"] | ({"t": facts["time"]["step"]} if facts["time"] else {})
    stated = stated_spacing(row["spacing"]) or dict.fromkeys(facts["spacing"], 1)
    if size := ULTRASOUND.get(Path(row["path"]).name):
        stated = {"y": size, "x": size}
    assert {dim: spacing[dim] for dim in stated} == pytest.approx(stated, rel=1e-5)
    patient = re.search("PatientName='([^']*)'", row["special"])
    for word in re.findall(r"\w{4,}", patient[1] if patient else ""):
        assert word not in out + err


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["path"][-45:])
def test_a_window_of_a_pickled_source_is_that_of_the_whole(row):
    source = open_source(DATA / row["path"], ReadOptions())
    whole = source.read(boxes.whole(source.spec.grid.shape))
    window = tuple(slice(n // 3, n - n // 4) for n in whole.shape)
    packed = pickle.dumps(source)
    assert len(packed) < 12_000
    np.testing.assert_array_equal(pickle.loads(packed).read(window), whole[window])
