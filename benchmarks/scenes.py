"""Seeded images of nuclei with known labels, and the scores that compare a result with them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class Scene:
    """Ellipsoids, some of them touching. Lengths are in units of the smallest spacing."""

    shape: tuple[int, ...] = (192, 192)
    spacing: tuple[float, ...] = (1, 1)
    radius: float = 11
    fill: float = 0.25
    """The share of the image to cover, if the objects fit."""
    stretch: float = 1.0
    """By how much each object is narrower along one of its axes."""
    dimmest: float = 0.4
    """Objects are between this and 1 above the background."""
    blur: float = 1.0
    texture: float = 0.0
    """The relative variation within objects."""
    shading: float = 0.0
    """The range of the uneven background."""
    photons: float = 0.0
    """For Poisson noise: the count at the brightness 1."""
    noise: float = 0.0
    grain: float = 0.0
    """The width over which the Gaussian `noise` is correlated."""

    def draw(self, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The image and its labels."""
        rng = np.random.default_rng(seed)
        labels = self._labels(rng)
        levels = rng.permutation(np.geomspace(1, self.dimmest, labels.max()))
        image = np.append(0, levels)[labels] * (1 + self.texture * self._waves(rng, 2))
        image = ndimage.gaussian_filter(image, self.blur / np.sqrt(self.spacing))
        y, x = np.ix_(*(np.linspace(0, 1, n) for n in self.shape[-2:]))
        image += 0.1 + self.shading * (x + np.sin(3 * y)) / 2
        if self.photons:
            image = rng.poisson(self.photons * image.clip(0)) / self.photons
        return (image + self.noise * self._waves(rng, self.grain)).astype("float32"), labels

    def _waves(self, rng: np.random.Generator, width: float) -> np.ndarray:
        white = rng.standard_normal(self.shape)
        field = ndimage.gaussian_filter(white, np.divide(width, self.spacing), mode="wrap")
        return field / field.std()

    def _labels(self, rng: np.random.Generator) -> np.ndarray:
        ndim = len(self.shape)
        points = np.moveaxis(np.indices(self.shape, "float32"), 0, -1) * self.spacing
        labels, nearest = np.zeros(self.shape, "int32"), np.ones(self.shape)
        placed: list[tuple[np.ndarray, float]] = []
        for _ in range(2000):
            centre = rng.uniform(0.05, 0.95, ndim) * self.shape * self.spacing
            radius = self.radius * rng.uniform(0.8, 1.2)
            if any(np.linalg.norm(centre - at) < 0.95 * (radius + r) for at, r in placed):
                continue
            placed.append((centre, radius))
            axes = np.linalg.qr(rng.standard_normal((ndim, ndim)))[0]
            axes[:, 0] *= self.stretch
            along = (points - centre) @ (axes / (radius * rng.uniform(0.82, 1.18, ndim)))
            reach = np.einsum("...k,...k", along, along)
            labels[reach < nearest] = len(placed)
            nearest = np.minimum(nearest, reach)
            if np.mean(labels > 0) >= self.fill:
                break
        return labels


def _stack(**settings: float) -> Scene:
    return Scene((20, 96, 96), (4, 1, 1), **{"radius": 15, "fill": 0.15, **settings})


SCENES = {
    "2D, noiseless": Scene(blur=0),
    "2D, small objects": Scene(radius=5, noise=0.05),
    "2D, large and textured": Scene((256, 256), radius=30, texture=0.1, noise=0.1, blur=2),
    "2D, huge": Scene((320, 320), radius=75, noise=0.1, dimmest=0.6),
    "2D, dim beside bright": Scene(dimmest=0.15, noise=0.02),
    "2D, elongated": Scene((256, 256), radius=20, stretch=2.2, noise=0.15, texture=0.1),
    "2D, sparse": Scene((256, 256), fill=0.01, noise=0.15),
    "2D, crowded": Scene(fill=0.5, noise=0.1),
    "2D, strong noise": Scene(noise=0.35, radius=14),
    "2D, correlated noise": Scene(noise=0.1, grain=1),
    "2D, photon noise": Scene(photons=15, radius=16),
    "2D, uneven background": Scene(shading=0.7, noise=0.08),
    "3D, noiseless": _stack(blur=0),
    "3D, photon noise": _stack(photons=10, texture=0.15, noise=0.05),
    "3D, strong noise": _stack(noise=0.6),
    "3D, correlated noise": _stack(noise=0.15, grain=1),
    "3D, uneven background": _stack(shading=0.5, noise=0.2, dimmest=0.3),
    "3D, large": Scene((32, 112, 112), (3, 1, 1), 26, blur=2, texture=0.2, photons=20, noise=0.2),
    "3D, thick slices": Scene((12, 128, 128), (8, 1, 1), 18, texture=0.25, photons=40, blur=1.5),
    "3D, few photons": Scene((28, 96, 96), (2.5, 1, 1), 14, 0.3, blur=1.5, photons=2, noise=0.3),
    "3D, flattened": _stack(radius=18, stretch=1.8, noise=0.25, texture=0.1),
    "3D, crowded": Scene((32, 64, 64), (2, 1, 1), 8, 0.4, texture=0.1, photons=30, noise=0.15),
}


def dice(found: np.ndarray, truth: np.ndarray) -> float:
    """Twice the overlap of two masks, over the sum of their sizes."""
    found, truth = found > 0, truth > 0
    return float(2 * np.sum(found & truth) / (found.sum() + truth.sum()))


def object_f1(found: np.ndarray, truth: np.ndarray) -> float:
    """The F1 score of objects, which match if their intersection is over half their union."""
    overlap = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(overlap, (found, truth), 1)
    ours, theirs = overlap.sum(axis=1)[1:], overlap.sum(axis=0)[1:]
    matches = np.sum(3 * overlap[1:, 1:] > ours[:, None] + theirs)
    return float(2 * matches / (np.count_nonzero(ours) + np.count_nonzero(theirs)))


def boundary_f(edges: np.ndarray, truth: np.ndarray, tolerance: float = 2) -> float:
    """The F-score of edges against the labels' inner boundaries, to `tolerance` voxels."""
    from skimage.segmentation import find_boundaries

    outline = find_boundaries(truth, mode="inner")
    if not edges.any():
        return 0.0
    precision = np.mean(ndimage.distance_transform_edt(~outline)[edges] <= tolerance)
    recall = np.mean(ndimage.distance_transform_edt(~edges)[outline] <= tolerance)
    return float(2 * precision * recall / (precision + recall or 1))
