import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import ops
from gfflow_nodes.adaptive import coarse, sections
from scenes import Scene
from support import run_op


def discs(diameter, spacing=(1, 1)):
    period = 2.5 * diameter
    axes = [np.arange(0, 3 * period, edge) % period - period / 2 for edge in spacing]
    return (sum(x**2 for x in np.ix_(*axes)) < diameter**2 / 4).astype("float32")


@pytest.mark.parametrize("diameter", [7, 16, 50])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_size_and_the_sign_are_found_under_noise_and_shading(rng, diameter, sign):
    image = discs(diameter)
    image = sign * image + np.linspace(0, 2, len(image)) + rng.normal(0, 0.3, image.shape)
    found = ops.estimate_size(image)
    assert found.diameter == pytest.approx(diameter, rel=0.15)
    assert found.dark == (sign < 0)
    np.testing.assert_array_equal(found.image, sign * image)


@pytest.mark.parametrize("spacing", [(2, 1), (3, 1, 1), (1, 1, 3)])
def test_the_size_counts_the_smallest_spacing(spacing):
    found = run_op("estimate_size", discs(14, spacing), spacing=spacing)
    assert found["diameter"].item() == pytest.approx(14, rel=0.15)


@pytest.mark.parametrize("width", [4, 10])
def test_the_width_of_lines_is_found(width):
    image = np.tile(np.arange(160) % 80 // width == 3, (160, 1))
    found = ops.estimate_size(1.0 - image, kind="wall")
    assert found.dark and found.diameter == pytest.approx(width, rel=0.3)


def test_the_sample_goes_where_the_objects_are(monkeypatch):
    monkeypatch.setattr(sections, "EDGE", 80)
    monkeypatch.setattr(sections, "PIXELS", 80**2)
    image = np.pad(discs(12)[:60, :60], ((170, 10), (90, 90)))
    sizes = [run_op("estimate_size", image, chunks=n)["diameter"].item() for n in (240, 70)]
    assert sizes[0] == sizes[1] == pytest.approx(12, rel=0.15)


def test_only_the_mask_counts_for_the_size():
    image = np.hstack([discs(12), 9 * discs(36)[:90, :90]])
    mask = np.broadcast_to(np.arange(180) < 86, image.shape)
    assert ops.estimate_size(image, mask).diameter == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize("cells", [1 << 18, 200])
def test_uneven_light_is_taken_out(monkeypatch, cells):
    monkeypatch.setattr(coarse, "CELLS", cells)
    objects = np.tile(discs(12), (3, 3))
    y, x = np.ix_(*[np.linspace(0, 1, 270)] * 2)
    rest = ops.subtract_uneven_light(objects + 3 * x + 2 * np.sin(2 * y), diameter=12) - objects
    assert np.ptp(rest) < 0.3


def test_a_dark_halo_at_the_border_does_not_bend_the_background():
    r = np.hypot(*np.ix_(np.arange(200) - 120, np.arange(160) - 125))
    image = np.select([r < 18, r < 28], [1.0, -0.5])
    assert np.ptp(ops.subtract_uneven_light(image, diameter=36) - image) < 0.05


def test_log_scale_and_smoothing_match_their_formulas():
    image = Scene((60, 70), noise=0.1).draw()[0] + 50
    black, white = np.percentile(image, [2, 99.5])
    u = (image - black) / (0.4 * (white - black))
    np.testing.assert_allclose(ops.log_scale(image), np.where(u > 0, np.log1p(u), u), atol=0.01)
    smooth = ndimage.gaussian_filter(image, 2, truncate=3)
    np.testing.assert_allclose(ops.smooth_to_size(image, diameter=40), smooth, atol=1e-4)


def test_sizes_can_follow_a_diameter():
    mask = np.zeros((12, 30), bool)
    mask[1:6, 1:6] = mask[1:5, 10:16] = True  # 25 and 24 voxels; π/4 · 5.6² is 24.6
    assert ops.remove_small(mask, min_size="auto", diameter=20).mask.sum() == 25
    assert (~ops.fill_holes(~mask, max_size="auto", diameter=9)).sum() == 25
    with pytest.raises(gfflow.GfflowError, match="needs a diameter"):
        ops.remove_small(mask, min_size="auto")
