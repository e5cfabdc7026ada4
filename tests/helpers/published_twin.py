"""A slow, obvious twin of `primal_sketch_published`: float64, and one solve for each voxel."""

from itertools import combinations_with_replacement, product

import numpy as np


def normalize(image):
    return 255 * (image - image.min()) / np.ptp(image)


def offsets(ndim):
    return [offset for offset in product((-1, 0, 1), repeat=ndim) if any(offset)]


def neighbour(array, offset):
    """The value at `offset` from each voxel, with the last axes mirrored at the border."""
    padded = np.pad(
        array, [(0, 0)] * (array.ndim - len(offset)) + [(1, 1)] * len(offset), "symmetric"
    )
    return padded[
        ...,
        *(
            slice(1 + o, n + 1 + o)
            for o, n in zip(offset, array.shape[-len(offset) :], strict=True)
        ),
    ]


def derivatives(image, h, *, outlier):
    """The Taylor polynomial of order 2, fitted to each voxel's neighbours with the weight 1/r."""
    d = image.ndim
    x = np.array(offsets(d)) * h
    r = np.linalg.norm(x, axis=1)
    pairs = list(combinations_with_replacement(range(d), 2))
    terms = np.column_stack([x, *(x[:, i] * x[:, j] / (1 + (i == j)) for i, j in pairs)])
    rises = np.stack([neighbour(image, offset) - image for offset in offsets(d)], -1)

    def fit(rise, kept):
        root = r[kept] ** -0.5
        return np.linalg.lstsq(terms[kept] * root[:, None], rise[kept] * root, rcond=None)[0]

    gradient, hessian = np.empty((d, *image.shape)), np.empty((d, d, *image.shape))
    for index in np.ndindex(image.shape):
        rise = rises[index]
        found = fit(rise, r > 0)
        if outlier:
            scores = abs(np.linalg.norm(found[:d]) - abs(rise) / r)
            worst = np.flatnonzero(scores >= 0.999 * scores.max())
            found = np.mean([fit(rise, np.arange(len(r)) != j) for j in worst], axis=0)
        gradient[:, *index] = found[:d]
        for (i, j), value in zip(pairs, found[d:], strict=True):
            hessian[i, j, *index] = hessian[j, i, *index] = value
    return gradient, hessian


def polar(gradient):
    m = np.linalg.norm(gradient, axis=0)
    return m, gradient / np.where(m > 0, m, 1)


def enhance(gradient):
    m, _ = polar(gradient)
    return np.where(m > 0.2 * m.max(), np.sqrt(2 * m.max() / np.maximum(m, 1e-9) - 1), 0)


def coherence(gradient):
    _, n = polar(gradient)
    mean = np.mean([abs((n * neighbour(n, offset)).sum(0)) for offset in offsets(len(n))], axis=0)
    return np.where(mean > 0.6, mean, 0)


def inflection(gradient, hessian):
    m, n = polar(gradient)
    q = np.einsum("i...,ij...,j...->...", n, hessian, n)
    q[abs(q) <= 1e-3 * m] = 0
    faces = [neighbour(q, offset) for offset in offsets(len(n)) if np.abs(offset).sum() == 1]
    is_nearer = [(q * other < 0) & (abs(q) <= 1.001 * abs(other)) for other in faces]
    return ((m > 0) & (q == 0)) | np.any(is_nearer, axis=0)


def poisson(field, h):
    """The least-squares image, from dense matrices of centred and of first-order differences."""
    shape = field.shape[1:]
    units = np.eye(field[0].size).reshape(*shape, -1)
    left, right = 0, 0
    for axis, n in enumerate(shape):
        onward, back = np.minimum(np.arange(n) + 1, n - 1), np.maximum(np.arange(n) - 1, 0)
        centred = (units.take(onward, axis) - units.take(back, axis)) / (2 * h[axis])
        first_order = np.diff(units, axis=axis) / h[axis]
        on_faces = (field[axis].take(range(n - 1), axis) + field[axis].take(range(1, n), axis)) / 2
        for rows, wanted in ((centred, field[axis]), (first_order, on_faces)):
            rows = rows.reshape(-1, field[0].size)
            left, right = left + rows.T @ rows, right + rows.T @ wanted.ravel()
    # Adding 1 to every entry fixes the free constant: the mean is 0.
    return np.linalg.solve(left + 1, right).reshape(shape)


def published(image, spacing):
    """Every step, by the name that the tests give it."""
    h = np.array(spacing) / min(spacing)
    gradient, hessian = derivatives(normalize(image.astype(float)), h, outlier=True)
    weights = {
        "enhance": enhance(gradient),
        "coherence": coherence(gradient),
        "inflection": inflection(gradient, hessian),
    }
    enhanced = normalize(poisson(gradient * np.prod([*weights.values()], axis=0), h))
    edges = inflection(*derivatives(enhanced, h, outlier=False))
    return {
        "gradient": gradient,
        "hessian": hessian,
        **weights,
        "enhanced": enhanced,
        "edges": edges,
    }
