import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import gfflow
from gfflow_nodes._shared.noise.noise_fit import fit
from support import apply, run_op

CAMERA = data.camera().astype(float)


def model_of(image):
    return {name: float(value) for name, value in run_op("estimate_noise_model", image).items()}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gain_and_the_offset_of_a_camera(rng, sign):
    image = 4.0 * rng.poisson(CAMERA / 4) + rng.normal(100, 6, CAMERA.shape)
    found = model_of(sign * image)
    assert found["gain"] == pytest.approx(4 * sign, rel=0.08)
    assert found["offset"] + found["gain"] * sign * 200 == pytest.approx(436, rel=0.08)
    assert found["correlation"] == 0


@pytest.mark.parametrize(("y", "x", "most"), [(100, 200, 2.3), (384, 256, 4.5)])
def test_texture_that_covers_most_of_an_image_adds_little_to_sigma(rng, y, x, most):
    image = CAMERA[y : y + 128, x : x + 128] + rng.normal(0, 2, (128, 128))
    assert 1.8 < model_of(image)["sigma"] < most


def test_noise_that_neighbours_share(rng):
    noise = ndimage.gaussian_filter(rng.normal(0, 40, CAMERA.shape), 0.8)
    found = model_of(CAMERA + noise)
    assert found["sigma"] == pytest.approx(noise.std(), rel=0.1)
    assert found["correlation"] == pytest.approx(np.exp(-1 / (4 * 0.8**2)), abs=0.1)


@pytest.mark.parametrize(("name", "sigma"), [("camera", 2), ("gravel", 10)])
def test_blocks_leave_out_the_texture_that_differences_count(rng, name, sigma):
    image = getattr(data, name)() + rng.normal(0, sigma, (512, 512))
    blocks, differences = (
        float(apply("estimate_noise", image, {"method": m})) for m in ("blocks", "differences")
    )
    assert blocks == pytest.approx(sigma, rel=0.08) and blocks < differences
    assert model_of(image)["correlation"] == 0


@pytest.mark.parametrize("width", [0, 0.7])
def test_noise_that_slices_share_is_drawn_alike(rng, width):
    def shared(noise):
        return np.mean(noise[:, 1:] * noise[:, :-1]) / noise.var()

    noise = ndimage.gaussian_filter(rng.standard_normal((1, 20, 40, 40)), (0, width, 0, 0))
    sample = {"windows": noise, "masks": np.ones(noise.shape, bool), "low": -5, "high": 5}
    drawn = fit(sample, (1, 1, 1)).draw(noise, (1, 1, 1))
    assert shared(drawn) == pytest.approx(shared(noise), abs=0.06)
    assert drawn.std() == pytest.approx(noise.std(), rel=0.06)


def test_blocks_take_no_rician_model():
    with pytest.raises(gfflow.GraphError, match="differences"):
        apply("estimate_noise", CAMERA, {"method": "blocks", "model": "rician"})


@pytest.mark.parametrize("width", [1.5, 3])
def test_a_smooth_random_image_is_not_taken_for_shared_noise(rng, width):
    image = ndimage.gaussian_filter(rng.standard_normal((128, 128)), width)
    assert model_of(image)["sigma"] < 0.05 * image.std()
