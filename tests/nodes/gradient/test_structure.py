import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import gfflow
from gfflow_nodes.gradient.eigen import eigen, eigenvalues, sort_by_magnitude
from support import apply, run_op

Y, X = np.mgrid[:48, :48].astype("float32")


def ridges_of(image, **params):
    fitted = run_op("derivatives", image.astype("float32"))
    return run_op("ridges", {name: fitted[name].values for name in ("gradient", "hessian")}, params)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_eigenpairs_rebuild_the_matrix_even_where_values_meet(rng, d, dtype):
    turns = np.linalg.qr(rng.standard_normal((3000, d, d)))[0]
    wanted = rng.choice([0, 1, 1 + 1e-4, -1, 1e-6, 0.3], (3000, d))
    tensor = np.einsum("nji,ni,nki->jkn", turns, wanted, turns).astype(dtype)
    values, vectors = eigen(tensor)
    error = 20 * np.finfo(dtype).eps
    assert_allclose(np.sort(values.T), np.sort(wanted), atol=error)
    assert_allclose(np.einsum("ijn,in,ikn->jkn", vectors, values, vectors), tensor, atol=error)
    sort_by_magnitude(values)
    np.testing.assert_array_equal(eigenvalues(tensor), values)


@pytest.mark.parametrize("spacing", [(2, 1), (3, 1, 1)])
def test_structure_tensor(rng, spacing):
    image = rng.normal(0, 10, (9, 11, 13)[-len(spacing) :]).astype("float32")
    gradient = [ndimage.correlate1d(image, [-0.5, 0, 0.5], k) / h for k, h in enumerate(spacing)]
    widths = 1.5 / np.array(spacing)
    expected = [[ndimage.gaussian_filter(a * b, widths) for a in gradient] for b in gradient]
    for given, kind in ((image, "image"), (np.array(gradient), "vector")):
        found = apply("structure_tensor", given, {"sigma": 1.5}, kind=kind, spacing=spacing)
        assert_allclose(found, expected, atol=1e-3)


def test_hessian_eigenvalues_fall_in_magnitude(rng):
    image = rng.normal(0, 10, (7, 8, 9)).astype("float32")
    hessian = run_op("derivatives", image)["hessian"].values
    values = np.linalg.eigvalsh(hessian.T)
    expected = np.take_along_axis(values, np.argsort(-np.abs(values)), -1).T
    for given, kind in ((image, "image"), (hessian, "tensor")):
        found = run_op("hessian_eigenvalues", given, kind=kind)
        assert_allclose(found["eigenvalues"], expected, atol=1e-4)
        assert_allclose(found["largest"], expected[0], atol=1e-4)
    with pytest.raises(gfflow.GraphError, match=r"an image or a tensor, .* not a vector"):
        apply("hessian_eigenvalues", hessian[0], kind="vector")


def test_structure_coherence_tells_stripes_from_noise(rng):
    assert apply("structure_coherence", np.sin(0.4 * X + 0.3 * Y))[6:-6, 6:-6].min() > 0.999
    assert apply("structure_coherence", rng.standard_normal(X.shape), {"sigma": 3}).mean() < 0.1
    assert not apply("structure_coherence", 0 * X).any()


@pytest.mark.parametrize("centre", [20, 20.3, 20.5])
def test_a_line_is_a_ridge_wherever_it_lies(centre):
    line = np.exp(-((X - centre) ** 2) / 18)
    expected = np.abs(X - centre) <= 0.5
    assert (ridges_of(line)["ridges"] == expected).all()
    assert (ridges_of(-line)["valleys"] == expected).all()
    assert not ridges_of(line, level=0.2)["mask"].any()


def test_a_ring_is_one_thin_closed_ridge():
    off = np.hypot(X - 24, Y - 24) - 14
    ring = np.exp(-(off**2) / 8)
    crest = ridges_of(ring, level=0.05)["ridges"].values
    assert np.abs(off[crest]).max() < 0.8
    assert ndimage.label(~crest)[1] == 2
    assert ridges_of(ring, level=0.01, all_directions=True)["ridges"].sum() > 2 * crest.sum()
