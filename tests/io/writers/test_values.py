"""Scalars, tables, meshes and contours."""

import csv
import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gfflow
from gfflow.core.spec import Spec
from gfflow.io.source import Values
from gfflow.io.xarray.conversion import to_dataset
from placed import grid_of, write

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]]) * 2 + 0.1
TETRAHEDRON = gfflow.Mesh(CORNERS, np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]))


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_text_that_looks_like_a_formula_stays_text(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", " =d", "\te", 'é,"\n']
    gfflow.save({"=name": names, "value": -np.arange(7)}, tmp_path / "a.csv")
    header, *body = rows(tmp_path / "a.csv")
    assert header == ["'=name", "value"]
    assert [row[0] for row in body] == [f"'{name}" for name in names[:-1]] + names[-1:]
    assert body[1][1] == "-1"


def test_numbers_survive_csv(tmp_path, rng):
    frame = pd.DataFrame({"a": rng.random(3), "b": [2**60 + 1] * 3, "c": [np.nan, np.inf, 1]})
    gfflow.save(frame, tmp_path / "a.csv")
    a, b, c = zip(*rows(tmp_path / "a.csv")[1:], strict=True)
    assert list(map(float, a)) == list(frame["a"]) and int(b[0]) == 2**60 + 1
    assert c == ("", "inf", "1.0")


def test_time_points_and_channels_lead(tmp_path):
    items = [{"n": np.arange(count)} for count in (2, 0, 0, 0, 0, 1)]
    table = Values(Spec("table", grid_of("tcyx")), items)
    write({"table": table}, tmp_path / "a.csv", tmp_path / "a.json", tmp_path / "a.h5")
    gfflow.save(to_dataset({"table": (table.spec, table)})["table"], tmp_path / "b.csv")
    expected = [list("tcn"), list("000"), list("001"), list("210")]
    assert rows(tmp_path / "a.csv") == rows(tmp_path / "b.csv") == expected
    columns = {"t": [0, 0, 2], "c": [0, 0, 1], "n": [0, 1, 0]}
    assert json.loads((tmp_path / "a.json").read_text()) == {"gfflow_values": 1, "table": columns}
    with h5py.File(tmp_path / "a.h5") as file:
        assert {name: column[...].tolist() for name, column in file["table"].items()} == columns


def test_scalars(tmp_path):
    psnr = xr.DataArray([1.5, np.inf], dims="c", name="psnr")
    for name in ("a.csv", "a.json"):
        gfflow.save(psnr, tmp_path / name)
    assert rows(tmp_path / "a.csv") == [["c", "psnr"], ["0", "1.5"], ["1", "inf"]]
    assert json.loads((tmp_path / "a.json").read_text())["psnr"] == [1.5, "inf"]


def test_a_dataset_needs_a_format_that_holds_it(tmp_path):
    dataset = xr.Dataset({"a": (("y", "x"), np.ones((2, 2))), "b": 1.0})
    with pytest.raises(gfflow.InputError, match=r'Pick one, as dataset\["a"\]'):
        gfflow.save(dataset, tmp_path / "a.tif")


def read_ply(path):
    """The properties of each element, as the header declares them."""
    header, body = path.read_bytes().split(b"end_header\n")
    fields, counts, elements = {}, {}, {}
    for words in map(str.split, header.decode().splitlines()):
        if words[0] == "element":
            fields[words[1]], counts[words[1]] = (own := []), int(words[2])
        elif words[:4] == ["property", "list", "uchar", "int"]:
            own += [("count", "u1"), (words[4], "<i4", 3)]
        elif words[0] == "property":
            own.append((words[2], {"double": "<f8", "int": "<i4"}[words[1]]))
    for name, count in counts.items():
        elements[name] = np.frombuffer(body, fields[name], count)
        body = body[elements[name].nbytes :]
    assert not body
    return elements


def test_ply_holds_a_mesh_for_each_channel(tmp_path):
    write(Values(Spec("mesh", grid_of("czyx")), [TETRAHEDRON] * 2), tmp_path / "a.ply")
    found = read_ply(tmp_path / "a.ply")
    assert found["vertex"].tolist() == [(*corner, c) for c in (0, 1) for corner in CORNERS]
    faces = found["face"]["vertex_indices"]
    np.testing.assert_array_equal(faces, [*TETRAHEDRON.faces, *TETRAHEDRON.faces + 4])


def test_stl_faces_outwards(tmp_path):
    gfflow.save(TETRAHEDRON, tmp_path / "a.stl")
    data = (tmp_path / "a.stl").read_bytes()
    assert int.from_bytes(data[80:84], "little") == 4 and not data.startswith(b"solid")
    numbers = np.frombuffer(data[84:], [("f", "<f4", (4, 3)), ("", "<u2")])["f"]
    np.testing.assert_allclose(numbers[:, 1:], CORNERS[TETRAHEDRON.faces], 1e-6)
    np.testing.assert_allclose(numbers[:, 0], [*-np.eye(3)[::-1], [3**-0.5] * 3], 1e-6)


@pytest.mark.parametrize("height", [0, 5])
def test_segments_are_chained_into_lines(tmp_path, height):
    vertices = np.column_stack([np.arange(7.0), np.arange(7.0) ** 2, np.full(7, height)])
    mesh = gfflow.Mesh(vertices, np.array([[5, 6], [1, 2], [3, 4], [0, 1], [2, 0], [4, 5]]))
    gfflow.save(mesh, tmp_path / "a.geojson")
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    points = vertices[:, : 3 if height else 2]
    lines = [(f["geometry"]["coordinates"], f["properties"]["closed"]) for f in features]
    assert lines == [(points[3:].tolist(), False), (points[[1, 2, 0, 1]].tolist(), True)]
    gfflow.save(mesh, tmp_path / "a.ply")
    assert read_ply(tmp_path / "a.ply")["edge"].tolist() == list(map(tuple, mesh.faces))


def test_empty_meshes(tmp_path):
    lines, surface = (gfflow.Mesh(np.zeros((0, 3)), np.zeros((0, n), int)) for n in (2, 3))
    gfflow.save(lines, tmp_path / "a.geojson")
    for name in ("a.ply", "a.stl", "a.zarr", "a.h5"):
        gfflow.save(surface, tmp_path / name)
    assert json.loads((tmp_path / "a.geojson").read_text())["features"] == []
    assert len(read_ply(tmp_path / "a.ply")["face"]) == 0
    assert (tmp_path / "a.stl").stat().st_size == 84
    assert xr.open_zarr(tmp_path / "a.zarr")["mesh_vertices"].shape == (0, 3)
