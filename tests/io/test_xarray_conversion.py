import json
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gfflow
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io import spec_text
from gfflow.io.source import Values
from gfflow.io.xarray.conversion import in_order, spec_of, to_dataset
from placed import grid_of, labelled, rgb_grid, source_of
from support import chain


@pytest.mark.parametrize("dims", ["tczyx", "yx", "zx", "cyx"])
@pytest.mark.parametrize("kind", ["image", "mask", "labels", "vector", "tensor"])
def test_a_spec_survives(dims, kind):
    source = source_of(grid_of(dims), kind, staggered=kind == "vector")
    spec = source.spec
    assert spec_of(labelled(source)) == spec
    attrs = json.loads(json.dumps(spec_text.to_attrs(spec)))
    assert spec_text.from_attrs(attrs, spec.shape, spec.dtype) == spec


def test_spacing_is_exact(rng):
    for _ in range(30):
        spacing, origin = 10 ** rng.uniform(-4, 2, 3), rng.normal(0, 1000, 3)
        grid = grid_of(shape=(1, 2, 40), spacing=spacing, origin=origin)
        array = labelled(source_of(grid))
        assert spec_of(array).grid == grid
        assert spec_of(array[..., 5::3]).grid.spacing == (*spacing[:2], 3 * spacing[2])


def test_slicing_flipping_and_transposing_keep_the_place():
    source = source_of()
    array = labelled(source).isel(z=3, y=slice(None, 0, -2), x=slice(2, None)).T
    grid = spec_of(array).grid
    assert grid.dims == ("y", "x")
    np.testing.assert_array_equal(in_order(array), source.array[3, 1::2, 2:])
    np.testing.assert_allclose(
        grid.positions(np.array([[0, 0], [2, 5]])),
        source.spec.grid.positions(np.array([[3, 1, 2], [3, 5, 7]])),
    )


def test_arithmetic_keeps_direction_and_unit():
    source = source_of(kind="vector", staggered=True)
    with xr.set_options(keep_attrs=False):
        assert spec_of(labelled(source) * 2 + 1) == source.spec
    projection = labelled(source_of()).max("z")
    np.testing.assert_allclose(spec_of(projection).grid.direction, source.spec.grid.direction)
    assert spec_of(labelled(source_of(kind="labels")) / 2).port_type == "image"


def test_a_slice_of_a_field_keeps_its_own_components():
    source = source_of(kind="tensor")
    np.testing.assert_array_equal(
        in_order(labelled(source).isel(y=2)), source.array[::2, ::2, :, 2]
    )
    assert spec_of(labelled(source).isel(component=0)).port_type == "vector"
    with pytest.raises(gfflow.InputError, match="needs 3 components"):
        in_order(labelled(source).isel(component=[0, 1]))


def test_the_arrays_of_other_programs():
    times = pd.date_range("2001-02-03", periods=2, freq="1min")
    coords = {"time": times, "Y": np.arange(50, dtype="f4") * np.float32(0.3), "X": [2, 4, 6]}
    array = xr.DataArray(np.zeros((3, 50, 2)), coords, ("X", "Y", "time"))
    assert spec_of(array).grid == Grid(
        ("t", "y", "x"), (2, 50, 3), (1, 0.3, 2), (0, 0, 2), time_step=60, time_unit="s"
    )
    assert spec_of(xr.DataArray(np.zeros((2, 4, 5))), "vector").shape == (2, 4, 5)
    assert in_order(xr.DataArray(np.zeros((4, 5, 3))), axes="yxc").shape == (3, 4, 5)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda a: a.isel(x=[0, 1, 3]), r'along "x" are not evenly spaced.*\.interp'),
        (lambda a: a.isel(x=[1, 1]), "not evenly spaced"),
        (lambda a: a.rename(x="lon"), r"'lon'\) are not those of an image.*\.rename"),
        (lambda a: a[:0], "is empty"),
        (lambda a: a.assign_coords(x=a.x.assign_attrs(units="um")), "different units: mm, um"),
    ],
)
def test_refusals(spoil, words):
    with pytest.raises(gfflow.InputError, match=words):
        spec_of(spoil(labelled(source_of())))


def test_results_on_different_grids_are_not_aligned():
    sources = {
        "whole": source_of(grid_of("czyx")),
        "moved": source_of(grid_of("czyx", origin=(0, 0, 0))),
        "slice": source_of(rgb_grid()),
        "other": source_of(grid_of("cyx", origin=(9, 9, 9), channels=None)),
        "x": source_of(Grid(("y", "x"), (3, 4))),
    }
    dataset = to_dataset({name: (s.spec, s.array) for name, s in sources.items()})
    for name, source in sources.items():
        assert spec_of(dataset[name]) == source.spec
        np.testing.assert_array_equal(dataset[name].values, source.array, strict=True)


def test_a_result_lines_up_with_its_input():
    image = labelled(source_of(grid_of("tczyx")))[:, :, 1::2, 3:, ::-1].T
    result = chain(("gaussian", {"sigma": 0})).run(image, cache=None)["out"]
    xr.testing.assert_allclose(result, in_order(image))
    assert (result - image).size == image.size
    plain = xr.DataArray(np.ones((30, 9)), {"y": np.linspace(0.1, 7, 30, dtype="f4")}, ("y", "x"))
    assert (chain(("crop", {"start": 3})).lazy(plain)["out"] - plain[:, 3:]).shape == (27, 6)


@pytest.mark.parametrize("wrap", [lambda values: values, lambda v: dask.delayed(lambda: v)()])
def test_scalars_tables_and_meshes(wrap):
    mesh, grid = gfflow.Mesh(np.eye(3), np.array([[0, 1, 2]])), grid_of("cyx")
    items = {"scalar": [1.5, 2], "table": [{"n": np.array([7])}] * 2, "mesh": [mesh] * 2}
    values = {kind: Values(Spec(kind, grid), each) for kind, each in items.items()}
    dataset = to_dataset({kind: (v.spec, wrap(v)) for kind, v in values.items()}).compute()
    assert dataset["scalar"].sel(c="DAPI") == 1.5
    assert dataset["table"].item().to_dict("list") == {"c": [0, 1], "n": [7, 7]}
    assert dataset["mesh"].dims == ("c",) and dataset["mesh"][1].item() is mesh


def test_stored_attributes_that_do_not_apply():
    spec = Spec("image", replace(grid_of(), unit=None))
    attrs = spec_text.to_attrs(spec)
    assert spec_text.from_attrs(attrs, (1, 2, 3), spec.dtype) is None
    later = attrs[spec_text.KEY].replace('"version": 1', '"version": 2')
    for text, words in ((later, "later gfflow"), ("{}", "damaged"), ("[", "damaged")):
        with pytest.raises(gfflow.InputError, match=f"a.h5.*{words}"):
            spec_text.from_attrs({spec_text.KEY: text}, spec.shape, spec.dtype, "a.h5")
