"""A table says its unit, and NIfTI keeps the names of its spaces."""

import json

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gfflow
from gfflow import Context, Mask, Table
from gfflow.core.spec import Spec
from gfflow.io.source import Values
from gfflow.io.xarray.conversion import to_dataset
from placed import grid_of, source_at, write
from support import chain

COLUMNS = {"label": np.array([1, 2]), "size": np.array([0.5, 4.0])}


@pytest.mark.parametrize(
    ("changes", "unit"),
    [({}, "mm"), ({"unit": None}, "unknown"), ({"unit": None, "spacing": (1, 1, 1)}, "pixel")],
)
def test_a_table_of_lengths_ends_with_their_unit(tmp_path, changes, unit):
    table = Values(Spec("table", grid_of(**changes)), [COLUMNS])
    write({"cells": table}, *(tmp_path / f"a.{kind}" for kind in ("csv", "json", "h5", "zarr")))
    text = f"label,size,unit\n1,0.5,{unit}\n2,4.0,{unit}\n"
    assert (tmp_path / "a.csv").read_text() == text
    assert json.loads((tmp_path / "a.json").read_text())["cells"]["unit"] == [unit] * 2
    assert xr.open_zarr(tmp_path / "a.zarr")["cells_unit"].values.tolist() == [unit] * 2
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["cells/unit"].asstr()[...].tolist() == [unit] * 2
    variable = to_dataset({"cells": (table.spec, table)})["cells"]
    assert (list(variable.item()), variable.item().attrs) == (list(COLUMNS), {"unit": unit})
    for data in (variable, variable.item()):
        gfflow.save(data, tmp_path / "b.csv", overwrite=True)
        assert (tmp_path / "b.csv").read_text() == text


def test_other_tables_get_no_unit(tmp_path):
    write({"bins": Values(Spec("table", grid_of()), [{"count": np.ones(2)}])}, tmp_path / "a.csv")
    gfflow.save(COLUMNS, tmp_path / "b.csv")
    assert list(pd.read_csv(tmp_path / "a.csv")) == ["count"]
    assert list(pd.read_csv(tmp_path / "b.csv")) == list(COLUMNS)


def test_a_run_gives_its_table_the_unit_of_its_input(tmp_path):
    image = nibabel.Nifti1Image(np.ones((4, 5, 6), "f4"), np.diag([2, 2, 2, 1]))
    image.header.set_xyzt_units("micron")
    nibabel.save(image, tmp_path / "a.nii")
    chain("profile").run(tmp_path / "a.nii", to=tmp_path / "a.csv", cache=None)
    assert set(pd.read_csv(tmp_path / "a.csv")["unit"]) == {"um"}


@pytest.mark.parametrize(
    ("column", "has_unit"),
    [
        *((name, True) for name in ("Area", "MajorAxisLength", "cell volume", "X")),
        *((name, False) for name in ("area_px", "Area (um2)", "volume_ml", "area_fraction")),
    ],
)
def test_the_names_that_users_give_to_lengths(tmp_path, column, has_unit):
    write({"own": Values(Spec("table", grid_of()), [{column: np.ones(2)}])}, tmp_path / "a.csv")
    assert ("unit" in pd.read_csv(tmp_path / "a.csv")) == has_unit


@gfflow.per_object()
def counted_area(mask: Mask) -> Table:
    return {"area": mask.sum()}


@gfflow.per_object()
def scaled_area(mask: Mask, *, ctx: Context) -> Table:
    return {"area": mask.sum() * np.prod(ctx.spacing)}


@pytest.mark.parametrize(
    ("op", "area", "unit"), [(counted_area, 6, "unknown"), (scaled_area, 1.5, "um")]
)
def test_an_op_that_never_sees_the_spacing_does_not_measure_in_its_unit(op, area, unit):
    grid = gfflow.Grid(("y", "x"), (2, 3), (1, 0.5, 0.5), unit="um")
    graph = gfflow.build(table=op(gfflow.input("labels", "labels")))
    table = graph.run(source_at(np.ones((2, 3), "u1"), grid), cache=None)["table"].item()
    assert (table["area"][0], table.attrs["unit"]) == (area, unit)


MNI = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1.0]])
SCANNER = np.array([[0, 2, 0, 5], [2, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1.0]])


@pytest.mark.parametrize(
    ("codes", "qform"),
    [((4, 4), MNI), ((2, 0), MNI), ((0, 3), MNI), ((4, 1), SCANNER), ((0, 0), MNI)],
)
@pytest.mark.filterwarnings("ignore:The header")
def test_nifti_keeps_its_spaces(tmp_path, codes, qform):
    image = nibabel.Nifti1Image(np.ones((4, 5, 6), "f4"), None)
    image.set_qform(qform, codes[1])
    image.set_sform(MNI, codes[0])
    nibabel.save(image, path := tmp_path / "a.nii")
    chain("negate").run(path, to=tmp_path / "run.nii", cache=None)
    gfflow.save(gfflow.open(path), tmp_path / "a.zarr")
    gfflow.save(gfflow.open(tmp_path / "a.zarr"), tmp_path / "stored.nii")
    gfflow.save(gfflow.open(path)[2:], tmp_path / "cut.nii")
    for name, skipped in {"run": 0, "stored": 0, "cut": 2}.items():
        if skipped and not any(codes):
            continue
        header = nibabel.load(tmp_path / f"{name}.nii").header
        shift = nibabel.affines.from_matvec(np.eye(3), [0, 0, skipped])
        assert (header["sform_code"], header["qform_code"]) == codes
        assert header.get_zooms() == (2, 2, 3)
        if codes[0]:
            np.testing.assert_allclose(header.get_sform(), MNI @ shift, atol=1e-5)
        if codes[1]:
            np.testing.assert_allclose(header.get_qform(), qform @ shift, atol=1e-3)
