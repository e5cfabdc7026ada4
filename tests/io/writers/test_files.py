"""Single files, as other programs' readers see them."""

import gzip
import zlib
from dataclasses import replace
from xml.etree import ElementTree

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image

import gfflow
from gfflow.core.grid import Grid
from gfflow.io.writers import tiff_pages
from gfflow.io.xarray.conversion import spec_of
from placed import grid_of, labelled, rgb_grid, source_of, write

MEDICAL = [".nii", ".nii.gz", ".nrrd"]
WHOLE = [".zarr", ".ome.zarr", ".h5", ".tif", ".ome.tif", ".nrrd"]


def assert_lies_on(image, grid):
    for index in ((0, 0, 0), (13, 0, 0), (0, 11, 0), (2, 3, 4)):
        expected = (grid.affine @ [*index, 1])[:3]
        np.testing.assert_allclose(image.TransformIndexToPhysicalPoint(index), expected, atol=1e-4)


@pytest.mark.parametrize("suffix", MEDICAL)
@pytest.mark.parametrize("kind", ["image", "mask", "labels"])
@pytest.mark.parametrize("handedness", [1, -1])
def test_itk_finds_each_voxel_in_its_place(tmp_path, suffix, kind, handedness):
    z, y, x = grid_of().direction
    source = source_of(grid_of(direction=(tuple(handedness * np.array(z)), y, x)), kind)
    write(source, tmp_path / f"a{suffix}")
    image = sitk.ReadImage(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(image), source.array)
    assert_lies_on(image, source.spec.grid)


@pytest.mark.parametrize("suffix", MEDICAL)
@pytest.mark.parametrize("dims", ["yx", "zx", "zy"])
def test_a_slice_stays_in_its_volume(tmp_path, suffix, dims):
    source = source_of(grid_of(dims))
    write(source, tmp_path / f"a{suffix}")
    image = sitk.ReadImage(tmp_path / f"a{suffix}")
    assert_lies_on(image, source.spec.grid)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(image).squeeze(), source.array)


@pytest.mark.parametrize("suffix", MEDICAL)
def test_itk_reads_a_plain_2d_image(tmp_path, suffix):
    write(source_of(grid_of("yx", direction=None, origin=(0, 3, 4))), tmp_path / f"a{suffix}")
    image = sitk.ReadImage(tmp_path / f"a{suffix}")
    assert (image.GetOrigin(), image.GetDirection()) == ((4, 3), (1, 0, 0, 1))
    assert image.GetSpacing() == pytest.approx((0.7, 0.3))


@pytest.mark.parametrize("suffix", MEDICAL)
@pytest.mark.parametrize("kind", ["vector", "tensor", "rgb"])
def test_itk_reads_components(tmp_path, suffix, kind):
    source = source_of(rgb_grid("czyx"), dtype="u1") if kind == "rgb" else source_of(kind=kind)
    write(source, tmp_path / f"a{suffix}")
    image = sitk.ReadImage(tmp_path / f"a{suffix}")
    expected = np.moveaxis(source.array.reshape(-1, 5, 12, 14), 0, -1)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(image), expected)
    assert_lies_on(image, source.spec.grid)


def test_nifti_has_time_then_channels(tmp_path):
    source = source_of(grid_of("tczyx", unit="nm", time_unit="min"), dtype="int16")
    write(source, tmp_path / "a.nii.gz")
    image = nibabel.load(tmp_path / "a.nii.gz")
    np.testing.assert_array_equal(image.dataobj, source.array.transpose(4, 3, 2, 0, 1))
    ras = np.diag([-0.001, -0.001, 0.001, 1]) @ source.spec.grid.affine
    np.testing.assert_allclose([image.get_sform(), image.get_qform()], [ras, ras], atol=1e-7)
    assert image.get_data_dtype() == np.int16
    assert image.header.get_xyzt_units() == ("micron", "sec")
    assert image.header.get_zooms()[:4] == pytest.approx((0.0007, 0.0003, 0.0025, 24))


def test_a_long_axis_needs_nifti_2(tmp_path):
    source = source_of(Grid(("y", "x"), (2, 40_000)), dtype="u1")
    write(source, tmp_path / "a.nii", task_bytes=10**5)
    image = nibabel.load(tmp_path / "a.nii")
    assert isinstance(image, nibabel.Nifti2Image)
    np.testing.assert_array_equal(image.dataobj, source.array.T)


def test_sheared_axes_get_no_qform(tmp_path):
    grid = grid_of(direction=((0, 0.6, 0.8), (0, 1, 0), (1, 0, 0)))
    [notice] = write(source_of(grid), tmp_path / "a.nii", tmp_path / "a.nrrd")
    image = nibabel.load(tmp_path / "a.nii")
    assert "sheared" in notice and image.header["qform_code"] == 0
    np.testing.assert_allclose(image.affine, np.diag([-1, -1, 1, 1]) @ grid.affine, atol=1e-5)
    assert_lies_on(sitk.ReadImage(tmp_path / "a.nrrd"), grid)


def test_pieces_make_one_gzip_member(tmp_path):
    write(source_of(), tmp_path / "a.nii.gz", tmp_path / "a.nii")
    packed, plain = (tmp_path / "a.nii.gz").read_bytes(), (tmp_path / "a.nii").read_bytes()
    assert zlib.decompress(packed, 31) == gzip.decompress(packed) == plain


def test_nrrd_lists_time_and_channels(tmp_path):
    source = source_of(grid_of("tczyx"), dtype="f8")
    write(source, tmp_path / "a.nrrd")
    array, header = nrrd.read(str(tmp_path / "a.nrrd"), index_order="C")
    np.testing.assert_array_equal(array, source.array)
    assert header["labels"] == list("xyzct") and header["space units"] == ["mm"] * 3


def test_imagej_gets_spacing_unit_origin_and_time(tmp_path):
    source = source_of(grid_of("tczyx", unit="µm"), dtype="u2")
    write(source, tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.series[0].axes == "TZCYX" and len(file.pages) == 30
        np.testing.assert_array_equal(file.asarray(), source.array.swapaxes(1, 2))
        tags, page = file.imagej_metadata, file.pages[0]
        assert [page.tags[f"{axis}Resolution"].value for axis in "XY"] == [(10, 7), (10, 3)]
    assert (tags["spacing"], tags["unit"], tags["finterval"]) == (2.5, "micron", 0.4)
    assert tags["xorigin"] == pytest.approx(-10) and tags["Labels"][:2] == ["DAPI", "GFP é"]


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_ome_tiff_serves_what_imagej_cannot_hold(tmp_path, name):
    source = source_of(grid_of("tczyx", unit="um"), "labels")
    write(source, tmp_path / name)
    with tifffile.TiffFile(tmp_path / name) as file:
        np.testing.assert_array_equal(file.asarray(), source.array.swapaxes(1, 2), strict=True)
        pixels = ElementTree.fromstring(file.ome_metadata).find("{*}Image/{*}Pixels")
    assert [pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"] == ["2.5", "0.3", "0.7"]
    assert pixels.get("PhysicalSizeXUnit") == "µm" and pixels.get("TimeIncrement") == "0.4"
    assert [c.get("Name") for c in pixels.findall("{*}Channel")] == ["DAPI", "GFP é"]
    for plane in pixels.findall("{*}Plane"):
        assert float(plane.get("PositionZ")) == -4 + 2.5 * int(plane.get("TheZ"))


def test_a_large_tiff_is_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_pages, "CLASSIC_BYTES", 1000)
    write(source_of(), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.is_bigtiff and file.is_ome
        np.testing.assert_array_equal(file.asarray(), source_of().array)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".png"])
def test_colours_lie_side_by_side(tmp_path, suffix):
    source = source_of(rgb_grid(), dtype="u1")
    write(source, tmp_path / f"a{suffix}", task_bytes=100)
    with Image.open(tmp_path / f"a{suffix}") as picture:
        assert picture.mode == "RGB"
        np.testing.assert_array_equal(picture, np.moveaxis(source.array, 0, -1))


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
def test_components_are_channels_of_a_tiff(tmp_path, suffix):
    source = source_of(grid_of("czyx"), "vector")
    write(source, tmp_path / f"a{suffix}")
    expected = source.array.reshape(6, 5, 12, 14).swapaxes(0, 1)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / f"a{suffix}"), expected)


@pytest.mark.parametrize(
    ("kind", "dtype", "factor"),
    [("image", "u1", 1), ("image", "u2", 1), ("labels", "u4", 1), ("mask", None, 255)],
)
@pytest.mark.parametrize("shape", [(1, 12, 14), (12, 1, 14), (12, 14, 1)])
def test_png_keeps_what_fits(tmp_path, kind, dtype, factor, shape):
    source = source_of(grid_of(shape=shape), kind, dtype)
    assert write(source, tmp_path / "a.png", task_bytes=100) == []
    with Image.open(tmp_path / "a.png") as picture:
        np.testing.assert_array_equal(picture, source.array.squeeze() * factor)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_png_scales_the_rest_and_says_so(tmp_path, dtype):
    with pytest.warns(UserWarning, match="from -1000 to 1550 were scaled to 0 to 255"):
        gfflow.save(np.array([[-1000, 0], [280, 1550]], dtype), tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        assert np.array(picture).tolist() == [[0, 100], [128, 255]]


def test_png_of_nan_and_infinity(tmp_path):
    with pytest.warns(UserWarning, match="NaN as 0"):
        gfflow.save(np.array([[np.nan, np.inf], [1, 2]]), tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        assert np.array(picture).tolist() == [[0, 255], [0, 255]]


def test_png_does_not_merge_labels(tmp_path):
    source = source_of(grid_of("yx"), "labels")
    source.array[0, 0] = 70_000
    with pytest.raises(gfflow.InputError, match="labels from 0 to 65535"):
        write(source, tmp_path / "a.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["image", "mask", "tensor"])
def test_npy_and_hdf5_keep_the_array_as_it_is(tmp_path, kind):
    source = source_of(grid_of("tczyx"), kind)
    write(source, tmp_path / "a.npy", tmp_path / "a.h5")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), source.array, strict=True)
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(file["image"][...], source.array, strict=True)
        assert file["image"].attrs["element_size_um"].tolist() == [2500, 300, 700]


@pytest.mark.parametrize("suffix", WHOLE)
@pytest.mark.parametrize("dims", ["tczyx", "yx"])
def test_gfflow_reads_back_all_geometry(tmp_path, suffix, dims):
    source = source_of(grid_of(dims, spacing=(2.5, 1 / 3, 0.7)), dtype="u2")
    gfflow.save(labelled(source), tmp_path / f"a{suffix}")
    found = gfflow.open(tmp_path / f"a{suffix}")
    assert spec_of(found) == source.spec
    np.testing.assert_array_equal(found, source.array)


def test_a_slice_across_y_is_one_page(tmp_path):
    write(source_of(grid_of("zx")), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        [page] = file.pages
        assert page.shape == (5, 14) and page.tags["YResolution"].value == (2, 5)


@pytest.mark.parametrize("suffix", [".zarr", ".h5", ".nrrd"])
def test_gfflow_reads_back_a_staggered_vector(tmp_path, suffix):
    source = source_of(kind="vector", staggered=True)
    gfflow.save(labelled(source), tmp_path / f"a{suffix}")
    found = gfflow.open(tmp_path / f"a{suffix}")
    assert spec_of(found) == source.spec
    np.testing.assert_array_equal(found, source.array)


@pytest.mark.parametrize("suffix", [*WHOLE, ".nii", ".nii.gz", ".npy"])
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f8"])
def test_convert_keeps_dtype_and_values(tmp_path, cli, suffix, dtype):
    array = (source_of(dtype=dtype).array - 60).astype(np.dtype(dtype).newbyteorder(">"))
    array[0, 0, 0] = np.nan if dtype == "f8" else 0
    np.save(tmp_path / "in.npy", array)
    code, _, err = cli(
        "convert", tmp_path / "in.npy", tmp_path / f"a{suffix}", "--spacing", "2,1,3"
    )
    assert code == 0, err
    found = gfflow.open(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(found.values, array.astype(dtype), strict=True)
    assert spec_of(found).grid.spacing == ((1, 1, 1) if suffix == ".npy" else (2, 1, 3))


def test_a_flipped_and_transposed_array_is_saved_in_its_place(tmp_path):
    source = source_of()
    gfflow.save(labelled(source)[::-2, 3:, ::-1].T, tmp_path / "a.nii")
    image = sitk.ReadImage(tmp_path / "a.nii")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(image), source.array[::2, 3:])
    assert_lies_on(image, replace(source.spec.grid, spacing=(5, 0.3, 0.7), origin=(-4, 101, 7)))
