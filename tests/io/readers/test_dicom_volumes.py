"""DICOM frames at repeated positions go where their tags say."""

import numpy as np
import pytest
from pydicom import uid

from dicom_files import AXIAL, item, series, write
from reading import counted, holds, opened, refusal

ARRAY = counted(3, 3, 4, 5)
PHILIPS = 0x2005, "Philips MR Imaging DD 005"


def shuffled(folder, volumes, **common):
    """Three volumes, each with its tags, under instance numbers that are in no order."""
    numbers = iter([5, 1, 9, 3, 8, 2, 7, 6, 4])
    for z in range(3):
        for array, tags in zip(ARRAY, volumes, strict=True):
            own = {k: v(z) if callable(v) else v for k, v in ({"Modality": "MR"} | tags).items()}
            number = next(numbers)
            write(folder / f"{number}", array[z], (0, 0, z), InstanceNumber=number, **common, **own)
    return folder


def each(keyword, *values):
    return [{keyword: value} for value in values]


def private(group, creator, element, vr, *values):
    return each("private", *([(group, creator, element, vr, value)] for value in values))


def both(one, other):
    return [a | b for a, b in zip(one, other, strict=True)]


def step_of(source):
    grid = source.spec.grid
    assert grid.time_unit == "ms" or (grid.time_unit, grid.time_step) == (None, 1)
    assert grid.time_origin == 0
    return grid.time_unit and grid.time_step


CONTRASTS = {
    "b-value": each("DiffusionBValue", 0, 500, 1000),
    "b-value by slice": each("DiffusionBValue", 0, lambda z: 495 + 5 * z, 1000),
    "direction": both(
        each("DiffusionBValue", 0, 800, 800),
        each("DiffusionGradientOrientation", None, (0, 1, 0), (1, 0, 0)),
    ),
    "Siemens": private(0x19, "SIEMENS MR HEADER", 0x0C, "IS", 0, 50, 800),
    "GE": private(0x43, "GEMS_PARM_01", 0x39, "IS", [0, 8], [10**9 + 50, 8], [800, 8]),
    "United Imaging": private(0x65, "Image Private Header", 0x09, "FD", 0.0, 50.0, 800.0),
    "Philips": both(each("DiffusionBValue", 800, 0, 800), private(*PHILIPS, 0x13, "IS", 1, 2, 3)),
    "echo time": each("EchoTime", 5, 10, 15),
    "beside an echo spacing": both(each("EchoTime", 5, 10, 15), [{"EffectiveEchoTime": 0.5}] * 3),
    "inversion time": each("InversionTime", 100, 200, 900),
    "phase": each("ImageType", *(("ORIGINAL", "PRIMARY", part) for part in "MPR")),
    "time first": both(
        each("DiffusionBValue", 1000, 0, 0), each("AcquisitionTime", "1201", "1202", "1203")
    ),
}


@pytest.mark.parametrize("name", CONTRASTS)
def test_each_volume_has_one_contrast_and_there_is_no_time_step(tmp_path, name):
    shuffled(tmp_path, CONTRASTS[name], RepetitionTime=2000, syntax=uid.ImplicitVRLittleEndian)
    assert step_of(holds(tmp_path, ARRAY, "tzyx")) is None


def test_with_no_times_orderly_numbers_give_the_order_of_acquisition(tmp_path):
    for t, b_value in enumerate((1000, 0, 1000)):
        for z in range(3):
            tags = {"DiffusionBValue": b_value, "InstanceNumber": 3 * t + z}
            write(tmp_path / f"{z}{t}", ARRAY[t, z], (0, 0, z), **tags)
    assert holds(tmp_path, ARRAY).details["b-values"] == "1000, 0, 1000"


def test_positions_with_different_b_values_are_refused(tmp_path):
    shuffled(tmp_path, each("DiffusionBValue", 0, 500, lambda z: 1000 + 1000 * (z == 1)))
    assert "same values of the b-value" in refusal(tmp_path)


COUNTED = each("TemporalPositionIdentifier", 1, 2, 3)
EPI = {"RepetitionTime": 2500, "ScanningSequence": "EP"}
SPOILED = {"RepetitionTime": 150, "ScanningSequence": "GR"}


def clock(*seconds):
    return each("AcquisitionTime", *(lambda z, s=s: f"1200{s + z / 8:06.3f}" for s in seconds))


@pytest.mark.parametrize(
    ("volumes", "tags", "step"),
    [
        (COUNTED, EPI, 2500),
        (COUNTED, EPI | {"private": [(0x43, "GEMS_PARM_01", 0x7C, "FL", 0.5)]}, 3000),
        (COUNTED, SPOILED, None),
        (COUNTED, SPOILED | {"TemporalResolution": 7000}, 7000),
        (each("TemporalPositionIdentifier", 1, 2, 4), EPI, None),
        (clock(0, 2.51, 4.99), EPI, 2500),
        (clock(0, 8, 16), EPI, 8000),
        (clock(0, 8, 16), SPOILED, 8000),
        (clock(0, 2.5, 7.5), EPI, None),
        (each("AcquisitionTime", "120000", "120002", "120005"), EPI, 2500),
        (each("AcquisitionTime", "235955", "000000", "000005"), {}, 5000),
        (each("ContentTime", "120001", "120002", "120009"), {}, None),
        (both(each("TriggerTime", 0, 40, 80), clock(3, 1, 2)), SPOILED, 40),
        (both(each("TriggerTime", 152.5, 150, 150), clock(1, 2, 3)), SPOILED, 1000),
        (each("FrameReferenceTime", 5000, 15000, 60000), {}, None),
        (each("NominalPercentageOfRespiratoryPhase", 0, 30, 60), {}, None),
    ],
)
def test_volumes_follow_time_with_a_step_that_is_right_or_absent(tmp_path, volumes, tags, step):
    assert step_of(holds(shuffled(tmp_path, volumes, **tags), ARRAY, "tzyx")) == step


@pytest.mark.parametrize("by", ["indices", "directions", "times"])
@pytest.mark.parametrize("is_placed", [True, False])
def test_the_frames_of_an_enhanced_file_in_any_order(tmp_path, by, is_placed):
    def groups(t, z):
        content = {
            "indices": {"DimensionIndexValues": [1, z + 1, t + 2]},
            "times": {"FrameAcquisitionDateTime": f"202401311200{2 * t:02}.{z}+0100"},
        }.get(by, {})
        found = {"FrameContentSequence": item(InStackPositionNumber=z + 1, **content)}
        if by == "directions":
            direction = item(DiffusionGradientOrientation=np.eye(3)[2 - t].tolist())
            found["MRDiffusionSequence"] = item(
                DiffusionBValue=900, DiffusionGradientDirectionSequence=direction
            )
        if is_placed:
            found["PlanePositionSequence"] = item(ImagePositionPatient=[0, 0, z])
        return item(**found)[0]

    cells = np.random.default_rng(0).permutation(list(np.ndindex(3, 3))).tolist()
    shared = item(PlaneOrientationSequence=item(ImageOrientationPatient=list(AXIAL)))
    tags = {"PerFrameFunctionalGroupsSequence": [groups(*cell) for cell in cells]}
    frames = np.array([ARRAY[*cell] for cell in cells])
    path = write(tmp_path / "a", frames, None, SharedFunctionalGroupsSequence=shared, **tags)
    assert step_of(holds(path, ARRAY, "tzyx")) == (2000 if by == "times" else None)


@pytest.mark.parametrize(("vector", "step"), [((0, 40, 40), 40), ((0, 40, 200), None)])
def test_the_frame_times_of_a_clip(tmp_path, vector, step):
    source = holds(write(tmp_path / "a", ARRAY[0], None, FrameTimeVector=vector), ARRAY[0], "tyx")
    assert (step_of(source), "uneven" in "".join(source.notes)) == (step, not step)


def test_positions_that_are_rounded_differently_are_one(tmp_path):
    for t in range(3):
        series(tmp_path / str(t), ARRAY[t], np.arange(3) * 5 + t / 200, AcquisitionNumber=t)
    holds(tmp_path, ARRAY, "tzyx")


def test_two_parts_of_a_scan_that_share_a_position(tmp_path):
    series(tmp_path / "a", ARRAY[0, :2], (0, 2), AcquisitionNumber=1)
    series(tmp_path / "b", ARRAY[1], (2, 4, 6), AcquisitionNumber=2)
    source = holds(tmp_path, [ARRAY[0, 0], *ARRAY[1]], "zyx", uneven="refuse")
    assert "scanned more than once: 1" in source.notes[0]


def test_two_passes_of_a_ct_on_different_slices_are_not_interleaved(tmp_path):
    series(tmp_path / "a", ARRAY[0], (0, 2, 4), AcquisitionNumber=1)
    series(tmp_path / "b", ARRAY[1], (0.3, 2.3, 4.3), AcquisitionNumber=2)
    assert "holds 2 series" in refusal(tmp_path)
    holds(f"{tmp_path}::1-2", ARRAY[1])
    series(tmp_path / "b", ARRAY[1], (1, 3, 5), AcquisitionNumber=2)
    assert opened(tmp_path).spec.grid.shape == (6, 4, 5)
