import numpy as np
import pytest
from scipy import stats

import gfflow
from support import apply


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        ("gaussian", stats.truncnorm(-3, 3, 30, 10)),
        ("rayleigh", stats.rayleigh(0, 15)),
        ("exponential", stats.truncexpon(5, 0, 12)),
        ([0, 1, 0, 3, 0], stats.rv_histogram(([0, 1, 0, 3, 0], np.arange(0, 61, 12)))),
    ],
)
def test_the_result_has_the_density_and_keeps_the_order(density, expected, rng):
    image = rng.gamma(2, 10, (60, 70))
    found = apply("specify_histogram", image, {"density": density, "range": [0, 60]}).ravel()
    assert stats.kstest(found, expected.cdf).statistic < 0.005
    assert (np.diff(found[image.argsort(axis=None)]) >= 0).all()


@pytest.mark.parametrize("density", [[0, 0], [1, -1]])
def test_what_is_no_density_is_refused(density):
    with pytest.raises(gfflow.GraphError, match="heights"):
        apply("specify_histogram", np.eye(4), {"density": density})
