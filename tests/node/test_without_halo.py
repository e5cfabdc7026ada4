import numpy as np

from gfflow import Image, local


@local(halo=1, _without_halo=("weight",), hidden=True)
def weighted_left_neighbour(image: Image, weight: Image) -> Image:
    return image[1:-1, :-2] * weight


def test_only_the_named_inputs_come_without_the_halo(rng):
    image, weight = rng.random((2, 4, 5), "float32")
    expected = image[:, [0, 0, 1, 2, 3]] * weight
    np.testing.assert_array_equal(weighted_left_neighbour(image, weight), expected)
