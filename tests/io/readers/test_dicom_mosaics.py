"""Siemens mosaics and United Imaging's grids become volumes."""

import struct

import numpy as np
import pytest
from pydicom import uid

import gfflow
from dicom_files import SAGITTAL, item, write
from reading import counted, holds, opened

ARRAY = counted(2, 5, 4, 6)
MOSAIC = {"ImageType": ("ORIGINAL", "PRIMARY", "M", "MOSAIC"), "SpacingBetweenSlices": 3}
COUNT = (0x19, "SIEMENS MR HEADER", 0x0A, "US", 5)


def tiled(volume, rows):
    tiles = np.concatenate([volume, np.zeros((3 * rows - 5, 4, 6), volume.dtype)])
    return np.block([list(row) for row in tiles.reshape(rows, 3, 4, 6)])


def csa(**values):
    content = b"SV10\4\3\2\1" + struct.pack("<2I", len(values), 77)
    for name, (vr, *numbers) in values.items():
        content += struct.pack("<64si4s3i", name.encode(), len(numbers), vr, 0, len(numbers), 77)
        content += b"".join(struct.pack("<4i8s", 8, 8, 77, 8, b"%d" % n) for n in numbers)
    return 0x29, "SIEMENS CSA HEADER", 0x10, "OB", content


@pytest.mark.parametrize("sign", [1, -1, None])
def test_a_sagittal_mosaic_has_its_slices_at_their_places(tmp_path, sign):
    header = csa(NumberOfImagesInMosaic=(b"US", 5), SliceNormalVector=(b"FD", sign or 0, 0, 0))
    for t in range(2):
        tags = MOSAIC | {
            "ImageOrientationPatient": SAGITTAL,
            "private": [header if sign else COUNT],
        }
        tags |= {"InstanceNumber": t, "RepetitionTime": 800}
        write(tmp_path / f"{-t}", tiled(ARRAY[t], 3), (10, 20 + t / 2, 30), **tags)
    # The normal of these slices, along which z runs, points to the right: −x.
    source = holds(tmp_path, ARRAY if sign == -1 else ARRAY[:, ::-1], "tzyx")
    grid, notes = source.spec.grid, " ".join(source.notes)
    first_tile = grid.positions(np.array([0 if sign == -1 else 4, 0, 0]))
    assert first_tile == pytest.approx([10, 20 + 6 * 0.25, 30 - 4 * 0.5])
    assert (grid.spacing, grid.time_step, grid.time_unit) == ((3, 0.5, 0.25), 800, "ms")
    assert ("not mirrored" in notes) == (sign is None) and "slightly different places" in notes


def test_a_mosaic_with_no_private_tags_is_a_picture_with_no_place(tmp_path):
    source = holds(write(tmp_path / "a", tiled(ARRAY[0], 3), **MOSAIC), tiled(ARRAY[0], 3))
    assert source.spec.grid.direction is None and "read as one picture" in source.notes[0]


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.RLELossless])
def test_a_grid_of_united_imaging_has_a_position_for_each_slice(tmp_path, syntax):
    items = [item(ImagePositionPatient=[1, 2, 20 - 2 * z])[0] for z in range(5)]
    private = [(0x65, "Another vendor", 0x50, "DS", 9)]
    private += [
        (0x65, "Image Private Header", *tag) for tag in ((0x50, "DS", 5), (0x51, "SQ", items))
    ]
    tags = {"ImageType": ("ORIGINAL", "PRIMARY", "M", "VFRAME"), "private": private}
    path = write(tmp_path / "a", tiled(ARRAY[0], 2), (-99, -99, 0), syntax, **tags)
    grid = holds(path, ARRAY[0, ::-1], "zyx").spec.grid
    assert (grid.origin, grid.spacing) == ((12, 2, 1), (2, 0.5, 0.25))


def test_a_real_mosaic_equals_what_dcm2niix_makes_of_it(shared):
    ours = opened(shared / "data/vendor/siemens_mosaic")
    theirs = gfflow.open(shared / "data/vendor/siemens_mosaic_by_dcm2niix.nii.gz")
    moved = gfflow.ops.resample_like(theirs, ours)
    assert moved.dtype.kind in "iu"  # so no voxel had to be interpolated
    assert holds(ours, moved.values, "tzyx").spec.grid.time_step == 3000
