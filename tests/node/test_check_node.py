"""`check_node` fails ops that depend on their blocks, and passes those that do not."""

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import Image, Labels, Mask, Table, ops
from gfflow.testing import check_node


def declared(decorator, function, returns=Image):
    def _op(image):
        return function(image)

    _op.__annotations__ = {"image": Image, "return": returns}
    return decorator(_op)


def numbered(level):
    return lambda image: ndimage.label(ndimage.gaussian_filter(image, 1) > level)[0]


@pytest.mark.parametrize("level", [0.3, 300, 20_000])
def test_numbering_by_block_fails_whatever_the_threshold(level):
    op = declared(gfflow.local(halo=20), numbered(level), Labels)
    with pytest.raises(AssertionError, match=r"gfflow\.instances"):
        check_node(op)


@pytest.mark.parametrize(
    "function",
    [
        lambda image: image / image.max(),
        lambda image: ndimage.uniform_filter1d(image, 65, axis=0),
        lambda image: ndimage.uniform_filter1d(image, 65, axis=-1),
    ],
)
def test_a_large_halo_hides_no_fault(function):
    with pytest.raises(AssertionError, match="halo too small"):
        check_node(declared(gfflow.local(halo=25), function))


def test_an_op_may_refuse_a_range_of_values():
    def root(image):
        if image.min() < 0:
            raise gfflow.InputError("negative")
        return ndimage.maximum_filter(np.sqrt(image), 25)

    check_node(declared(gfflow.local(halo=12), root))


def test_the_authors_image_is_used(rng, tmp_path):
    def rare(image):
        return image - image.mean() * (image > 1e6)

    op, image = declared(gfflow.local(halo=3), rare), rng.random((2, 20, 30), "float32")
    check_node(op, image=image[0])
    image[1, 3, 4] = 2e6
    np.save(tmp_path / "a.npy", image[1])
    for given in (tmp_path / "a.npy", {"image": gfflow.open(image, axes="cyx")}):
        with pytest.raises(AssertionError, match="statistic of its block"):
            check_node(op, image=given)
    with pytest.raises(gfflow.InputError, match="too small to check a halo"):
        check_node(op, image=image[0, :6, :6])


def test_the_kinds_with_their_own_tiles_pass():
    @gfflow.per_object()
    def _sum(mask: Mask, image: Image) -> Table:
        return {"sum": image[mask].sum()}

    check_node(_sum)
    check_node(declared(gfflow.whole(), lambda image: image / image.max()))
    check_node(declared(gfflow.instances(halo=8), numbered(300), Labels))


def test_a_port_for_all_channels_gets_as_many_as_the_op_takes():
    @gfflow.local(halo=lambda halo: halo, channels=2)
    def _mixed(image: gfflow.Channels, *, halo: int) -> gfflow.Channels:
        first, second = image
        return np.stack([first, ndimage.maximum_filter(second, 3)])

    check_node(_mixed, {"halo": 1})
    with pytest.raises(AssertionError, match="halo too small"):
        check_node(_mixed, {"halo": 0})


def test_instances_fail_if_their_tiles_disagree_also_inside_a_composite(rng):
    def brightest(image):
        return ndimage.label(image > 0.9 * image.max())[0]

    op = declared(gfflow.instances(halo=2), brightest, Labels)
    with pytest.raises(AssertionError, match="other objects in tiles"):
        check_node(declared(gfflow.composite(), lambda image: op(ops.gaussian(image)), Labels))
    with pytest.raises(AssertionError, match="other objects in tiles"):
        check_node(op, image=rng.random((40, 40)) * np.arange(40))


def test_instances_that_find_nothing_are_pointed_out():
    op = declared(gfflow.instances(), numbered(9), Labels)
    with pytest.warns(UserWarning, match="found no object"):
        check_node(op, image=np.zeros((60, 60)))
