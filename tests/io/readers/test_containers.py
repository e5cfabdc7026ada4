"""The formats that are built on HDF5, zip files, old OME-Zarr, plates, and MGH."""

import json
import shutil
from pathlib import Path

import h5py
import nibabel
import numcodecs
import numpy as np
import pandas as pd
import pytest
import zarr

from reading import counted, cut, holds, opened, refusal, voxels
from support import chain

NIBABEL = Path(nibabel.__file__).parent / "tests/data"
RAS = np.diag([-1, -1, 1, 1])


def set_letters(node, **values):
    for name, value in values.items():
        node.attrs[name] = np.frombuffer(str(value).encode(), "S1")


@pytest.mark.parametrize(("seconds", "step"), [((1, 3.5, 6), 2.5), ((1, 2, 9), 1)])
def test_imaris_has_its_own_sizes_and_extents(tmp_path, seconds, step):
    array, path = counted(3, 2, 4, 6, 10), tmp_path / "a.ims"
    with h5py.File(path, "w") as file:
        for level, t, c in np.ndindex(2, 3, 2):
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            values = array[t, c, :, :: 1 + level, :: 1 + level]
            data = group.create_dataset("Data", (8, 16, 16), "u2", compression="gzip")
            data[tuple(map(slice, values.shape))] = values
            set_letters(group, **{f"ImageSize{d}": values.shape[k] for k, d in enumerate("ZYX")})
        extents = {"ExtMin0": 10, "ExtMax0": 15, "ExtMin1": 0, "ExtMax1": 3, "ExtMin2": -8}
        set_letters(file.create_group("DataSetInfo/Image"), Unit="nm", ExtMax2=0, **extents)
        for c, name in enumerate(("DAPI", "GFP")):
            set_letters(file.create_group(f"DataSetInfo/Channel {c}"), Name=name)
        times = {f"TimePoint{t + 1}": f"2020-01-01 00:00:{s:06.3f}" for t, s in enumerate(seconds)}
        set_letters(file.create_group("DataSetInfo/TimeInfo"), **times)
    source = holds(path, array, "tczyx")
    grid = source.spec.grid
    assert (grid.spacing, grid.origin, grid.unit) == ((2, 0.5, 0.5), (-7, 0.25, 10.25), "nm")
    assert (grid.channels, grid.time_step) == (("DAPI", "GFP"), step)
    assert ("uneven" in str(source.notes)) == (grid.time_unit is None) == (step == 1)
    assert holds(f"{path}::1", array[..., ::2, ::2]).spec.grid.spacing == (2, 1, 1)
    holds(f"{path}::DataSet/ResolutionLevel 0/TimePoint 2/Channel 1/Data", array[2, 1], "zyx")


def test_bigdataviewer_is_unsigned_and_has_its_spacing_in_xml(tmp_path):
    array, path, setups = counted(2, 4, 3, 4, 6) * 500, tmp_path / "a.h5", ""
    with h5py.File(path, "w") as file:
        for s in range(4):
            file[f"s{s:02}/resolutions"] = [[1.0, 1, 1], [2, 2, 1]]
            for t, level in np.ndindex(2, 2):
                cells = array[t, s, :, :: 1 + level, :: 1 + level].astype("i2")
                file[f"t{t:05}/s{s:02}/{level}/cells"] = cells
            setups += (
                f"<ViewSetup><id>{s}</id><voxelSize><unit>µm</unit><size>0.4 0.5 2</size>"
                f"</voxelSize><attributes><channel>{s % 2}</channel><tile>{s // 2}</tile>"
                "</attributes></ViewSetup>"
            )
    assert "spacing is not known" in holds(f"{path}::3", array[:, 3], "tzyx").notes[0]
    (tmp_path / "dataset.xml").write_text(
        '<?xml version="1.0"?>\n<SpimData><SequenceDescription><ImageLoader format="bdv.hdf5">'
        f"<hdf5>a.h5</hdf5></ImageLoader><ViewSetups>{setups}</ViewSetups></SequenceDescription>"
        "</SpimData>",
        "utf-8",
    )
    assert "holds 2 images" in refusal(path)
    for name in ("a.h5::1", "dataset.xml::tile 1"):
        grid = holds(f"{tmp_path}/{name}", array[:, 2:], "tczyx").spec.grid
        assert (grid.spacing, grid.unit) == ((2, 0.5, 0.4), "um")
    grid = holds(f"{path}::t00001/s02/1/cells", array[1, 2, :, ::2, ::2]).spec.grid
    assert (grid.spacing, grid.origin) == ((2, 1, 0.8), (0, 0.25, 0.2))


@pytest.mark.parametrize(("size", "has_note"), [("0.5 0.5 2", False), ("1 1 1", True)])
def test_a_registration_that_scales_unlike_the_voxel_size_is_pointed_out(tmp_path, size, has_note):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["s00/resolutions"], file["t00000/s00/0/cells"] = [[1.0, 1, 1]], counted(3, 4, 5)
    (tmp_path / "a.xml").write_text(
        "<SpimData><SequenceDescription><ImageLoader><hdf5>a.h5</hdf5></ImageLoader><ViewSetups>"
        f"<ViewSetup><id>0</id><voxelSize><unit>um</unit><size>{size}</size></voxelSize>"
        "</ViewSetup></ViewSetups></SequenceDescription><ViewRegistrations><ViewRegistration "
        'timepoint="0" setup="0"><ViewTransform><affine>1 0 0 0 0 1 0 0 0 0 4 0</affine>'
        "</ViewTransform></ViewRegistration></ViewRegistrations></SpimData>"
    )
    assert ("not applied" in str(opened(tmp_path / "a.xml").notes)) == has_note


@pytest.mark.parametrize(
    "name", ["small", "minc2_4d", "minc2_1_scale", "minc2-no-att", "minc2-4d-d"]
)
def test_minc_as_nibabel_reads_it(name):
    expected = nibabel.load(path := NIBABEL / f"{name}.mnc")
    source = opened(path)
    np.testing.assert_allclose(voxels(source), expected.get_fdata(), 1e-6, 1e-6)
    np.testing.assert_allclose(
        RAS @ source.spec.grid.affine, expected.affine[:, [2, 1, 0, 3]], atol=1e-9
    )


@pytest.mark.parametrize("suffix", ["mgh", "mgz"])
@pytest.mark.parametrize("shape", [(4, 5, 6), (4, 5, 6, 2)])
def test_mgh_as_nibabel_writes_it(tmp_path, suffix, shape):
    affine = np.array([[-1.2, 0, 0, 9], [0, 0, 3, -7], [0, -2, 0, 5], [0, 0, 0, 1]])
    image = nibabel.MGHImage(array := counted(*shape, dtype="int16"), affine)
    image.header["tr"] = 2500
    nibabel.save(image, path := tmp_path / f"a.{suffix}")
    source = holds(path, array.T)
    grid = source.spec.grid
    np.testing.assert_allclose(RAS @ grid.affine, affine, atol=1e-5)
    assert (grid.spacing, grid.unit, source.notes) == ((3, 2, 1.2), "mm", ())
    assert grid.time_step == (2.5 if len(shape) == 4 else 1)
    cut(path)
    assert "truncated" in refusal(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(tmp_path, save):
    array, path = counted(4, 5, 6), tmp_path / "a.npz"
    save(path, image=array, spacing=[1, 2, 3])
    holds(path, array, "zyx")
    save(path, image=array, turned=array.T, objects=np.array([[{}]]))
    assert "holds 3 arrays" in refusal(path)
    holds(f"{path}::turned", array.T)
    assert "never loaded" in refusal(f"{path}::objects")
    cut(path)
    assert "truncated" in refusal(path)


def test_a_changed_byte_in_a_compressed_npz_is_found(tmp_path, rng):
    np.savez_compressed(path := tmp_path / "a.npz", rng.integers(0, 256, (300, 300), "u1"))
    content = bytearray(path.read_bytes())
    content[60_000] ^= 1
    path.write_bytes(content)
    assert "corrupt" in refusal(path)


def ome_image(group, array, **multiscale):
    group.create_array("0", data=array, chunks=(*array.shape[:-1], 2))
    group.attrs["multiscales"] = [{"datasets": [{"path": "0"}], **multiscale}]


@pytest.mark.parametrize("filters", [None, [numcodecs.Delta("<u2")]])
def test_old_ome_zarr_does_not_say_that_its_chunks_are_nested(tmp_path, filters):
    array, path = counted(1, 2, 3, 8, 8), tmp_path / "a.zarr"
    levels = {"multiscales": [{"version": "0.2", "datasets": [{"path": "0"}, {"path": "1"}]}]}
    group = zarr.open_group(path, zarr_format=2, attributes=levels)
    how = {"chunks": (1, 1, 1, 4, 4), "chunk_key_encoding": {"name": "v2", "separator": "/"}}
    for name, values in {"0": array, "1": array[..., ::2, ::2]}.items():
        group.create_array(name, data=values, filters=filters, **how)
        metadata = json.loads((path / name / ".zarray").read_text())
        del metadata["dimension_separator"]
        (path / name / ".zarray").write_text(json.dumps(metadata))
    holds(path, array, "tczyx")
    holds(shutil.make_archive(path, "zip", path), array)
    assert holds(f"{path}::1", array[..., ::2, ::2]).spec.grid.spacing == (1, 2, 2)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("inside", [".", "a.zarr"])
def test_zipped_zarr(tmp_path, version, inside):
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=version)
    for name, array in (arrays := {"raw": counted(3, 4, 5), "deep/mask": counted(4, 5)}).items():
        group.create_array(name, data=array)
    root = tmp_path / ("a.zarr" if inside == "." else "")
    path = Path(shutil.make_archive(tmp_path / "b", "zip", root, inside))
    assert "holds 2 images" in refusal(path)
    for name, array in arrays.items():
        holds(f"{path}::{name}", array)
    cut(path)
    assert "truncated" in refusal(path)


AXES = [{"name": "C"}, *({"name": n, "type": "Space", "units": "Micrometers"} for n in "ijk")]


@pytest.mark.parametrize(
    "scale",
    [
        [{"type": "scale", "scale": [2, 0.5, 0.5]}],
        {"type": "Scale", "scale": [None, "2", "0.5", "0.5"]},
        [{"type": "sequence", "transformations": [{"scale": [0, 2, 0.5, 0.5]}]}],
    ],
)
def test_metadata_that_are_off_but_plain(tmp_path, scale):
    group = zarr.open_group(tmp_path / "a.zarr")
    group.create_array("0", data=(array := counted(2, 3, 4, 5)))
    levels = [{"path": "./0", "coordinateTransformations": scale}]
    group.attrs.update(multiscales={"axes": AXES, "datasets": levels}, omero=None)
    grid = holds(tmp_path / "a.zarr", array, "czyx").spec.grid
    assert (grid.spacing, grid.unit) == ((2, 0.5, 0.5), "um")


def test_info_lists_the_fields_of_a_plate_and_batch_runs_over_them(here, cli):
    wells = {"plate": {"wells": [{"path": "A/1"}, {"path": "B/2"}]}}
    plate, names = zarr.open_group("plate.zarr", attributes=wells), []
    for well in ("A/1", "B/2"):
        plate.create_group(well, attributes={"well": {"images": [{"path": "0"}, {"path": "1"}]}})
        for field in "01":
            names.append(f"{well}/{field}")
            ome_image(plate.create_group(names[-1]), np.full((3, 4), len(names), "f4"), axes="yx")
    code, out, _ = cli("info", "plate.zarr", "--json")
    assert (code, list(json.loads(out)["images"])) == (2, names)
    assert "\n  B/2/0" in refusal("plate.zarr::B/2")
    chain("negate").save("graph.json")
    assert cli("batch", "graph.json", "plate.zarr", "-o", "{name}.npy", "--table", "a.csv")[0] == 0
    assert list(pd.read_csv("a.csv")["input"]) == [f"plate.zarr::{name}" for name in names]
    assert cli("batch", "graph.json", "plate.zarr::B/*", "-o", "some/{name}/{series}.npy")[0] == 0
    assert sorted(path.name for path in Path("some/plate").glob("B*")) == ["B_2_0.npy", "B_2_1.npy"]
    expected = chain("negate").run(np.full((3, 4), 4, "f4"), cache=None)["out"]
    for path in ("plate_B_2_1.npy", "some/plate/B_2_1.npy"):
        np.testing.assert_array_equal(np.load(path), expected)
    assert "matches no image" in cli("batch", "graph.json", "plate.zarr::C*", "-o", "{name}.npy")[2]
