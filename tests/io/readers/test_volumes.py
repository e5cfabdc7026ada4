""".npy, NIfTI, NRRD, MetaImage and MRC."""

import bz2
import gzip
import os
import pickle

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from gfflow import InputError
from gfflow.core import boxes
from gfflow.io.files import memory_map
from gfflow.io.readers import compressed_stream
from reading import counted, cut, holds, opened, refusal, voxels

TURN = Rotation.from_euler("xyz", (20, -35, 70), degrees=True).as_matrix()
ITK_FILES = ["a.nii", "a.nii.gz", "a.hdr", "a.nrrd", "a.nhdr", "a.mha", "a.mhd"]


def itk_file(path, array, compress=False):
    image = sitk.GetImageFromArray(array, isVector=False)
    image.SetSpacing((0.5, 0.75, 2.5))
    image.SetOrigin((-12, 30, 7))
    image.SetDirection(TURN.ravel())
    sitk.WriteImage(image, path, compress)
    return image


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ITK_FILES)
def test_every_voxel_lies_where_itk_put_it(tmp_path, name, compress):
    image = itk_file(tmp_path / name, array := counted(4, 5, 6, dtype="int16"), compress)
    source = holds(tmp_path / name, array, "zyx")
    assert source.spec.grid.spacing == (2.5, 0.75, 0.5)
    assert set(source.paths) == {str(path) for path in tmp_path.iterdir()}
    for index in ((0, 0, 0), (3, 1, 5)):
        position = source.spec.grid.positions(np.array([index]))[0]
        assert position == pytest.approx(image.TransformIndexToPhysicalPoint(index[::-1]), abs=1e-4)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", ITK_FILES)
def test_a_truncated_volume_is_refused_by_name_when_opened(tmp_path, cli, name, compress):
    itk_file(tmp_path / name, counted(9, 20, 20), compress)
    cut(body := max(tmp_path.iterdir(), key=os.path.getsize))
    code, _, err = cli("info", tmp_path / name)
    assert code == 2
    assert f"{body}: is truncated or corrupt" in err


@pytest.mark.parametrize("name", ["a.hdr", "a.nhdr", "a.mhd"])
def test_a_missing_data_file_is_named(tmp_path, name):
    itk_file(tmp_path / name, counted(9, 20, 20))
    (body := max(tmp_path.iterdir(), key=os.path.getsize)).unlink()
    assert body.name in refusal(tmp_path / name)


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.nii"])
def test_colours_and_flat_images_of_itk(tmp_path, name):
    array = counted(5, 6, 3, dtype="uint8")
    image = sitk.GetImageFromArray(array, isVector=True)
    image.SetSpacing((2, 3))
    sitk.WriteImage(image, tmp_path / name)
    source = opened(tmp_path / name)
    np.testing.assert_array_equal(voxels(source).squeeze(), array.transpose(2, 0, 1))
    assert source.spec.grid.spacing[1:] == (3, 2)


def test_npy_in_fortran_order_and_big_endian(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(array := counted(3, 4, 5, dtype=">f4")))
    holds(tmp_path / "a.npy", array, "zyx")
    cut(tmp_path / "a.npy", 0.9)
    assert "a.npy: is truncated" in refusal(tmp_path / "a.npy")


def test_a_pickle_in_an_npy_is_never_loaded(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.ones((2, 2), object))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("loaded"))
    assert "pickled Python objects" in refusal(tmp_path / "a.npy")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti2Pair])
def test_a_scaled_nifti_with_time(tmp_path, kind):
    image = kind(counted(3, 4, 5, 2, dtype="int16"), np.diag([1, 2, 3, 1]))
    image.header.set_slope_inter(0.5, -7)
    image.header.set_xyzt_units("micron", "msec")
    image.header["pixdim"][4] = 40
    nibabel.save(image, path := tmp_path / ("a.img" if kind is nibabel.Nifti2Pair else "a.nii"))
    grid = holds(path, nibabel.load(path).get_fdata().T, "tzyx").spec.grid
    assert (grid.unit, grid.time_step, grid.time_unit) == ("um", 40, "ms")
    np.testing.assert_array_equal(grid.affine, np.diag([-1, -2, 3, 1]))


def test_nifti_takes_the_sform_then_the_qform_then_the_spacing(tmp_path):
    image, path = nibabel.Nifti1Image(counted(3, 4, 5), None), tmp_path / "a.nii"
    image.header.set_zooms((1, 2, 3))
    nibabel.save(image, path)
    assert (opened(path).spec.grid.direction, opened(path).spec.grid.spacing) == (None, (3, 2, 1))
    image.set_qform(np.diag([1, 2, -3, 1]), 1)
    nibabel.save(image, path)
    np.testing.assert_allclose(opened(path).spec.grid.affine, np.diag([-1, -2, -3, 1]), atol=1e-6)
    image.set_sform(np.diag([4, 5, 6, 1]), 2)
    nibabel.save(image, path)
    assert opened(path).spec.grid.spacing == (6, 5, 4)
    assert "sform and qform differ" in opened(path).notes[0]
    path.write_bytes(path.read_bytes()[:280] + bytes(48) + path.read_bytes()[328:])
    assert opened(path).notes == ("The header's sform is empty, and is not used.",)


def test_overriding_the_axes_keeps_each_voxel_in_its_place(tmp_path):
    itk_file(tmp_path / "a.nii", array := counted(4, 5, 6))
    before, after = opened(tmp_path / "a.nii"), holds(tmp_path / "a.nii", array.T, axes="xyz")
    index = np.array([[1, 2, 3]])
    expected = before.spec.grid.positions(index)
    np.testing.assert_allclose(after.spec.grid.positions(index[:, ::-1]), expected)
    assert opened(tmp_path / "a.nii", spacing=(7, 8, 9)).spec.grid.spacing == (7, 8, 9)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_a_header_that_claims_terabytes_is_refused(tmp_path, name):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    content = header.binaryblock + bytes(1000)
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert "its header needs 108000000000352 bytes, but it holds 1348" in refusal(tmp_path / name)


@pytest.fixture
def long_stream(tmp_path, monkeypatch):
    """A .nii.gz that is large beside the sizes in which it is read."""
    for name, size in {"SMALL": 100, "MARK": 20_000, "INPUT": 500, "OUTPUT": 3000}.items():
        monkeypatch.setattr(compressed_stream, f"{name}_BYTES", size)
    monkeypatch.setattr(memory_map, "MAP_BYTES", 2000)
    array = counted(3, 40, 30, 40)
    nibabel.save(nibabel.Nifti1Image(array.T, np.eye(4)), tmp_path / "a.nii.gz")
    return tmp_path / "a.nii.gz", array


def test_a_stream_is_decompressed_once_from_front_to_back(long_stream, monkeypatch):
    path, array = long_stream
    sizes, real = [], compressed_stream.CompressedStream._next
    monkeypatch.setattr(
        compressed_stream.CompressedStream,
        "_next",
        lambda *a, **k: (d := real(*a, **k), sizes.append(len(d)))[0],
    )
    source = opened(path)
    assert source.sequential
    for region in boxes.tiles(boxes.whole(array.shape), (1, 7, 30, 40)):
        np.testing.assert_array_equal(source.read(region), array[region])
    assert sum(sizes) == 352 + array.nbytes
    holds(path, array)


def test_a_stream_of_several_members(long_stream):
    path, array = long_stream
    content = gzip.decompress(path.read_bytes())
    parts = (gzip.compress(content[at : at + 50_001]) for at in range(0, len(content), 50_001))
    path.write_bytes(b"".join(parts) + bytes(9))
    holds(path, array)


def test_a_flipped_bit_in_a_stream_is_found(long_stream):
    path, _ = long_stream
    content = bytearray(gzip.compress(gzip.decompress(path.read_bytes()), 0))
    content[5000] ^= 1
    path.write_bytes(content)
    assert "a.nii.gz: is truncated or corrupt (incorrect data check)" in refusal(path)


def test_a_file_cut_or_rewritten_after_it_was_opened(long_stream, tmp_path):
    path, array = long_stream
    source, whole = opened(path), boxes.whole(array.shape)
    before = source.read(whole), source.fingerprint()
    nibabel.save(nibabel.Nifti1Image(array.T + 1, np.eye(4)), path)
    np.testing.assert_array_equal(source.read(whole), before[0] + 1)
    assert source.fingerprint() != before[1]
    cut(path)
    with pytest.raises(InputError, match=r"a\.nii\.gz: is truncated"):
        source.read(whole)
    assert "a.nii.gz: has changed since it was opened" in refusal(source)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd_in_ras_with_a_list_axis(tmp_path, encoding):
    header = {
        "encoding": encoding,
        "space": "right-anterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": [[np.nan] * 3, [1, 0, 0], [0, 2, 0], [0, 0, 3]],
        "space origin": [4, 5, 6],
    }
    nrrd.write(str(tmp_path / "a.nrrd"), array := counted(2, 3, 4, 5, dtype=">i4"), header)
    grid = holds(tmp_path / "a.nrrd", array.transpose(0, 3, 2, 1), "czyx").spec.grid
    np.testing.assert_array_equal(grid.positions(np.ones((1, 3))), [[-5, -7, 9]])


@pytest.mark.parametrize(
    ("fields", "pack"),
    [
        ("encoding: raw\nbyte skip: -1", lambda data: b"junk" + data),
        ("encoding: raw\nline skip: 1\nbyte skip: 2", lambda data: b"a line\n.." + data),
        ("encoding: gz\nbyte skip: 3", lambda data: gzip.compress(b"..." + data)),
        ("encoding: bz2\nbyte skip: -1", lambda data: bz2.compress(b"..." + data)),
    ],
)
def test_nrrd_skips_and_units(tmp_path, fields, pack):
    array = counted(3, 4, dtype="uint8")
    (tmp_path / "a b.bin").write_bytes(pack(array.tobytes()))
    text = 'NRRD0004\ntype: uchar\ndimension: 2\nsizes: 4 3\nspacings: 2 500\nunits: "µm" "nm"\n'
    (tmp_path / "a.nhdr").write_text(f"{text}{fields}\ndata file: a b.bin\n", encoding="utf-8")
    grid = holds(tmp_path / "a.nhdr", array).spec.grid
    assert (grid.spacing[1:], grid.unit, grid.direction) == ((0.5, 2), "um", None)


@pytest.mark.parametrize("files", ["s%02d.raw 1 3 1", "LIST\ns01.raw\ns02.raw\ns03.raw"])
def test_data_in_a_file_for_each_slice(tmp_path, files):
    array = counted(3, 4, 5, dtype="uint8")
    for number, plane in enumerate(array, 1):
        plane.tofile(tmp_path / f"s{number:02}.raw")
    text = "NRRD0004\ntype: uint8\ndimension: 3\nsizes: 5 4 3\nencoding: raw\ndata file: "
    (tmp_path / "a.nhdr").write_text(f"{text}{files}\n")
    text = "NDims = 3\nDimSize = 5 4 3\nElementType = MET_UCHAR\nElementDataFile = "
    (tmp_path / "a.mhd").write_text(f"{text}{files}\n")
    assert len(holds(tmp_path / "a.nhdr", array).paths) == 4
    assert len(holds(tmp_path / "a.mhd", array).paths) == 4


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
def test_mrc_with_its_axes_in_another_order(tmp_path, name):
    array = counted(3, 4, 5, dtype="float32")
    with mrcfile.new(tmp_path / name, array, "gzip" if name.endswith("gz") else None) as file:
        file.set_extended_header(np.zeros(24, "u1"))
        file.voxel_size = (1.1, 2.2, 3.3)
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.header.nxstart = 2
    grid = holds(tmp_path / name, array.transpose(2, 0, 1), "zyx").spec.grid
    assert grid.spacing == pytest.approx((3.3, 2.2, 1.1))
    assert grid.origin == pytest.approx((6.6, 0, 0))
    assert (grid.unit, grid.direction) == ("angstrom", None)
    cut(tmp_path / name, 0.95)
    assert f"{name}: is truncated" in refusal(tmp_path / name)


@pytest.mark.parametrize(
    "suffix", "nii nii.gz nrrd mha mrc npy tif png jpg bmp pgm h5 dcm xyz".split()
)
@pytest.mark.parametrize("size", [0, 7, 3000])
def test_noise_under_any_suffix_is_refused_by_name(tmp_path, rng, suffix, size):
    (tmp_path / f"a.{suffix}").write_bytes(rng.bytes(size))
    assert refusal(tmp_path / f"a.{suffix}").startswith(f"{tmp_path}/a.{suffix}: ")


@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_bytes_of_an_mrc_file_do_not_wrap_around(tmp_path, dtype):
    array = np.arange(240).reshape(4, 6, 10).astype(dtype)
    if dtype == "uint8":
        sitk.WriteImage(sitk.GetImageFromArray(array), tmp_path / "a.mrc")
    else:
        mrcfile.write(tmp_path / "a.mrc", array)
    holds(tmp_path / "a.mrc", array)


def test_a_header_that_claims_too_little_is_pointed_out(tmp_path):
    path = tmp_path / "a.mha"
    sitk.WriteImage(sitk.GetImageFromArray(counted(4, 10, 12)), path)
    assert opened(path).notes == ()
    path.write_bytes(path.read_bytes().replace(b"12 10 4", b"11 10 4"))
    assert "80 bytes more than its header" in opened(path).notes[0]


@pytest.mark.parametrize("names", ["0123", "3210", "0213"])
def test_slices_keep_the_positions_that_they_state(tmp_path, names):
    image = sitk.GetImageFromArray(array := counted(4, 5, 6))
    image.SetSpacing((0.5, 0.5, 2))
    image.SetOrigin((1, 2, 3))
    for z, name in enumerate(names):
        piece = image[:, :, z : z + 1]
        piece.SetSpacing((0.5, 0.5, 5))  # thicker than they are apart
        sitk.WriteImage(piece, tmp_path / f"{name}.nrrd")
    if names == "0213":
        assert "make no even stack" in opened(tmp_path).notes[0]
        return
    source = holds(tmp_path, array, "zyx")
    assert (source.spec.grid.spacing, source.spec.grid.origin) == ((2, 0.5, 0.5), (3, 2, 1))
    assert source.notes == ()
