"""The weights, the inflection mask and vector calculus, against their formulas."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage

import gfflow
from support import apply, run_op

SHAPES = [(9, 13), (4, 5, 3)]


@pytest.fixture(params=SHAPES)
def field(request, rng):
    field = rng.normal(1, 1, (len(request.param), *request.param))
    field[:, 0] = 0
    return field


def unit(field):
    m = np.linalg.norm(field, axis=0)
    return m, field / np.where(m > 0, m, 1)


def shifted(array, offset):
    pad = [(0, 0)] * (array.ndim - len(offset)) + [(1, 1)] * len(offset)
    spans = [
        slice(1 + o, 1 + o + n) for o, n in zip(offset, array.shape[-len(offset) :], strict=True)
    ]
    return np.pad(array, pad, "symmetric")[..., *spans]


def test_enhance(field):
    m = np.maximum(unit(field)[0], 1e-30)
    expected = np.where(m > 0.3 * m.max(), 2 * np.sqrt(2 * m.max() / m - 1), 0)
    np.testing.assert_allclose(apply("enhance", field, {"kappa": 2, "cutoff": 0.3}), expected)


def test_enhance_at_a_percentile_gives_kappa_above_it(rng):
    field = rng.normal(size=(2, 200, 200))
    m = unit(field)[0]
    radius = np.percentile(m, 90)
    found = apply("enhance", field, {"percentile": 90, "cutoff": 0}, chunks=64)
    np.testing.assert_allclose(found, np.sqrt(np.maximum(2 * radius / m - 1, 1)), rtol=1e-3)


def test_coherence(field):
    n = unit(field)[1]
    offsets = [o for o in product((-1, 0, 1), repeat=len(field)) if any(o)]
    mean = np.mean([np.abs((n * shifted(n, o)).sum(axis=0)) for o in offsets], axis=0)
    np.testing.assert_allclose(apply("coherence", field), np.where(mean > 0.6, mean, 0))


def test_inflection(field, rng):
    hessian = rng.normal(size=(len(field), *field.shape))
    hessian[:, :, 1] = 0
    m, n = unit(field)
    q = np.einsum("i...,ij...,j...", n, hessian, n)
    q[np.abs(q) <= 1e-3 * m] = 0
    mask = (m > 0) & (q == 0)
    for offset in [*np.eye(len(field), dtype=int), *-np.eye(len(field), dtype=int)]:
        other = shifted(q, offset)
        mask |= (q * other < 0) & (np.abs(q) <= 1.001 * np.abs(other))
    found = run_op("inflection", {"gradient": field, "hessian": hessian})
    np.testing.assert_allclose(found["field"], q, atol=1e-12)
    np.testing.assert_array_equal(found["mask"], mask)


def test_attenuate(field):
    m = unit(field)[0]
    expected = np.where(m > 0, (np.maximum(m, 1e-30) / (0.1 * m.mean())) ** -0.5, 0)
    np.testing.assert_allclose(apply("attenuate", field, {"beta": 0.5}), expected)


def test_divergence_is_the_flow_through_inner_faces(field):
    h, expected = (2.0, 1.5, 1.0)[-len(field) :], 0
    for k, flow in enumerate(field):
        flow = np.moveaxis(flow, k, 0)
        faces = np.concatenate([0 * flow[:1], (flow[1:] + flow[:-1]) / 2, 0 * flow[:1]])
        expected += np.moveaxis(np.diff(faces, axis=0), 0, k) / h[k]
    np.testing.assert_allclose(apply("divergence", field, spacing=h), expected, atol=1e-12)


def test_the_curl_of_a_rigid_rotation_is_twice_its_rate():
    z, y, x = np.indices((5, 5, 5), float)
    rate = np.array([1.0, 2.0, 3.0])
    flow = np.cross(rate, np.stack([x, y, z], -1)).transpose(3, 0, 1, 2)[::-1]
    np.testing.assert_allclose(run_op("curl", flow)["vector"][:, 2, 2, 2], 2 * rate[::-1])
    assert apply("curl", np.array([x[0], -y[0]]))[2, 2] == 2


def test_laplacian(rng):
    image = rng.random((7, 9))
    np.testing.assert_allclose(apply("laplacian", image), ndimage.laplace(image), atol=1e-12)
    expected = ndimage.correlate(image, np.array([[1, 1, 1], [1, -8, 1], [1, 1, 1]]) / 3)
    np.testing.assert_allclose(apply("laplacian", image, {"diagonals": True}), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(13, 11), (5, 6, 17)])
@pytest.mark.parametrize("how", [{}, {"outliers": 1}, {"method": "central"}])
def test_inflection_takes_q_from_the_fit_with_the_same_bits(rng, shape, how):
    image = rng.random(shape, "float32")
    graph = gfflow.build(
        q=gfflow.ops.inflection(*gfflow.ops.derivatives(gfflow.input(), **how)).field
    )
    expected = gfflow.ops.inflection(*gfflow.ops.derivatives(image, **how)).field
    np.testing.assert_array_equal(graph(image), expected)
    stored = graph.plan(image, fuse=False)["stages"]
    assert max(stage["bytes_written"] for stage in stored) == image.nbytes
