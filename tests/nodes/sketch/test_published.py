"""Every step of the published method, against its definition."""

from functools import cache

import numpy as np
import pytest

import gfflow
import published_twin


def assert_every_step_matches(image, spacing, expected, chunks):
    document = gfflow.load("primal_sketch_published").to_dict()
    document["outputs"] |= {
        "gradient": "d.gradient",
        "hessian": "d.hessian",
        "enhance": "e",
        "coherence": "n",
        "inflection": "t.mask",
    }
    result = gfflow.load(document).run(image, spacing=spacing, chunks=chunks)
    for output, found in result.items():
        if found.dtype == bool:
            assert np.mean(found.values == expected[output]) >= 0.999, output
        else:
            np.testing.assert_allclose(found, expected[output], atol=0.01, err_msg=output)


@cache
def noisy_ball(shape, spacing):
    """An 8-bit image, whose outliers often tie, and the twin's steps on it."""
    axes = np.ix_(*((np.arange(n) - 0.45 * n) * s for n, s in zip(shape, spacing, strict=True)))
    radius = np.sqrt(sum(axis**2 for axis in axes))
    noise = np.random.default_rng(0).normal(0, 4, shape)
    image = (120 + 50 * np.arctan(radius.max() / 2 - radius) + noise).astype("uint8")
    return image, published_twin.published(image, spacing)


@pytest.mark.parametrize("chunks", [None, 7])
@pytest.mark.parametrize(("shape", "spacing"), [((24, 29), (1, 1)), ((7, 10, 11), (1.5, 1, 1))])
def test_every_step_matches_the_slow_twin(shape, spacing, chunks):
    image, expected = noisy_ball(shape, spacing)
    assert 0 < expected["edges"].mean() < 1
    assert_every_step_matches(image, spacing, expected, chunks)


@pytest.mark.parametrize("chunks", [None, 7])
@pytest.mark.parametrize("name", ["image_2d", "volume_3d"])
def test_every_step_matches_the_reference(shared, name, chunks):
    expected = np.load(shared / "expected" / f"{name}.npz")
    assert_every_step_matches(expected["image"], tuple(expected["spacing"]), expected, chunks)
