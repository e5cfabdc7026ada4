import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from support import apply


@pytest.mark.parametrize("h", [(1, 1), (1.5, 1), (1.5, 1, 1)])
def test_a_ball_shrinks_as_the_theory_says(h):
    """Under mean curvature flow, r² falls by 2 (d − 1) t."""
    places = np.ix_(*((np.arange(32) - 15.5) * edge for edge in h))
    squares = sum(x**2 for x in places)
    found = apply("curvature_flow", squares, {"beta": 1e9, "steps": 10, "dt": 0.1}, spacing=h)
    assert_allclose((found - squares)[squares < 64], 2 * (len(h) - 1), atol=0.02)


def test_edges_slow_it_by_g(rng):
    image = ndimage.gaussian_filter(rng.normal(0, 100, (30, 30)), 1)
    free, slowed = (
        apply("curvature_flow", image, {"beta": beta, "steps": 1, "sigma": 2}) - image
        for beta in (1e9, 3)
    )
    slope = np.hypot(*np.gradient(ndimage.gaussian_filter(image, 2, truncate=3)))
    assert_allclose(slowed[1:-1, 1:-1], (free / (1 + (slope / 3) ** 2))[1:-1, 1:-1], atol=1e-3)


def test_it_tunes_itself_and_keeps_a_straight_edge(rng):
    clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    assert np.std(apply("curvature_flow", clean + rng.normal(0, 10, clean.shape)) - clean) < 6
