import numpy as np

from gfflow import ops


def test_a_mask_keeps_padding_out_of_the_threshold():
    image = np.zeros((20, 40), "float32")
    image[8:11, 18:21] = image[8:11, 30:33] = 100
    image[:, :8] = -3000
    mask = np.indices(image.shape)[1] > 11
    labels = ops.voronoi_otsu_labeling(image, mask, spot_sigma=1, outline_sigma=0)
    np.testing.assert_array_equal(labels > 0, image == 100)
    assert labels[9, 19] != labels[9, 31]
