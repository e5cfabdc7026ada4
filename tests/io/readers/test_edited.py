"""Files that gfflow wrote, after another program has edited their headers."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile
import zarr

from placed import grid_of, in_turn, source_of, write
from reading import holds, opened

OME = ["a.ome.tif", "a.ome.zarr"]


def saved(path, source):
    write(source, path, task_bytes=10**7, map=in_turn)
    return path


def edit(path, old, new):
    text = (path / "zarr.json").read_text() if path.is_dir() else tifffile.tiffcomment(path)
    assert old in text
    if path.is_dir():
        (path / "zarr.json").write_text(text.replace(old, new))
    else:
        tifffile.tiffcomment(path, text.replace(old, new).encode())


@pytest.mark.parametrize("name", [*OME, "a.tif"])
@pytest.mark.parametrize(("kind", "dims"), [("vector", "tczyx"), ("tensor", "cyx")])
def test_a_field_that_is_stored_as_channels_comes_back(tmp_path, name, kind, dims):
    source = source_of(grid_of(dims), kind, staggered=kind == "vector")
    assert holds(saved(tmp_path / name, source), source.array).spec == source.spec


@pytest.mark.parametrize("name", OME)
def test_a_new_time_step_and_channel_name_count_and_the_direction_stays(tmp_path, name):
    grid = grid_of("tczyx", time_step=0.4375)
    path = saved(tmp_path / name, source_of(grid))
    edit(path, "0.4375", "9.5")
    edit(path, "DAPI", "Hoechst")
    assert opened(path).spec.grid == replace(grid, time_step=9.5, channels=("Hoechst", "GFP é"))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.ome.tif", '"mm"', '"nm"'),
        ("a.ome.zarr", "millimeter", "nanometer"),
        ("a.tif", "unit=mm", "unit=nm"),
    ],
)
def test_a_new_unit_counts(tmp_path, name, old, new):
    edit(saved(tmp_path / name, source_of()), old, new)
    grid = opened(tmp_path / name).spec.grid
    assert (grid.unit, grid.spacing) == ("nm", grid_of().spacing)


def test_units_and_a_time_offset_that_nibabel_sets(tmp_path):
    grid = grid_of("tzyx", unit=None)
    image = nibabel.load(saved(tmp_path / "a.nii", source_of(grid)))
    image.header.set_xyzt_units("micron", "msec")
    image.header["toffset"] = 5
    nibabel.save(image, tmp_path / "b.nii")
    expected = replace(grid, unit="um", time_unit="ms", time_origin=5)
    assert opened(tmp_path / "b.nii").spec.grid == expected


def test_labels_that_are_painted_into_a_mask_stay_apart(tmp_path):
    source = source_of(kind="mask")
    path = saved(tmp_path / "a.ome.zarr", source)
    zarr.open_array(path / "0")[0] = 2
    painted = source.array.astype(np.uint8)
    painted[0] = 2
    assert holds(path, painted).spec.port_type == "labels"


def test_a_stack_is_no_mask_because_its_first_slice_is(tmp_path):
    grid = grid_of("yx")
    slices = [source_of(grid, "mask"), source_of(grid, dtype="uint8")]
    for number, source in enumerate(slices):
        saved(tmp_path / f"{number}.tif", source)
    holds(tmp_path, np.stack([source.array for source in slices]))


def test_a_coarser_level_keeps_the_direction(tmp_path):
    path = saved(tmp_path / "a.ome.zarr", source_of())
    assert opened(f"{path}::1").spec.grid.direction == grid_of().direction
