"""DICOM series that the tests make."""

import json
import shutil

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from dicom_files import SAGITTAL, item, series, write
from reading import counted, cut, holds, opened, refusal, voxels

PRIVATE = ("Quixote", "Alonso", "MRN55512", "19470929", "20240131")


def test_sagittal_slices_are_ordered_along_their_normal_as_itk_does(tmp_path):
    array = counted(6, 4, 5, dtype="int16")
    positions = [(10 - 2 * k, -20, 30) for k in range(6)]
    folder = series(tmp_path / "a" / "b", array, positions, ImageOrientationPatient=SAGITTAL)
    shutil.copy(pydicom.examples.get_path("dicomdir"), tmp_path / "DICOMDIR")
    (tmp_path / "README.txt").write_text("Not for diagnosis.")
    source = holds(tmp_path, array, "zyx")
    assert (source.notes, source.spec.grid.unit) == ((), "mm")
    image = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(folder))
    position = source.spec.grid.positions(np.array([[5, 3, 2]]))[0]
    assert position == pytest.approx(image.TransformIndexToPhysicalPoint((2, 3, 5)))
    holds(tmp_path / "DICOMDIR", array)
    holds(tmp_path / "**" / "IM*", array)


def test_conversion_to_nifti_keeps_each_voxel_of_a_tilted_series_in_place(tmp_path, cli):
    down = np.array([0, np.cos(0.3), -np.sin(0.3)])
    array, tags = counted(4, 5, 6), {"ImageOrientationPatient": (1, 0, 0, *down.round(8))}
    series(tmp_path / "ct", array, [(3, 4, 2 * k) for k in range(4)], **tags)
    code, _, err = cli("convert", tmp_path / "ct", tmp_path / "a.nii")
    assert (code, "gantry tilt of 17.2°" in err, "--uneven resample" in err) == (0, True, True)
    image = nibabel.load(tmp_path / "a.nii")
    np.testing.assert_array_equal(image.get_fdata().T, array)
    expected = np.array([3 + 5 * 0.25, 4, 2 * 3]) + 4 * 0.5 * down
    np.testing.assert_allclose((image.affine @ [5, 4, 3, 1])[:3] * [-1, -1, 1], expected, atol=1e-5)


def test_two_series_are_listed_and_chosen_by_number_or_uid(tmp_path):
    series(tmp_path / "a", one := counted(3, 4, 5), range(3), SeriesDescription="Soft tissue")
    tags = {"SeriesInstanceUID": "1.2.3.7", "SeriesNumber": 7, "SeriesDescription": "Bone"}
    series(tmp_path / "b", two := one[:2] + 1, range(2), **tags)
    words = refusal(tmp_path)
    assert "holds 2 series. Choose one with --series" in words
    assert "1  CT  3 images of 4 × 5  Soft tissue\n  7  CT  2 images of 4 × 5  Bone" in words
    holds(tmp_path, one, series=1)
    holds(tmp_path, two, series="1.2.3.7")
    holds(f"{tmp_path}::7", two)
    assert "no such ID" in refusal(tmp_path, series="9")


def test_a_localizer_within_a_series_is_kept_apart(tmp_path):
    series(tmp_path, array := counted(3, 4, 5), range(3))
    write(tmp_path / "scout", array[0], ImageOrientationPatient=SAGITTAL)
    assert "1-2  CT  1 image" in refusal(tmp_path)
    holds(tmp_path, array, series="1-1")


def test_spacing_comes_from_positions_whatever_the_thickness_and_jitter(tmp_path, rng):
    positions = np.outer(range(9), (0, 0, 2.5)) + rng.uniform(-1e-6, 1e-6, (9, 3))
    source = opened(series(tmp_path, counted(9, 4, 5), positions), uneven="refuse")
    assert (source.spec.grid.spacing, source.notes) == ((2.5, 0.5, 0.25), ())
    assert source.spec.grid.direction == ((0, 0, 1), (0, 1, 0), (1, 0, 0))


def test_a_missing_slice_is_announced_and_can_be_filled_in(tmp_path):
    series(tmp_path, array := counted(4, 4, 5), (0, 2, 6, 8))
    (note,) = holds(tmp_path, array).notes
    assert "uneven (2 to 4 mm), as if 1 is missing" in note
    assert "up to 0.667 mm from their true place" in note
    assert "--uneven resample" in refusal(tmp_path, uneven="refuse")
    filled = np.insert(array.astype(float), 2, array[1:3].mean(axis=0), axis=0)
    source = holds(tmp_path, filled, uneven="resample")
    assert source.spec.grid.spacing[0] == 2
    assert source.fingerprint() != opened(tmp_path).fingerprint()
    assert np.isin(voxels(opened(tmp_path, "labels", uneven="resample")), array).all()


@pytest.mark.parametrize("tilt", [0.3, -0.3])
def test_resampling_an_uneven_tilted_stack_reproduces_a_linear_field(tmp_path, tilt):
    down, slope = np.array([0, np.cos(tilt), np.sin(tilt)]), np.array([30, 50, 70])
    rows, columns = np.mgrid[:24, :5]
    depths = np.array([0, 1, 2, 4.5, 5.2, 7])
    in_plane = rows[..., None] * 0.5 * down + columns[..., None] * [0.25, 0, 0]
    array = np.array([1000 + (in_plane + np.array([0, 0, z])) @ slope for z in depths])
    tags = {"ImageOrientationPatient": (1, 0, 0, *down.round(8))}
    source = opened(series(tmp_path, array.round().astype("u2"), depths, **tags), uneven="resample")
    grid = source.spec.grid
    np.testing.assert_allclose(
        np.dot(grid.direction, np.transpose(grid.direction)), np.eye(3), atol=1e-7
    )
    inner = np.argwhere(np.ones(grid.shape))
    inner = inner[(inner[:, 1] > 6) & (inner[:, 1] < 22)]
    expected = 1000 + grid.positions(inner) @ slope
    np.testing.assert_allclose(voxels(source)[*inner.T], expected, atol=0.51)


def test_each_slice_has_its_own_rescale(tmp_path):
    array = counted(2, 4, 5)
    write(tmp_path / "a", array[0], (0, 0, 0), RescaleSlope=1, RescaleIntercept=-1024)
    assert holds(tmp_path / "a", array[0] - 1024.0).spec.dtype.kind == "i"
    write(tmp_path / "b", array[1], (0, 0, 1), RescaleSlope=0.5, RescaleIntercept=0)
    assert holds(tmp_path, [array[0] - 1024.0, array[1] / 2]).spec.dtype == "float32"


def test_monochrome1_is_kept_as_stored_and_info_says_so(tmp_path, cli):
    write(tmp_path / "a", array := counted(4, 5), PhotometricInterpretation="MONOCHROME1")
    holds(tmp_path / "a", array, "yx")
    assert "MONOCHROME1: viewers show low values as white" in cli("info", tmp_path / "a")[1]


def test_repeated_positions_are_time_points_and_copies_are_dropped(tmp_path):
    array = counted(2, 3, 4, 5)
    for time in (0, 1):
        series(tmp_path / str(-time), array[time], range(3), TemporalPositionIdentifier=time + 1)
    shutil.copy(tmp_path / "0" / "IM1", tmp_path / "copy")
    assert "repeat another's image are left out: 1" in holds(tmp_path, array, "tzyx").notes[1]
    (tmp_path / "0" / "IM2").unlink()
    assert "some positions have 1 images and others 2" in refusal(tmp_path)


def test_an_enhanced_file_has_geometry_and_rescale_by_frame(tmp_path):
    array, order = counted(3, 4, 5), (2, 0, 1)
    shared = item(
        PixelMeasuresSequence=item(PixelSpacing=[2, 3]),
        PlaneOrientationSequence=item(ImageOrientationPatient=list(SAGITTAL)),
    )
    each = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[-4 * k, 0, 0]),
            PixelValueTransformationSequence=item(RescaleSlope=k + 1, RescaleIntercept=0),
        )[0]
        for k in order
    ]
    groups = {"SharedFunctionalGroupsSequence": shared, "PerFrameFunctionalGroupsSequence": each}
    write(tmp_path / "a", array[list(order)], None, **groups)
    source = holds(tmp_path / "a", array * np.array([1, 2, 3])[:, None, None], "zyx")
    assert source.spec.grid.spacing == (4, 2, 3)


def test_a_cine_loop_is_time_and_a_dose_grid_is_space(tmp_path):
    array = counted(3, 4, 5)
    grid = holds(write(tmp_path / "a", array, None, FrameTime=40), array, "tyx").spec.grid
    assert (grid.time_step, grid.time_unit) == (40, "ms")
    write(tmp_path / "b", array, GridFrameOffsetVector=(0, -3, -6), DoseGridScaling=0.25)
    grid = holds(tmp_path / "b", array[::-1] / 4, "zyx").spec.grid
    assert (grid.spacing[0], grid.origin[0]) == (3, -6)


def test_a_modality_lut_and_a_palette(tmp_path):
    indices, table = counted(4, 5, dtype="uint8") % 4, np.array([700, 50, 9000, 3], "<u2")
    lut = item(LUTDescriptor=[4, 0, 16])
    lut[0]["LUTDescriptor"].VR = "US"
    lut[0].add_new("LUTData", "OW", table.tobytes())
    holds(write(tmp_path / "a", indices, ModalityLUTSequence=lut), table[indices])
    tags = {"PhotometricInterpretation": "PALETTE COLOR"}
    for k, colour in enumerate(("Red", "Green", "Blue")):
        tags[f"{colour}PaletteColorLookupTableDescriptor"] = (4, 0, 16)
        tags[f"{colour}PaletteColorLookupTableData"] = (table + k).tobytes()
    assert "PATH::rgb" in holds(write(tmp_path / "b", indices, **tags), indices).notes[0]
    assert holds(f"{tmp_path}/b::rgb", [table[indices] + k for k in range(3)]).spec.grid.is_rgb


ENCODERS = {
    uid.ImplicitVRLittleEndian: None,
    uid.DeflatedExplicitVRLittleEndian: None,
    uid.RLELossless: None,
    uid.JPEGLosslessSV1: lambda a: imagecodecs.jpeg8_encode(
        a, lossless=True, bitspersample=8 * a.itemsize
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k"),
}


@pytest.mark.parametrize("syntax", ENCODERS, ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("colours", ["MONOCHROME2", "RGB"])
def test_lossless_frames_signed_or_in_colour_and_then_truncated(tmp_path, cli, syntax, colours):
    is_grey, encode = colours != "RGB", ENCODERS[syntax]
    array = counted(2, 21, 33, dtype="i2") - 60 if is_grey else counted(2, 21, 33, 3, dtype="u1")
    packed = encode and [encode(frame.view(f"u{frame.itemsize}")) for frame in array]
    tags = {"PhotometricInterpretation": colours, "FrameTime": 1}
    path = write(tmp_path / "a.dcm", array, None, syntax, packed, **tags)
    holds(path, array if is_grey else np.moveaxis(array, 3, 1))
    cut(path, 0.9)
    code, _, err = cli("info", path)
    assert (code, "a.dcm: is truncated or corrupt" in err) == (2, True)


def test_lossy_ybr_comes_out_as_rgb_and_a_frame_with_no_end_is_refused(tmp_path):
    array = np.full((16, 16, 3), (200, 90, 20), "uint8")
    packed, tags = (
        imagecodecs.jpeg8_encode(array, 95),
        {"PhotometricInterpretation": "YBR_FULL_422"},
    )
    write(tmp_path / "a", array, None, uid.JPEGBaseline8Bit, [packed], **tags)
    np.testing.assert_allclose(voxels(opened(tmp_path / "a")), array.transpose(2, 0, 1), atol=2)
    write(tmp_path / "a", array, None, uid.JPEGBaseline8Bit, [packed[:-8]], **tags)
    assert "a frame has no end" in refusal(tmp_path / "a")


@pytest.mark.parametrize("length", [135, 200, 420, 600, 700, -60, -5])
def test_a_truncated_end_slice_is_not_left_out_in_silence(tmp_path, length):
    series(tmp_path, counted(3, 4, 5), range(3))
    path = write(tmp_path / "last", counted(4, 5), (0, 0, 3))
    path.write_bytes(path.read_bytes()[:length])
    assert "last: is truncated or corrupt" in refusal(tmp_path)


def test_a_header_that_claims_more_or_fewer_frames_than_there_are(tmp_path):
    write(tmp_path / "a", counted(4, 5), NumberOfFrames=10**9)
    assert "needs 40000000000 bytes of pixels, but it holds 40" in refusal(tmp_path / "a")
    write(tmp_path / "a", counted(3, 4, 5), NumberOfFrames=2)
    assert "more frames than its header says" in refusal(tmp_path / "a")


def test_a_video_in_the_study_does_not_keep_its_other_series_shut(tmp_path):
    series(tmp_path, array := counted(3, 4, 5), range(3))
    tags = {"SeriesInstanceUID": "1.2.3.7", "SeriesNumber": 7}
    write(tmp_path / "video", array[0], None, uid.MPEG2MPML, [b"film"], **tags)
    assert "other series and cannot be read are left out: 1" in holds(tmp_path, array).notes[0]
    assert "video: its transfer syntax (MPEG2" in refusal(tmp_path, series=7)


def test_nothing_of_the_patient_reaches_outputs_records_the_cache_or_messages(
    tmp_path, cli, recwarn
):
    scans, out = tmp_path / "scans", tmp_path / "out"
    inner = scans / "QUIXOTE_ALONSO_MRN55512" / "2024.01.31"
    series(inner, counted(5, 12, 12), (0, 1, 2, 3, 5), SeriesDescription="Quixote head")
    out.mkdir()
    graph = {"gfflow": 1, "inputs": {"image": "image"}, "outputs": {"image": "image"}}
    (tmp_path / "graph.json").write_text(json.dumps(graph))
    flags = ["--record", out / "run.json", "--cache", out / "cache"]
    said = [cli("run", tmp_path / "graph.json", scans, "-o", out / "a.zarr", *flags)]
    said += [cli("convert", scans, out / "a.nrrd"), cli("info", scans, "--json")]
    assert [code for code, _, _ in said] == [0, 0, 0]
    write(scans / "other", counted(4, 5), SeriesInstanceUID="1.2.20240131.2", SeriesNumber=2)
    said.append(cli("info", scans))
    damaged = (inner / "IM1").read_bytes().replace(b"0.5\\0.25", b"19470929")
    (inner / "IM1").write_bytes(damaged[:-9])
    said.append(cli("info", scans, "--series", 1))
    assert "holds 2 series" in said[-2][2]
    assert "IM1: is truncated" in said[-1][2]
    files = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    text = f"{said} {[str(w.message) for w in recwarn]} {files.decode('latin-1')}".lower()
    assert [word for word in (*PRIVATE, "2024.01.31") if word.lower() in text] == []


@pytest.mark.parametrize("folder", [".", "deeper"])
def test_a_broken_link_is_refused_without_its_name(tmp_path, folder):
    series(tmp_path / folder, counted(3, 4, 5), range(3))
    (tmp_path / folder / "Quixote_4.dcm").symlink_to(tmp_path / "gone")
    words = refusal(tmp_path)
    assert "is a link to a file that is missing" in words
    assert "Quixote" not in words


@pytest.mark.parametrize("length", [100, 130])
def test_a_slice_cut_within_its_preamble_is_counted(tmp_path, length):
    series(tmp_path, counted(3, 4, 5), range(3))
    (tmp_path / "IM3").write_bytes((tmp_path / "IM0").read_bytes()[:length])
    assert "as after a broken copy, are left out: 1" in opened(tmp_path).notes[0]


@pytest.mark.parametrize("kind", [uid.RawDataStorage, "1.3.46.670589.11.0.0.12.2"])
def test_a_vendors_file_without_pixels_is_passed_over(tmp_path, kind):
    series(tmp_path, array := counted(3, 4, 5), range(3))
    dataset = pydicom.dcmread(write(tmp_path / "XX_1", array[0], SOPClassUID=kind))
    del dataset.PixelData
    dataset.save_as(tmp_path / "XX_1")
    assert holds(tmp_path, array).notes == ()


def region(delta, form=1, unit=3, right=4):
    units = {"PhysicalUnitsXDirection": unit, "PhysicalUnitsYDirection": 3}
    deltas = {"PhysicalDeltaX": delta, "PhysicalDeltaY": 2 * delta}
    return item(RegionSpatialFormat=form, RegionLocationMaxX1=right, **units, **deltas)


def regions(items):
    return {"SequenceOfUltrasoundRegions": items}


DETECTOR = {"ImagerPixelSpacing": (0.3, 0.6)}


@pytest.mark.parametrize(
    ("tags", "spacing", "words"),
    [
        (regions(region(0.03) + region(0.03)), (0.6, 0.3), ""),
        (regions(region(0.004, form=3, unit=4) + region(0.03)), (0.6, 0.3), "picture only"),
        (regions(region(0.004, form=2, unit=4)), None, "No region"),
        (regions(region(0.03) + region(0.01)), None, "different pixel sizes"),
        (regions(region(0.03, right=9)), None, "resized or cut"),
        (DETECTOR, (0.3, 0.6), "that of the detector"),
        (DETECTOR | {"EstimatedRadiographicMagnificationFactor": 1.5}, (0.2, 0.4), "divided"),
        (
            DETECTOR | {"DistanceSourceToDetector": 1200, "DistanceSourceToPatient": 800},
            (0.2, 0.4),
            "magnification 1.5",
        ),
        (DETECTOR | {"PixelSpacing": (0.25, 0.5)}, (0.25, 0.5), ""),
        (DETECTOR | {"Modality": "GM"}, None, ""),
        (
            {
                "Modality": "SM",
                "SharedFunctionalGroupsSequence": item(
                    PixelMeasuresSequence=item(PixelSpacing=[0.00025, 0.0005])
                ),
            },
            (0.00025, 0.0005),
            "",
        ),
    ],
)
def test_a_pixel_size_is_right_or_absent(tmp_path, tags, spacing, words):
    source = opened(write(tmp_path / "a", counted(4, 5), None, **{"PixelSpacing": None, **tags}))
    assert source.spec.grid.spacing[1:] == pytest.approx(spacing or (1, 1))
    assert source.spec.grid.unit == (spacing and "mm")
    assert words in "".join(source.notes) and bool(words) == bool(source.notes)
