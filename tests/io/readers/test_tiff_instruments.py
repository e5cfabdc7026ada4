"""The calibration, the positions and the damage of TIFF files as instruments write them."""

import json
import logging
import struct

import numpy as np
import pytest
import tifffile

from gfflow import InputError
from gfflow.core import boxes
from gfflow.io.opening import ReadOptions
from gfflow.jobs.scenes import with_scenes
from reading import counted, holds, opened, refusal

GREY = {"photometric": "minisblack"}
PLAIN = {"metadata": None, **GREY}


def text_tag(code, text):
    return (code, "s", 0, text, True)


FEI = "[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n[Image]\r\nResolutionX=32\r\n"
ZEISS = "0\r\n0\r\n0\r\n7.8125e-011\r\nAP_WD\r\nWD = 4 mm\r\n"
GATAN = [text_tag(65003, "nm"), text_tag(65004, "nm")]
GATAN += [(code, "d", 1, 2.5, True) for code in (65009, 65010)]
METASERIES = (
    '<MetaData><PlaneInfo><prop id="spatial-calibration-state" type="bool" value="on"/>'
    '<prop id="spatial-calibration-x" type="float" value="2.5"/>'
    '<prop id="spatial-calibration-y" type="float" value="2.5"/>'
    '<prop id="spatial-calibration-units" type="string" value="nm"/></PlaneInfo></MetaData>'
)


@pytest.mark.parametrize(
    ("how", "size"),
    [
        ({"extratags": [text_tag(34682, FEI)]}, 0.0025),
        ({"extratags": [text_tag(34682, FEI.replace("=32", "=64"))]}, None),
        ({"extratags": [text_tag(34118, ZEISS)]}, 0.0025),
        ({"extratags": [text_tag(34118, "AP_IMAGE_PIXEL_SIZE\r\nSize = 2.5 nm\r\n")]}, 0.0025),
        ({"extratags": [text_tag(50431, "PixelSizeX=2.5e-9\nPixelSizeY=2.5e-9\n")]}, 0.0025),
        ({"extratags": GATAN}, 0.0025),
        ({"extratags": [text_tag(65003, "1/nm"), text_tag(65004, "1/nm"), *GATAN[2:]]}, None),
        ({"description": METASERIES, "software": "MetaSeries"}, 0.0025),
        ({"description": METASERIES.replace('"on"', '"off"'), "software": "MetaSeries"}, None),
    ],
)
def test_an_instruments_tags_count_and_its_dpi_does_not(tmp_path, how, size):
    tifffile.imwrite(
        path := tmp_path / "a.tif", counted(24, 32), resolution=(64, 64), **PLAIN, **how
    )
    grid = opened(path).spec.grid
    assert (grid.spacing[1:], grid.unit) == ((size or 1, size or 1), size and "um")


def test_tvips(tmp_path):
    first, second = (np.zeros(1, getattr(tifffile.TIFF, f"TVIPS_HEADER_V{k}")) for k in (1, 2))
    first["Version"], second["Magic"] = 2, 0xAAAAAAAA
    second["PixelSizeX"] = second["PixelSizeY"] = 1.42
    tag = (37706, "B", None, first.tobytes() + second.tobytes(), True)
    tifffile.imwrite(tmp_path / "a.tif", counted(4, 5), extratags=[tag], **PLAIN)
    assert opened(tmp_path / "a.tif").spec.grid.spacing[1:] == (0.00142, 0.00142)


def test_a_slide_is_its_scan_and_its_thumbnail_has_no_scale(tmp_path):
    array, path = counted(32, 48, 3, dtype="uint8"), tmp_path / "a.svs"
    how = {
        "metadata": None,
        "description": "Aperio Image Library v12\n48x32|AppMag = 20|MPP = 0.499",
    }
    with tifffile.TiffWriter(path) as file:
        file.write(array, tile=(16, 16), resolution=(96, 96), **how)
        file.write(array[::4, ::4], **how)
    grid = holds(path, array.transpose(2, 0, 1)).spec.grid
    assert (grid.spacing[1:], grid.unit) == ((0.499, 0.499), "um")
    assert opened(f"{path}::Thumbnail").spec.grid.unit is None


@pytest.mark.parametrize(
    ("pixels", "how", "size"),
    [
        (300, {"resolutionunit": "inch"}, None),
        (220.5, {"resolutionunit": "inch"}, None),
        (118.11, {"resolutionunit": "centimeter"}, None),
        (28, {"resolutionunit": "centimeter"}, None),
        (72, {"resolutionunit": "none"}, None),
        (300, {"imagej": True, "metadata": {"unit": "inch"}}, None),
        (
            1,
            {"ome": True, "metadata": {"PhysicalSizeX": 84.66667, "PhysicalSizeY": 84.66667}},
            None,
        ),
        (1, {"ome": True, "metadata": {"PhysicalSizeX": 254, "PhysicalSizeY": 254}}, 254),
        (50800, {"resolutionunit": "inch"}, 0.5),
        (100, {"resolutionunit": "centimeter"}, 100),
        (4000, {"imagej": True, "resolutionunit": "centimeter", "metadata": {"unit": "um"}}, 2.5),
    ],
)
def test_a_resolution_for_printing_is_no_pixel_size(tmp_path, pixels, how, size):
    tifffile.imwrite(tmp_path / "a.tif", counted(4, 5), resolution=(pixels, pixels), **how)
    grid = opened(tmp_path / "a.tif").spec.grid
    assert (grid.spacing[1:], grid.unit) == ((size or 1, size or 1), size and "um")


@pytest.mark.parametrize(
    ("times", "planned", "step"),
    [((0, 2, 4.01), 2, 2), ((0, 3, 6), 2, 3), ((5, 7, 9), 0, 2), ((0, 1, 9), 2, None)],
)
def test_recorded_times_count_before_the_planned_step(tmp_path, times, planned, step):
    metadata = {"axes": "TYX", "TimeIncrement": planned, "Plane": {"DeltaT": list(times)}}
    tifffile.imwrite(tmp_path / "a.ome.tif", counted(3, 5, 6), metadata=metadata, **GREY)
    grid = opened(tmp_path / "a.ome.tif").spec.grid
    assert (grid.time_step, grid.time_unit) == (step or 1, step and "s")


@pytest.mark.parametrize("mode", ["composite", None])
def test_an_imagej_composite_is_no_colour_picture(tmp_path, mode):
    text = "ImageJ=1.53\nchannels=3\n" + (f"mode={mode}\n" if mode else "")
    array, path = counted(5, 6, 3), tmp_path / "a.tif"
    tifffile.imwrite(path, array, photometric="rgb", description=text, metadata=None)
    assert holds(path, array.transpose(2, 0, 1), "cyx").spec.grid.is_rgb == (mode is None)


def write_stack(path, planes, summary, size=0.65):
    """Micro-Manager's layout. `planes` go by channel, slice, frame and position."""
    text = json.dumps({"MicroManagerVersion": "2.0", **summary}).encode().ljust(600)
    body, index, start = b"", b"", 40 + len(text)
    for k, (at, plane) in enumerate(planes.items()):
        here = start + len(body)
        tags = json.dumps({"PixelSizeUm": size, "ElapsedTime-ms": 1500 * at[2]}).encode().ljust(100)
        end = here + 162 + plane.nbytes
        values = {
            256: plane.shape[1],
            257: plane.shape[0],
            258: 16,
            259: 1,
            262: 1,
            273: here + 162,
        }
        values |= {277: 1, 278: plane.shape[0], 279: plane.nbytes, 296: 3}
        entries = b"".join(struct.pack("<HHII", code, 4, 1, n) for code, n in values.items())
        entries += struct.pack("<HHII", 51123, 2, 100, end)
        following = 0 if k == len(planes) - 1 else end + 100
        head = struct.pack("<H", 11) + entries + struct.pack("<I", following)
        body += head.ljust(162, b"\0") + plane.tobytes() + tags
        index += struct.pack("<5I", *at, here)
    marks = 54773648, start + len(body), 483765892, 0, 99384722, 0, 2355492, len(text)
    index = struct.pack("<II", 3453623, len(planes)) + index + bytes(200)
    path.write_bytes(b"II*\0" + struct.pack("<9I", start, *marks) + text + body + index)


def test_micromanager_positions_in_files_of_their_own(tmp_path):
    array = counted(2, 3, 2, 2, 5, 6)  # by position, frame, channel and slice
    summary = {"Frames": 5, "Positions": 2, "Channels": 2, "Slices": 2, "Prefix": "a"}
    summary |= {"z-step_um": -2, "Interval_ms": 0, "ChNames": ["DAPI", "GFP"]}
    summary["StagePositions"] = [{"Label": "left"}, {"Label": "right"}]
    for p in range(2):
        planes = {(c, z, t, p): array[p, t, c, z] for t, c, z in np.ndindex(3, 2, 2)}
        write_stack(tmp_path / f"a_MMStack_Pos{p}.ome.tif", planes, summary)
    source = holds(tmp_path / "a_MMStack_Pos1.ome.tif", array[1], "tczyx")
    grid = source.spec.grid
    assert (grid.spacing, grid.unit, grid.channels) == ((2, 0.65, 0.65), "um", ("DAPI", "GFP"))
    assert grid.time_step == 1.5 and "3 of 5 time points" in source.notes[1]
    assert "holds 2 series" in refusal(tmp_path)
    assert with_scenes([str(tmp_path)], ReadOptions()) == [f"{tmp_path}::{p}" for p in range(2)]
    holds(f"{tmp_path}::right", array[1])
    holds(f"{tmp_path}/a_MMStack_Pos1.ome.tif::0", array[0])


def test_micromanager_without_a_calibration(tmp_path):
    write_stack(tmp_path / "a.tif", {(0, 0, 0, 0): counted(5, 6)}, {"Frames": 1}, size=0)
    assert holds(tmp_path / "a.tif", counted(5, 6)).spec.grid.unit is None


def test_a_real_micromanager_file(shared):
    path = shared / "data/vendor/micromanager_two_positions_MMStack.ome.tif"
    grid = holds(f"{path}::Pos1", tifffile.imread(path)[:, 1], "tyx").spec.grid
    assert (grid.spacing[1:], grid.unit) == ((5.2304, 5.2304), "um")
    assert (grid.time_step, grid.time_unit) == (5, "s")


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"metadata": None},
        {"metadata": None, "compression": "zlib", "rowsperstrip": 2},
        {"compression": "zlib"},
        {"imagej": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "metadata": {"axes": "ZYX"}, "compression": "zlib"},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
    ids=str,
)
def test_damage_is_found_without_tifffiles_log(tmp_path, monkeypatch, layout):
    """Wherever a file is cut, it is refused, or nothing is lost."""
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    tifffile.imwrite(path := tmp_path / "a.tif", array := counted(5, 6, 7), **GREY, **layout)
    content = path.read_bytes()
    for length in range(9, len(content), 23):
        path.write_bytes(content[:length])
        try:
            source = opened(path)
        except InputError as error:
            assert "truncated or corrupt" in str(error)
        else:
            np.testing.assert_array_equal(source.read(boxes.whole(source.spec.shape)), array)


def test_stains_that_are_named_after_colours_are_no_colour_picture(tmp_path):
    metadata = {"axes": "CYX", "Channel": {"Name": ["Red", "Green", "Blue"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", counted(3, 5, 6), metadata=metadata, **GREY)
    assert not opened(tmp_path / "a.ome.tif").spec.grid.is_rgb


PHILIPS = "".join(
    '<DataObject ObjectType="PixelDataRepresentation"><Attribute Name="DICOM_PIXEL_SPACING">'
    f'"{size}" "{size}"</Attribute></DataObject>'
    for size in (0.00025, 0.0005)
)
FIBICS = '<Fibics><Image><Width>32</Width></Image><FOV_X units="um">8</FOV_X></Fibics>'
NDPI = [text_tag(271, "Hamamatsu"), (65420, "I", 1, 1, True), (65421, "f", 1, 40, True)]


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("Hamamatsu", {"extratags": NDPI, "resolution": (40000, 40000), "resolutionunit": 3}),
        (
            "Philips",
            {"software": "Philips DP v1", "description": f"<DataObject>{PHILIPS}</DataObject>"},
        ),
        (
            "Ventana",
            {
                "software": "ScanOutputManager",
                "extratags": [text_tag(700, '<iScan ScanRes="0.25"/>')],
            },
        ),
        ("Fibics", {"extratags": [text_tag(51023, FIBICS)]}),
    ],
)
def test_microns_per_pixel_of_further_makers(tmp_path, name, how):
    tifffile.imwrite(tmp_path / "a.tif", array := counted(32, 32), tile=(16, 16), **PLAIN, **how)
    source = holds(tmp_path / "a.tif", array)
    assert (source.format.split()[0], source.spec.grid.spacing[1:]) == (name, (0.25, 0.25))


@pytest.mark.parametrize(("scanned", "size"), [(0.000251, 0.251), (0.000125, 0.25)])
def test_a_philips_slide_may_be_exported_coarser_than_it_was_scanned(tmp_path, scanned, size):
    own = f'<Attribute Name="DICOM_PIXEL_SPACING">"{scanned}" "{scanned}"</Attribute>'
    how = {"software": "Philips DP v1", "tile": (16, 16), **PLAIN}
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        file.write(counted(32, 32), description=f"<DataObject>{own}{PHILIPS}</DataObject>", **how)
        file.write(counted(9, 20), description="Macro", **how)
    assert opened(f"{path}::0").spec.grid.spacing[1:] == (size, size)
    assert opened(f"{path}::1").spec.grid.unit is None


def test_tiles_of_a_slide_that_overlap_or_are_left_out_are_pointed_out(tmp_path):
    how = {"software": "ScanOutputManager", "metadata": None, "photometric": "rgb"}
    joints = [text_tag(700, '<TileJointInfo OverlapX="24" OverlapY="0"/>')]
    scanner, tile = [text_tag(700, '<iScan ScanRes="0.25"/>')], counted(16, 16, 3, dtype="u1")
    with tifffile.TiffWriter(path := tmp_path / "a.bif") as file:
        file.write(tile, description="Label_Image", extratags=scanner, **how)
        how |= {"shape": (16, 32, 3), "dtype": "u1", "tile": (16, 16), "compression": "zlib"}
        file.write(iter([tile, None]), description="level=0", extratags=joints, **how)
    source = opened(path)
    assert source.spec.grid.spacing[1:] == (0.25, 0.25)
    assert "They are black" in source.notes[0] and "not stitched" in source.notes[1]


def test_lsm_positions_and_time_step(tmp_path):
    array, tags = counted(2, 3, 5, 6), np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    values = {"MagicNumber": 67127628, "StructureSize": tags.itemsize, "ScanType": 3}
    values |= {
        f"Dimension{dim}": n for dim, n in zip(("P", "Time", "Y", "X"), array.shape, strict=True)
    }
    values |= {"DimensionChannels": 1, "VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "TimeIntervall": 4}
    for name, value in values.items():
        tags[name] = value
    with tifffile.TiffWriter(path := tmp_path / "a.lsm") as file:
        for plane in array.reshape(-1, 5, 6):
            file.write(plane, extratags=[(34412, "B", None, tags.tobytes(), True)], **PLAIN)
            file.write(plane[:2, :2], subfiletype=1, **PLAIN)
    grid = holds(f"{path}::1", array[1], "tyx").spec.grid
    assert (grid.spacing[1:], grid.unit, grid.time_step) == ((0.2, 0.2), "um", 4)
