"""DICOM segmentations, with slices left out and with several segments."""

import numpy as np
import pytest
from pydicom import uid

from dicom_files import AXIAL, item, series, write
from gfflow import ops
from reading import counted, holds, opened, refusal

LABELS = np.zeros((12, 4, 5), "uint8")
LABELS[2:4, :2, :2], LABELS[9, :2, 1:], LABELS[3:5, 2:] = 1, 1, 3


def segmentation(path, masks, measures=None, **tags):
    """Of slices that are 2 mm apart, with only the frames that hold anything."""
    cells = [(n, z) for n, mask in masks.items() for z in range(len(mask))[::-1] if mask[z].any()]
    each = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, 2 * z]),
            SegmentIdentificationSequence=item(ReferencedSegmentNumber=number),
        )[0]
        for number, z in cells
    ]
    shared = item(
        PlaneOrientationSequence=item(ImageOrientationPatient=list(AXIAL)),
        PixelMeasuresSequence=item(
            **({"SpacingBetweenSlices": 2} if measures is None else measures)
        ),
    )
    frames = np.array([masks[number][z] for number, z in cells], "uint8")
    own = {"Modality": "SEG", "SOPClassUID": uid.SegmentationStorage, "SliceThickness": None}
    own |= {"PerFrameFunctionalGroupsSequence": each, "SharedFunctionalGroupsSequence": shared}
    own |= {"SeriesInstanceUID": "1.2.3.9", "SeriesNumber": 9, "SegmentationType": "BINARY"}
    return write(path, frames, None, **own | tags)


@pytest.mark.parametrize("measures", [None, {"SliceThickness": 2}, {"SliceThickness": 3}, {}])
def test_slices_that_are_left_out_are_background(tmp_path, measures):
    path = segmentation(tmp_path / "a", {1: LABELS == 1}, measures)
    for uneven in ("refuse", "resample"):
        grid = holds(path, LABELS[2:10] == 1, "zyx", uneven=uneven).spec.grid
        assert (grid.origin[0], grid.spacing[0]) == (4, 2)


def test_two_lone_slices_keep_their_stated_distance(tmp_path):
    mask = np.isin(np.indices(LABELS.shape)[0], (1, 8))
    holds(segmentation(tmp_path / "a", {1: mask}), mask[1:9])


def test_no_slice_is_invented_between_uneven_slices_that_touch(tmp_path):
    for z, thickness in ((0, 1), (1, 1), (4, 5), (9, 5)):
        write(tmp_path / str(z), LABELS[2], (0, 0, z), Modality="SEG", SliceThickness=thickness)
    assert "uneven" in holds(tmp_path, [LABELS[2]] * 4).notes[0]


def test_several_segments_are_labels_and_each_can_be_chosen(tmp_path):
    names = item(SegmentNumber=1, SegmentLabel="Liver")
    names += item(SegmentNumber=3, SegmentLabel="Quixote's cyst")
    path = segmentation(tmp_path / "a", {1: LABELS == 1, 3: LABELS == 3}, SegmentSequence=names)
    source = holds(path, LABELS[2:10], "zyx")
    assert (source.spec.port_type, source.details["segments"]) == ("labels", "1 Liver, 3")
    holds(f"{path}::segment-3", LABELS[3:5] == 3)
    holds(f"{path}::9-2", LABELS[3:5] == 3)
    holds(f"{path}::segments", [LABELS[2:10] == 1, LABELS[2:10] == 3], "czyx")
    assert "segment-1  Liver" in refusal(f"{path}::segment-2")


def test_segments_that_overlap_are_never_painted_over_each_other(tmp_path):
    masks = {1: LABELS > 0, 2: LABELS == 3}
    assert "segments 1 and 2 overlap" in refusal(segmentation(tmp_path / "a", masks))
    for tags in ({"SegmentsOverlap": "YES"}, {"SegmentationType": "FRACTIONAL"}):
        path = segmentation(tmp_path / "a", masks, **tags)
        source = holds(path, [mask[2:10] for mask in masks.values()], "czyx")
        assert source.spec.grid.channels == ("segment 1", "segment 2")


def test_a_segmentation_is_measured_on_its_ct(tmp_path):
    series(tmp_path / "ct", image := counted(*LABELS.shape), range(0, 24, 2))
    segmentation(tmp_path / "a", {1: LABELS == 1, 3: LABELS == 3})
    with pytest.warns(UserWarning, match="rest is background|empty slices|are labels"):
        table = ops.measure(opened(tmp_path, series=9), opened(tmp_path, series=1))
    assert table["mean"] == pytest.approx([image[n == LABELS].mean() for n in (1, 3)])
    assert table["size"] == pytest.approx([(n == LABELS).sum() / 4 for n in (1, 3)])
    holds(f"{tmp_path}::segment-3", LABELS[3:5] == 3)
