"""What the tests of the readers share."""

import pickle

import numpy as np
import pytest

from gfflow import InputError
from gfflow.core import boxes
from gfflow.io.opening import ReadOptions, open_source


def opened(given, kind=None, **options):
    return open_source(given, ReadOptions(**options), kind)


def voxels(source):
    """All of a source, once windows of a pickled copy are seen to agree with it."""
    shape = source.spec.grid.shape
    whole = source.read(boxes.whole(shape))
    assert (whole.shape, whole.dtype) == (source.spec.shape, source.spec.dtype)
    copy, rng = pickle.loads(pickle.dumps(source)), np.random.default_rng(0)
    for _ in range(4):
        starts = rng.integers(0, shape)
        window = tuple(map(slice, starts.tolist(), (rng.integers(starts, shape) + 1).tolist()))
        np.testing.assert_array_equal(copy.read(window), whole[..., *window])
    return whole


def holds(given, expected, dims=None, kind=None, **options):
    """The source of `given`, whose voxels are `expected`."""
    source = opened(given, kind, **options)
    found = voxels(source)
    assert found.shape == np.shape(expected)
    np.testing.assert_array_equal(found, expected)
    assert dims in (None, "".join(source.spec.grid.dims))
    return source


def refusal(given, kind=None, **options):
    """The words with which opening or reading fails."""
    with pytest.raises(InputError) as caught:
        source = opened(given, kind, **options)
        source.read(boxes.whole(source.spec.grid.shape))
    return str(caught.value)


def counted(*shape, dtype="uint16"):
    """Noise, in which a misplaced voxel shows."""
    return np.random.default_rng(len(shape)).integers(0, 120, shape).astype(dtype)


def cut(path, part=0.6):
    content = path.read_bytes()
    path.write_bytes(content[: int(part * len(content))])
