"""TIFF, the formats of one picture, and folders of slices."""

import json

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from gfflow import InputError
from gfflow.core import boxes
from gfflow.io.readers.formats import picture
from gfflow.io.readers.formats.tiff import pages
from reading import counted, cut, holds, opened, refusal, voxels

GREY = {"photometric": "minisblack"}
LAYOUTS = [
    {},
    {"bigtiff": True, "byteorder": ">"},
    {"tile": (16, 32)},
    {"tile": (16, 16), "compression": "zstd"},
    {"tile": (2, 16, 16), "volumetric": True, "compression": "zlib"},
    {"rowsperstrip": 7, "compression": "lzw", "predictor": True, "byteorder": ">"},
    {"compression": "packbits", "metadata": None},
    {"imagej": True, "metadata": {"axes": "ZYX"}},
    {"imagej": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"},
    {"ome": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"},
]


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("slices", [3, 4])
def test_a_stack_of_three_or_four_slices_is_no_colour_picture(tmp_path, layout, slices):
    tifffile.imwrite(tmp_path / "a.tif", array := counted(slices, 37, 45), **GREY, **layout)
    assert holds(tmp_path / "a.tif", array, "zyx").spec.grid.direction is None


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("part", [0.02, 0.3, 0.6, 0.9])
def test_a_truncated_tiff_is_not_read_as_a_shorter_one(tmp_path, cli, layout, part):
    tifffile.imwrite(tmp_path / "a.tif", counted(6, 37, 45), **GREY, **layout)
    cut(tmp_path / "a.tif", part)
    code, _, err = cli("info", tmp_path / "a.tif")
    assert code == 2
    assert err.startswith(f"error: {tmp_path}/a.tif: is truncated or corrupt")


@pytest.mark.parametrize("lost", [3, 40, 300])
def test_an_ome_tiff_without_the_end_of_its_xml_is_no_plain_stack(tmp_path, caplog, lost):
    caplog.set_level("CRITICAL", "tifffile")
    tifffile.imwrite(path := tmp_path / "a.ome.tif", counted(2, 5, 6, 7))
    path.write_bytes(path.read_bytes()[:-lost])
    assert "a.ome.tif: is truncated or corrupt" in refusal(path)


def test_a_corrupt_strip_is_blamed_on_its_file(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", counted(40, 50), compression="zlib")
    content = bytearray(path.read_bytes())
    content[-300:-280] = bytes(20)
    path.write_bytes(content)
    assert "a.tif: is truncated or corrupt" in refusal(path)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_colours_are_channels(tmp_path, planar, compression):
    array = counted(3, 9, 11, dtype="uint8")
    stored = array if planar == "separate" else array.transpose(1, 2, 0)
    how = {"photometric": "rgb", "planarconfig": planar, "compression": compression}
    tifffile.imwrite(tmp_path / "a.tif", stored, **how)
    assert holds(tmp_path / "a.tif", array, "cyx").spec.grid.is_rgb
    holds(tmp_path / "a.tif", stored, "zyx", axes="zyx")


def test_jpeg_tiles_single_bits_and_appended_pages(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, counted(40, 50, 3, dtype="uint8"), compression="jpeg", tile=(16, 16))
    assert holds(path, tifffile.imread(path).transpose(2, 0, 1)).spec.grid.is_rgb
    tifffile.imwrite(path, bits := counted(9, 11) > 60)
    assert holds(path, bits).spec.port_type == "mask"
    for plane in (array := counted(5, 6, 7)):
        tifffile.imwrite(tmp_path / "b.tif", plane, append=True)
    holds(tmp_path / "b.tif", array, "zyx")


@pytest.mark.parametrize(
    "how",
    [
        {"compression": "zlib"},
        {"compression": "zlib", "predictor": True, "byteorder": ">"},
        {"compression": "lzw"},
    ],
    ids=str,
)
def test_one_large_compressed_strip_is_decoded_once(tmp_path, monkeypatch, how):
    monkeypatch.setattr(pages, "LARGE_BYTES", 1000)
    array = counted(60, 50, dtype="int16") - 60
    tifffile.imwrite(tmp_path / "a.tif", array, rowsperstrip=60, **how)
    source = holds(tmp_path / "a.tif", array)
    assert source.sequential
    calls, real = [], pages.PageVoxels._segment
    monkeypatch.setattr(pages.PageVoxels, "_segment", lambda *a: calls.append(1) or real(*a))
    for region in boxes.tiles(boxes.whole(array.shape), (7, 50)):
        np.testing.assert_array_equal(source.read(region), array[region])
    assert len(calls) == 1


@pytest.mark.parametrize("channels", [1, 2])
def test_an_imagej_hyperstack_and_its_spacing(tmp_path, channels):
    array = counted(2, 3, channels, 8, 9)
    metadata = {"axes": "TZCYX", "spacing": 1.5, "unit": "\\u00B5m", "finterval": 4, "xorigin": 2}
    tifffile.imwrite(tmp_path / "a.tif", array, imagej=True, resolution=(4, 2), metadata=metadata)
    expected = array.transpose(0, 2, 1, 3, 4).squeeze()
    grid = holds(tmp_path / "a.tif", expected, "tczyx" if channels > 1 else "tzyx").spec.grid
    assert (grid.spacing, grid.unit, grid.origin) == ((1.5, 0.5, 0.25), "um", (0, 0, -0.5))
    assert (grid.time_step, grid.time_unit) == (4, "s")


def test_imagej_units_by_axis_and_calibrated_values(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 300, "unit": "micron", "zunit": "nm"}
    metadata |= {"cf": 0, "c0": -32768, "c1": 1}
    tifffile.imwrite(tmp_path / "a.tif", array := counted(2, 5, 6), imagej=True, metadata=metadata)
    assert holds(tmp_path / "a.tif", array - 32768.0).spec.grid.spacing == (0.3, 1, 1)


def test_plain_resolution_counts_unless_it_is_a_screens(tmp_path):
    path, array = tmp_path / "a.tif", counted(5, 6, 7)
    tifffile.imwrite(path, array, resolution=(72, 72), resolutionunit="inch")
    assert (opened(path).spec.grid.spacing, opened(path).notes) == ((1, 1, 1), ())
    tifffile.imwrite(path, array, resolution=(20000, 20000), resolutionunit="centimeter")
    assert (opened(path).spec.grid.spacing, opened(path).spec.grid.unit) == ((0.5,) * 3, "um")
    assert "No distance between slices" in opened(path).notes[0]


def test_ome_tiff_with_two_images(tmp_path):
    array, path = counted(3, 2, 8, 9), tmp_path / "a.ome.tif"
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 900}
    metadata |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": ["DAPI", "GFP"]}}
    with tifffile.TiffWriter(path) as file:
        file.write(counted(5, 6))
        file.write(array, metadata=metadata, **GREY)
    assert "--series ID, or as PATH::ID.\n  0  5 × 6  uint16\n  1  3 × 2 × 8 × 9" in refusal(path)
    grid = holds(path, array.swapaxes(0, 1), "czyx", series=1).spec.grid
    assert grid.spacing == pytest.approx((0.9, 0.3, 0.2))
    assert (grid.unit, grid.channels) == ("um", ("DAPI", "GFP"))
    holds(f"{path}::0", counted(5, 6))


def test_an_ome_tiff_in_several_files(tmp_path):
    array = counted(2, 5, 6)
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{z}.ome.tif">urn:uuid:{z}'
        "</UUID></TiffData>"
        for z in range(2)
    )
    for z, plane in enumerate(array):
        text = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
            f'Type="uint16" SizeX="6" SizeY="5" SizeZ="2" SizeC="1" SizeT="1">{planes}</Pixels>'
            "</Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", plane, description=text, metadata=None)
    assert len(holds(tmp_path / "0.ome.tif", array, "zyx").paths) == 2
    holds(tmp_path, array, "zyx")
    (tmp_path / "1.ome.tif").unlink()
    assert "1.ome.tif" in refusal(tmp_path / "0.ome.tif")


def test_unnamed_axes_beyond_three_must_be_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", array := counted(2, 5, 6, 7))
    assert "--axes" in refusal(tmp_path / "a.tif")
    holds(tmp_path / "a.tif", array.swapaxes(0, 1), "czyx", axes="zcyx")


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.jpg", "a.ppm"])
@pytest.mark.parametrize("shape", [(30, 41), (30, 41, 3)])
def test_pictures_as_pillow_reads_them_unless_truncated(tmp_path, cli, name, shape):
    Image.fromarray(counted(*shape, dtype="uint8")).save(path := tmp_path / name)
    expected = np.atleast_3d(Image.open(path)).transpose(2, 0, 1).squeeze()
    assert holds(path, expected).spec.grid.is_rgb == (len(shape) == 3)
    cut(path, 0.9)
    code, _, err = cli("info", path)
    assert (code, f"{name}: is truncated" in err) == (2, True)


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_a_png_keeps_all_16_bits(tmp_path, samples):
    array = (counted(5, 6, samples) * 501).squeeze()
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(array))
    planes = np.atleast_3d(array).transpose(2, 0, 1)
    holds(tmp_path / "a.png", planes if samples > 2 else planes[0])


def test_large_pictures_are_decoded_once_each_and_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "LARGE_VOXELS", 100)
    monkeypatch.setattr(picture, "BAND_PIXELS", 50)
    array = counted(2, 20, 30) > 60
    for number, plane in enumerate(array):
        Image.fromarray(plane).save(tmp_path / f"{number}.png")
    source = holds(tmp_path, array)
    calls, real = [], picture._Picture._decode
    monkeypatch.setattr(picture._Picture, "_decode", lambda it: calls.append(1) or real(it))
    for region in boxes.tiles(boxes.whole(array.shape), (1, 7, 30)):
        np.testing.assert_array_equal(source.read(region), array[region])
    assert (source.sequential, len(calls)) == (True, 2)


def test_a_pgm_is_not_stretched_to_its_maximum(tmp_path):
    array = counted(2, 3, dtype=">u2")
    (tmp_path / "a.pgm").write_bytes(b"P5\n# 12 bits\n3 2\n4095\n" + array.tobytes())
    (tmp_path / "b.pgm").write_text(f"P2 3 2 127\n{' '.join(map(str, array.ravel()))}\n")
    holds(tmp_path / "a.pgm", array)
    holds(tmp_path / "b.pgm", array)


def test_a_palette_gives_colours_to_an_image_and_indices_to_labels(tmp_path):
    indices, palette = counted(5, 6, dtype="uint8") % 3, np.array([[9, 9, 9], [0, 0, 7], [5, 0, 0]])
    image = Image.fromarray(indices)
    image.putpalette(palette.ravel().tolist())
    image.save(tmp_path / "a.png")
    holds(tmp_path / "a.png", palette[indices].transpose(2, 0, 1), "cyx")
    holds(tmp_path / "a.png", indices, "yx", "labels")
    holds(tmp_path / "a.png", indices > 0, "yx", "mask")


def test_a_mask_painted_in_colour_is_one_mask(tmp_path):
    array = np.zeros((4, 5, 4), "uint8")
    array[..., 3], array[1, 2, 1] = 255, 200
    Image.fromarray(array).save(tmp_path / "a.png")
    holds(tmp_path / "a.png", array[..., 1] > 0, "yx", "mask")
    assert "has colours, but labels" in refusal(tmp_path / "a.png", "labels")


@pytest.fixture
def stack(tmp_path):
    folder, array = tmp_path / "été [2] scan", counted(12, 5, 6, dtype="uint8")
    folder.mkdir()
    for number, plane in enumerate(array, 1):
        tifffile.imwrite(folder / f"{number}.{'TIF' if number % 2 else 'tif'}", plane)
    (folder / "notes.txt").write_text("twelve slices")
    (folder / "._1.tif").write_bytes(b"left by macOS")
    return folder, array


def test_slices_stack_in_natural_order_under_any_name(stack, monkeypatch):
    folder, array = stack
    assert holds(folder, array, "zyx").notes == ()
    holds(folder / "*.tif", array[1::2], "zyx")
    holds(folder / "[1-3].*", array[:3], "tyx", axes="tyx")
    holds(folder / "1.TIF", array[0])
    monkeypatch.chdir(folder)
    source = opened(".")
    monkeypatch.chdir(folder.parent)
    np.testing.assert_array_equal(voxels(source), array)


def test_a_gap_an_odd_slice_or_a_second_type_is_pointed_out(stack):
    folder, array = stack
    before = opened(folder).fingerprint()
    tifffile.imwrite(folder / "2.tif", array[1] + np.float32(0.5))
    assert opened(folder).fingerprint() != before
    assert voxels(opened(folder))[1, 0, 0] == array[1, 0, 0] + 0.5
    (folder / "4.tif").unlink()
    assert "jump from 3 to 5" in opened(folder).notes[0]
    tifffile.imwrite(folder / "mask.tif", array[0])
    assert "differ in more than one number" in opened(folder).notes[0]
    tifffile.imwrite(folder / "mask.tif", counted(7, 7))
    assert "mask.tif: is 7 × 7, but 1.TIF is 5 × 6" in refusal(folder)
    Image.fromarray(array[0]).save(folder / "preview.png")
    assert "several types (.png, .tif)" in refusal(folder)


def test_thin_volumes_stack_along_z_and_thick_ones_along_t(tmp_path):
    array = counted(2, 3, 5, 6)
    for number, volume in enumerate(array):
        np.save(tmp_path / f"thick{number}.npy", volume)
        np.save(tmp_path / f"thin{number}.npy", volume[:1])
    holds(tmp_path / "thin*", array[:, 0], "zyx")
    assert "read as time points" in holds(tmp_path / "thick*", array, "tzyx").notes[0]


def test_a_slice_that_is_cut_later_is_named(stack):
    source = opened(stack[0])
    cut(stack[0] / "7.TIF")
    with pytest.raises(InputError, match=r"7\.TIF: is truncated"):
        source.read(boxes.whole(source.spec.grid.shape))
    assert "has changed since it was opened" in refusal(source)


def test_paths_that_lead_nowhere(tmp_path):
    assert "a.tif: no such file or folder" in refusal(tmp_path / "a.tif")
    assert "no file matches" in refusal(tmp_path / "*.tif")
    assert "holds no DICOM files, no slices" in refusal(tmp_path)
    assert "path is empty" in refusal("")
    np.save(tmp_path / "a.npy", np.eye(3))
    assert 'no "raw" in it' in refusal(f"{tmp_path}/a.npy::raw")


def test_info_in_words_and_as_json(tmp_path, cli):
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "um"}
    array = np.array([[[1, 2]], [[np.nan, 6]]], "f4").repeat(3, axis=1)
    tifffile.imwrite(tmp_path / "a.tif", array, imagej=True, resolution=(4, 4), metadata=metadata)
    facts = json.loads(cli("info", tmp_path / "a.tif", "--json", "--stats")[1])
    assert (facts["dims"], facts["shape"], facts["dtype"]) == (list("zyx"), [2, 3, 2], "float32")
    assert (facts["spacing"], facts["units"]) == ({"z": 2, "y": 0.25, "x": 0.25}, "um")
    assert [facts[key] for key in ("min", "max", "mean", "not_finite")] == [1, 6, 3, 3]
    assert "z 5, y 1, x 1 um" in cli("info", tmp_path / "a.tif", "--spacing", "5,1,1")[1]


def test_a_tiffs_orientation_is_pointed_out(tmp_path):
    array = counted(4, 5)
    tifffile.imwrite(tmp_path / "a.tif", array, extratags=[(274, "H", 1, 4, True)])
    assert "Orientation is not applied" in holds(tmp_path / "a.tif", array).notes[0]


@pytest.mark.parametrize(("unit", "depth"), [("nm", 0.25), ("reference frame", 2)])
def test_stage_positions_count_only_in_a_known_unit(tmp_path, unit, depth):
    array = counted(3, 4, 5)
    for z, plane in enumerate(array):
        metadata = {f"PhysicalSize{axis}": 2 for axis in "XYZ"}
        metadata["Plane"] = {"PositionZ": [250 * z], "PositionZUnit": [unit]}
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", plane, metadata=metadata)
    assert holds(tmp_path, array, "zyx").spec.grid.spacing == (depth, 2, 2)
