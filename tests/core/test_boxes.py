from itertools import combinations

import numpy as np
import pytest

from gfflow.core import boxes


@pytest.mark.parametrize("shape", [(1, 2), (5, 3)])
def test_a_mirrored_box_is_a_part_of_the_padded_image(rng, shape):
    image = rng.random((2, *shape))
    padded = np.pad(image, [(0, 0), (70, 70), (70, 70)], "symmetric")
    for before, after in combinations([0, 1, 3, 4, 11, 70, 7, 2, 0], 2):
        box = slice(-before, shape[0] + after), slice(-after, shape[1] + before)
        found = boxes.mirrored(image, boxes.whole(shape), box, shape, image.dtype)
        expected = padded[:, *(slice(span.start + 70, span.stop + 70) for span in box)]
        np.testing.assert_array_equal(found, expected)
