"""Ops that take or give all channels at once."""

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import Channels, Context, GraphError, Image, Labels, Mask, Scalar, Table, ops
from placed import grid_of, labelled, source_of

STACK = labelled(source_of(grid_of("tczyx")))
DAPI, GFP = STACK.values.swapaxes(0, 1)


@gfflow.local(halo=1, channels=("sum", "shifted", "last"))
def mixed_channels(image: Channels, *, ctx: Context) -> Channels:
    """Three channels from two."""
    assert ctx.channels == ("DAPI", "GFP é")
    return np.stack([image.sum(0), np.roll(image[0], 1, -1), image[-1]])


@gfflow.reduction(merge=np.add)
def _product(image: Channels) -> Scalar:
    return np.prod(image, 0, float).sum()


@gfflow.whole()
def _reversed(image: Channels) -> Channels:
    return image[::-1]


@gfflow.instances(halo=2, tile=6)
def _brighter(image: Channels) -> Labels:
    return ndimage.label(image[0] > image[1] + 50)[0]


@gfflow.per_object()
def _sums(mask: Mask, image: Channels, *, ctx: Context) -> Table:
    return dict(zip(ctx.channels, image[:, mask].sum(1), strict=True))


@gfflow.composite()
def _swapped(image: Channels, *, ctx: Context) -> Channels:
    return ops.merge_channels([ops.select(image, c=name) for name in ctx.channels[::-1]])


@pytest.mark.parametrize("along", [None, "z"])
def test_a_local_op_takes_and_gives_several(along, tmp_path):
    node = mixed_channels(gfflow.input())
    graph = gfflow.build(out=node.slicewise(along) if along else node)
    found = graph.run(STACK, cache=tmp_path, chunks=4)["out"]
    assert found.c.values.tolist() == ["sum", "shifted", "last"]
    shifted = np.concatenate([DAPI[..., :1], DAPI[..., :-1]], -1)
    np.testing.assert_array_equal(found, np.stack([DAPI + GFP, shifted, GFP], 1))


def test_the_other_kinds_take_them_too():
    np.testing.assert_allclose(_product(STACK), (DAPI * GFP).sum((1, 2, 3)), 1e-5)
    np.testing.assert_array_equal(_reversed(STACK), STACK[:, ::-1])
    np.testing.assert_array_equal(_swapped(STACK), STACK[:, ::-1])
    labels = _brighter(STACK[0])
    np.testing.assert_array_equal(labels, ndimage.label(DAPI[0] > GFP[0] + 50)[0])
    expected = np.bincount(labels.values.ravel(), GFP[0].ravel())[1:]
    np.testing.assert_allclose(_sums(labels, STACK[0])["GFP é"], expected, 1e-5)


def test_an_image_without_channels_has_one():
    image = STACK.isel(t=0, c=0, drop=True)
    assert _reversed(image).equals(image)


def test_channels_of_channels_are_refused():
    with pytest.raises(GraphError, match="for each of the 2 channels"):
        ops.merge_channels([STACK, STACK])


def test_an_iteration_cannot_hide_an_op_that_takes_all():
    @gfflow.iteration()
    def _repeated(image: Image, *, steps: int = 2) -> Image:
        return _reversed(image)

    with pytest.raises(GraphError, match="one channel at a time"):
        _repeated(STACK)


def test_a_result_must_say_which_channels_it_has():
    with pytest.raises(TypeError, match="channels=2"):

        @gfflow.local()
        def _twice(image: Image) -> Channels:
            return np.stack([image, image])


def test_the_first_axis_of_a_plain_array_holds_its_channels():
    np.testing.assert_array_equal(_reversed(STACK.values[0, :, 0]), STACK.values[0, ::-1, 0])
