import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr, spsolve

import gfflow
from support import apply

CASES = [((12, 15), (1.0, 1.0)), ((5, 8, 7), (2.5, 1.0, 1.2))]


def along(matrix, axis, shape):
    before, after = np.prod(shape[:axis], dtype=int), np.prod(shape[axis + 1 :], dtype=int)
    return sparse.kron(sparse.kron(sparse.eye(before), matrix), sparse.eye(after))


def face_rows(field, h):
    """First-order rows on the inner faces, and the field averaged onto those faces."""
    shape, rows, sides = field.shape[1:], [], []
    for k, n in enumerate(shape):
        after, before = sparse.eye(n - 1, n, 1), sparse.eye(n - 1, n)
        rows.append(along(after - before, k, shape) / h[k])
        sides.append(along(after + before, k, shape) @ field[k].ravel() / 2)
    return rows, sides


def centred_rows(field, h):
    shape, rows = field.shape[1:], []
    for k, n in enumerate(shape):
        padded = np.pad(np.eye(n), [(1, 1), (0, 0)], "symmetric")
        rows.append(along((padded[2:] - padded[:-2]) / 2, k, shape) / h[k])
    return rows, [component.ravel() for component in field]


@pytest.mark.parametrize(("shape", "h"), CASES)
@pytest.mark.parametrize("screening", [0, 0.05])
@pytest.mark.parametrize(
    ("scheme", "parts"),
    [("mixed", [centred_rows, face_rows]), ("compact", [face_rows]), ("central", [centred_rows])],
)
def test_the_solve_matches_lsqr_on_the_sparse_system(rng, shape, h, screening, scheme, parts):
    field, reference = rng.normal(size=(len(shape), *shape)), rng.normal(7, 1, shape)
    rows, sides = (
        [sparse.eye(reference.size) * screening**0.5],
        [reference.ravel() * screening**0.5],
    )
    for part in parts:
        more_rows, more_sides = part(field, h)
        rows, sides = rows + more_rows, sides + more_sides
    expected = lsqr(sparse.vstack(rows), np.concatenate(sides), atol=1e-13, btol=1e-13)[0]
    expected += reference.mean() - expected.mean()
    inputs = {"gradient": field, "reference": reference}
    params = {"scheme": scheme, "screening": screening}
    found = apply("poisson", inputs, params, spacing=h, chunks=4)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-7)


@pytest.mark.parametrize(("shape", "h"), CASES)
def test_dirichlet_keeps_the_border_and_solves_inside(rng, shape, h):
    field, reference = rng.normal(size=(len(shape), *shape)), rng.normal(size=shape)
    rows, sides = face_rows(field, h)
    system = sparse.vstack(rows).tocsc()
    inside = np.pad(np.ones([n - 2 for n in shape], bool), 1).ravel()
    expected = reference.flatten()
    side = np.concatenate(sides) - system[:, ~inside] @ expected[~inside]
    expected[inside] = spsolve(system[:, inside].T @ system[:, inside], system[:, inside].T @ side)
    inputs = {"gradient": field, "reference": reference}
    found = apply("poisson", inputs, {"boundary": "dirichlet"}, spacing=h, chunks=4)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize(("shape", "h"), [*CASES, ((64, 64), (1.0, 1.0))])
def test_forward_then_compact_returns_the_image(rng, shape, h):
    image = rng.integers(0, 256, shape).astype("uint8")
    d = {"op": "derivatives", "in": {"image": "image"}, "params": {"method": "forward"}}
    ports = {"gradient": "d", "reference": "image"}
    nodes = {"d": d, "back": {"op": "poisson", "in": ports, "params": {"scheme": "compact"}}}
    graph = {"gfflow": 1, "inputs": {"image": "image"}, "nodes": nodes, "outputs": {"out": "back"}}
    found = gfflow.load(graph).run(image, spacing=h, chunks=16, cache=None)["out"]
    np.testing.assert_allclose(found, image, atol=2e-3)


def test_screening_needs_a_reference():
    with pytest.raises(gfflow.GraphError, match='screening needs an image at the port "reference"'):
        apply("poisson", np.zeros((2, 4, 4)), {"screening": 1})
