import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gfflow
from gfflow import Mask, Mesh, Table


@gfflow.reduction(merge=lambda a, b: a)
def toy_set_rows(mask: Mask) -> Table:
    return {"row": np.flatnonzero(mask.any(1)), "name": np.array(["a", "=b"])[: mask.any(1).sum()]}


@gfflow.reduction(merge=lambda a, b: a)
def toy_one_line(mask: Mask) -> Mesh:
    return Mesh(np.eye(3)[:2] * mask.sum(), np.array([[0, 1]]))


MASK = xr.DataArray(np.zeros((2, 4, 5), bool), dims=("t", "y", "x"))
MASK[0, 1:3, 2] = MASK[1, 3, 0] = True
GRAPH = gfflow.build(
    same=(given := gfflow.input("mask", "mask")),
    table=toy_set_rows(given),
    line=toy_one_line(given),
)
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("how", ["run", "lazy"])
def test_to_zarr_stores_what_save_does(tmp_path, how):
    result = getattr(GRAPH, how)(MASK)
    result.to_zarr(tmp_path / "a.zarr")
    gfflow.save(result, tmp_path / "b.zarr")
    stored, saved = (xr.open_zarr(tmp_path / name) for name in ("a.zarr", "b.zarr"))
    assert stored["table_row_"].values.tolist() == [1, 2, 3]
    assert stored["table_name"].values.tolist() == ["a", "=b", "a"]
    assert stored["line_vertices"].values.max(1).tolist() == [2, 2, 1, 1]
    assert set(stored) == set(saved)
    for name in saved:
        assert stored[name].values.tolist() == saved[name].values.tolist()
    np.testing.assert_array_equal(gfflow.open(tmp_path / "a.zarr"), MASK)
    assert isinstance(result["table"].compute().item(), pd.DataFrame)


def test_a_part_of_a_result_is_stored_too(tmp_path):
    result = pickle.loads(pickle.dumps(GRAPH.run(MASK)))
    for number, part in enumerate([result["table"], result.table, result[["table"]].compute()]):
        part.to_zarr(tmp_path / f"{number}.zarr")
        assert xr.open_zarr(tmp_path / f"{number}.zarr")["table_t"].values.tolist() == [0, 0, 1]
    result.isel(t=1).to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc")["line_vertices"].values.max() == 1
    assert type(result["same"]) is xr.DataArray
    with pytest.raises(gfflow.InputError, match=r"gfflow\.save"):
        result.expand_dims(case=2).to_zarr(tmp_path / "b.zarr")


@pytest.mark.parametrize("how", ["run", "lazy"])
@pytest.mark.parametrize("method", ["to_pandas", "to_dataframe"])
def test_a_table_is_one_call_away_from_its_data_frame(how, method):
    result = getattr(GRAPH, how)(MASK)
    expected = GRAPH.run(MASK)["table"].item()
    assert expected["t"].tolist() == [0, 0, 1]
    pd.testing.assert_frame_equal(getattr(result["table"], method)(), expected)
    pd.testing.assert_frame_equal(getattr(result.table, method)(), expected)
    assert ("<td>=b</td>" in result["table"]._repr_html_()) == (how == "run")
