import numpy as np
import pytest

from gfflow import Context, Image, Mask, composite, local, ops


@local(halo=1, _small_integers=True, hidden=True)
def bytes_per_voxel(image: Image, mask: Mask, *, ctx: Context) -> Image:
    assert mask.dtype == bool and ctx.dtype.kind == "f"
    return np.full_like(image, image.itemsize)


@pytest.mark.parametrize(
    ("dtype", "seen"),
    [("uint8", 1), ("int8", 1), ("uint16", 2), (">i2", 2), ("int32", 4), ("bool", 1), ("f4", 4)],
)
def test_only_small_integers_arrive_as_they_are(dtype, seen):
    result = bytes_per_voxel(np.ones((4, 5), dtype), np.ones((4, 5), "uint8"))
    assert result.dtype == np.float32
    assert (result == seen).all()


@composite(hidden=True)
def after_median(image: Image, mask: Mask) -> Image:
    return bytes_per_voxel(ops.maximum(image), mask)


def test_the_next_op_gets_floats_although_the_result_was_bytes():
    assert (after_median(np.ones((4, 5), "uint8"), np.ones((4, 5), bool)) == 4).all()
