"""Files and results as layers. None of this needs napari."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile

import gfflow
from gfflow.core.spec import Spec
from gfflow.core.value_text import parse_value, value_text
from gfflow.io.opening import ReadOptions
from gfflow.io.source import Values
from gfflow.viewer import layers
from gfflow.viewer.placement import Placement
from gfflow.viewer.reader import get_reader, read
from reading import counted


def test_ome_zarr_has_its_channels_pyramid_and_labels(tmp_path, rng):
    path = str(tmp_path / "a.ome.zarr")
    image = gfflow.open(rng.random((2, 300, 280), "float32"), axes="cyx", spacing="0.5,0.25um")
    image = image.assign_coords(c=["DAPI", "GFP"], x=image.x.copy(data=image.x + 7))
    cells = (image.isel(c=0, drop=True) > 0.5).astype("uint8").assign_attrs(kind="labels")
    gfflow.save(image.to_dataset().assign(cells=cells), path)
    dapi, gfp, labels = get_reader(path)(path)
    assert [gfp.arguments["name"], labels.type] == ["a.ome.zarr GFP", "labels"]
    assert dapi.arguments["colormap"] != gfp.arguments["colormap"]
    for layer, array in ((gfp, image[1]), (labels, cells)):
        assert [level.shape for level in layer.data][:2] == [(300, 280), (300, 140)]
        np.testing.assert_array_equal(layer.data[0].compute(), array)
        place = [layer.arguments[key] for key in ("scale", "translate", "units")]
        assert place == [(0.5, 0.25), (0, 7), ("micrometer",) * 2]
    np.testing.assert_allclose(gfp.data[1], image[1].coarsen(x=2).mean(), rtol=1e-6)


@pytest.mark.parametrize("is_rgb", [False, True])
def test_the_levels_of_a_tiff_pyramid(tmp_path, rng, is_rgb):
    image = rng.integers(0, 255, (64, 96, 3) if is_rgb else (2, 64, 96), "uint8")
    small = 255 - (image[::2, ::2] if is_rgb else image[:, ::2, ::2])
    how = {"tile": (16, 16), "photometric": "rgb" if is_rgb else "minisblack"}
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        file.write(image, subifds=1, metadata={"axes": "YXS" if is_rgb else "CYX"}, **how)
        file.write(small, subfiletype=1, **how)
    [layer] = read(str(path), ReadOptions(channel=None if is_rgb else 1))
    assert layer.arguments["rgb"] == is_rgb
    for level, expected in zip(layer.data, (image, small), strict=True):
        np.testing.assert_array_equal(level, expected if is_rgb else expected[1])


@pytest.mark.filterwarnings("ignore:.*spacing")
@pytest.mark.parametrize("name", ["a.ims", "bdv.h5"])
def test_the_levels_of_a_pyramid_in_hdf5(tmp_path, name):
    levels = [counted(3, 8, 12), counted(3, 4, 6) + 9]
    with h5py.File(tmp_path / name, "w") as file:
        for k, level in enumerate(levels):
            if name == "a.ims":
                group = file.create_group(f"DataSet/ResolutionLevel {k}/TimePoint 0/Channel 0")
                group["Data"] = level
                for dim, length in zip("ZYX", level.shape, strict=True):
                    group.attrs[f"ImageSize{dim}"] = np.frombuffer(b"%d" % length, "S1")
            else:
                file[f"t00000/s00/{k}/cells"] = level
        if name == "bdv.h5":
            file["s00/resolutions"] = [[1.0, 1, 1], [2, 2, 1]]
    [layer] = read(str(tmp_path / name), ReadOptions())
    for found, expected in zip(layer.data, levels, strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_huge_file_is_not_read_and_gets_a_pyramid(tmp_path):
    np.lib.format.open_memmap(path := tmp_path / "a.npy", "w+", "u1", (20_000, 9000))[16, 32] = 7
    [layer] = read(str(path), ReadOptions())
    assert [level.shape[0] for level in layer.data] == [20_000, 10_000, 5000, 2500, 1250]
    assert layer.data[4][1, 2].compute() == 7


def test_all_images_of_a_file_open_and_other_files_are_left_to_others(tmp_path):
    np.savez(path := tmp_path / "a.npz", first=counted(4, 5), second=counted(4, 5) > 3)
    found = [(each.type, each.arguments["visible"]) for each in get_reader(path)(path)]
    assert found == [("image", True), ("labels", False)]
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    assert get_reader(str(tmp_path / "a.csv")) is get_reader([path, path]) is None


def test_a_colour_result_covers_its_image_and_keeps_its_colours():
    grid = gfflow.Grid(tuple("cyx"), (3, 1, 2), channels=("red", "green", "blue"))
    colours = np.arange(6.0).reshape(grid.shape)
    found = layers.result_layers("a", Spec("image", grid), colours, Placement.of(grid))
    assert {layer.arguments["contrast_limits"] for layer in found} == {(0, 5)}
    assert [layer.arguments["blending"] == "additive" for layer in found] == [False, True, True]


MOVIE = gfflow.Grid(tuple("tzyx"), (2, 4, 5, 6), (2, 0.5, 0.5), (10, 20, 30), "mm", time_step=3)


def test_a_projection_and_an_image_in_another_unit_keep_their_place():
    grid = replace(MOVIE, dims=tuple("tzx"), shape=(2, 4, 3), unit="cm")
    grid = replace(grid, spacing=(0.2, 0.05, 0.1), origin=(1, 2, 3.025))
    [layer] = layers.result_layers("a", Spec("image", grid), counted(2, 4, 3), Placement.of(MOVIE))
    assert layer.data.shape == (2, 4, 1, 3)
    np.testing.assert_allclose(layer.arguments["scale"], (3, 2, 0.5, 1))
    np.testing.assert_allclose(layer.arguments["translate"], (0, 10, 20, 30.25))


def test_a_result_with_turned_axes_covers_its_image():
    swapped = MOVIE.with_affine(MOVIE.affine[:, [1, 0, 2, 3]])
    how = Placement.of(MOVIE).placed(swapped).arguments()
    world = how["affine"] @ [*np.multiply(how["scale"], (1, 1, 2, 4)), 1]
    np.testing.assert_allclose(world, (3, 12, 22, 31, 1))


def test_points_and_lines_belong_to_their_time_point():
    tables = [
        {"x": [30.5], "y": [21.0], "z": [12.0]},
        {"x": [31, np.nan], "y": [20, 0], "z": [10, 0]},
    ]
    spec, frame = Spec("table", MOVIE), Placement.of(MOVIE)
    [points] = layers.result_layers("a", spec, Values(spec, tables), frame)
    np.testing.assert_allclose(points.data, [[0, 1, 2, 1], [1, 0, 0, 2]], atol=1e-9)
    assert points.arguments["features"]["t"].tolist() == [0, 1]
    line = gfflow.Mesh(np.array([[30.0, 20, 10], [31, 20, 10]]), np.array([[0, 1]]))
    spec = Spec("mesh", MOVIE)
    [lines] = layers.result_layers("a", spec, Values(spec, [line, line]), frame)
    np.testing.assert_allclose(lines.data[1], [[1, 0, 0, 0], [0, 0, 0, 2]], atol=1e-9)


@pytest.mark.parametrize("value", ["auto", "1.5um", "3", "a,b", "", " a", "a b=c", None, [1, "x"]])
def test_a_field_gives_back_the_value_that_it_shows(value):
    assert parse_value(value_text(value)) == value
