"""Slow, obvious twins of the diffusion ops: whole float64 images, and the formulas as written."""

from functools import reduce

import numpy as np
from scipy import fft, ndimage, sparse


def faces(f, k):
    """The voxels before and after each inner face along axis k."""
    return np.delete(f, -1, k), np.delete(f, 0, k)


def divergence(fluxes, h):
    return sum(np.diff(q, axis=k, prepend=0, append=0) / h[k] for k, q in enumerate(fluxes))


def slopes(f, h):
    return [np.diff(f, axis=k) / edge for k, edge in enumerate(h)]


def flow(f, c, h):
    return divergence([sum(faces(c, k)) / 2 * s for k, s in enumerate(slopes(f, h))], h)


def laplacian(f, h):
    return divergence(slopes(f, h), h)


def central(f, h):
    return np.array([ndimage.correlate1d(f, [-0.5, 0, 0.5], k) / e for k, e in enumerate(h)])


def blur(f, sigma, h, radius=None):
    return ndimage.gaussian_filter(f, sigma / np.array(h), radius=radius)


def perona_malik(f, h, *, steps, dt, beta, conductance="quadratic"):
    c = {"quadratic": lambda x: 1 / (1 + x), "exponential": lambda x: np.exp(-x)}[conductance]
    for _ in range(steps):
        f = f + dt * divergence([c((s / beta) ** 2) * s for s in slopes(f, h)], h)
    return f


def ncdf(f, h, *, steps, dt, beta, adaptive=True):
    f, theta = f.astype(complex), np.pi / 30
    for _ in range(steps):
        g = blur(f.real, 10, h, 1)
        betas = beta + (2 - beta) * (g - g.min()) / np.ptp(g) if adaptive else beta
        c = blur(np.exp(1j * theta) / (1 + (f.imag / (betas * theta)) ** 2), 0.5, h, 1)
        rate = flow(f, c, h)
        share = 0.25 + 0.75 * np.exp(-np.abs(rate.real / f.real).max()) if adaptive else 1
        f = f + share * dt * rate
    return f.real


def rbaf(f, h, *, steps, dt, beta, order=2, epsilon=None):
    epsilon = {2: 0.1, 4: 0.2}[order] if epsilon is None else epsilon
    index = zip(np.indices(f.shape), f.shape, h, strict=True)
    eigenvalues = sum((2 - 2 * np.cos(np.pi * i / n)) / edge**2 for i, n, edge in index)
    eigenvalues.flat[0] = np.inf
    for _ in range(steps):
        u = fft.idctn(fft.dctn(f) * eigenvalues ** (-epsilon / 2))
        c = 1 / (1 + (central(u, h) ** 2).sum(0) / beta**2)
        f = f + dt * (flow(f, c, h) if order == 2 else -laplacian(c * laplacian(f, h), h))
    return f


def tensor_diffusion(f, h, *, steps, dt, beta, sigma, kind="edge"):
    for _ in range(steps):
        g = central(blur(f, 0.7, h), h)
        mu, v = np.linalg.eigh(np.array([[blur(a * b, sigma, h) for a in g] for b in g]).T)
        with np.errstate(divide="ignore"):
            if kind == "edge":
                passed = 1 - np.exp(-3.315 * (beta**2 / (mu - mu[..., :1])) ** 4)
            else:
                passed = np.exp(-((beta**2 / (mu[..., -1:] - mu)) ** 2))
        tensor = np.einsum("...ji,...i,...ki->...jk", v, 0.001 + 0.999 * passed, v).T
        g, fluxes = central(f, h), []
        for k, slope in enumerate(slopes(f, h)):
            cross = sum(tensor[k, j] * g[j] for j in range(f.ndim) if j != k)
            fluxes.append((sum(faces(tensor[k, k], k)) * slope + sum(faces(cross, k))) / 2)
        f = f + dt * divergence(fluxes, h)
    return f


def shock(f, h, *, steps, dt, bend=laplacian):
    for _ in range(steps):
        squares = 0
        for k, edge in enumerate(h):
            a, b = (ndimage.correlate1d(f, w, k) / edge for w in ([0, -1, 1], [-1, 1, 0]))
            squares += np.where(a * b > 0, np.minimum(a * a, b * b), 0)
        f = f - dt * np.sign(bend(f, h)) * np.sqrt(squares)
    return f


def upwind(f, h, beta, sigma):
    """G, and the upwind difference along each axis as a sparse matrix."""
    count = int(np.ceil(sigma**2 / 0.9 * sum(edge**-2 for edge in h)))
    for _ in range(count):
        f = f + sigma**2 / 2 / count * laplacian(f, h)
    g = 1 / (1 + (central(f, h) ** 2).sum(0) / beta**2)
    matrices = []
    for k, (rise, index) in enumerate(zip(central(g, h), np.indices(f.shape), strict=True)):
        n = f.shape[k]
        ahead = np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:])
        behind = np.diff(np.eye(n), axis=0, prepend=np.eye(n)[:1])
        forward, backward = (
            reduce(sparse.kron, [m if j == k else np.eye(f.shape[j]) for j in range(f.ndim)])
            for m in (ahead, behind)
        )
        chosen = ((rise > 0) | ((rise == 0) & (index == 0))).ravel().astype(float)
        matrices.append(
            (sparse.diags(chosen) @ forward + sparse.diags(1 - chosen) @ backward) / h[k]
        )
    return g.ravel(), matrices


def explicit_jump(f, h, *, steps, dt, beta, sigma, p=1):
    g, matrices = upwind(f, h, beta, sigma)
    x = f.ravel()
    for _ in range(steps):
        squares = sum((m @ x) ** 2 for m in matrices)
        weight = 2 * g if p == 2 else g / np.sqrt(squares + (beta / 4) ** 2)
        x = x - dt * sum(m.T @ (weight * (m @ x)) for m in matrices)
    return x.reshape(f.shape)
