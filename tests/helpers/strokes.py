"""Images and strokes on which a pixel classifier is trained."""

import numpy as np
import xarray as xr
from scipy import ndimage


def cells(seed, shape=(72, 80)):
    """A noisy image of bright blobs, and its classes: 1 for the background and 2 for the blobs."""
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.standard_normal(shape), 4)
    inside = field > np.quantile(field, 0.7)
    image = 40 + 100 * ndimage.gaussian_filter(inside.astype("f4"), 0.7) + rng.normal(0, 4, shape)
    return image.astype("float32"), (1 + inside).astype("uint8")


def lines(classes, step=12):
    """Scribbles: the classes along some rows."""
    scribbles = np.zeros_like(classes)
    scribbles[..., step // 2 :: step, :] = classes[..., step // 2 :: step, :]
    return scribbles


def spaced(values, spacing, unit=None):
    dims = "zyx"[-values.ndim :]
    attrs = {"units": unit} if unit else {}
    axes = zip(dims, values.shape, spacing, strict=True)
    coords = {dim: (dim, np.arange(n) * step, attrs) for dim, n, step in axes}
    return xr.DataArray(values, dims=[*dims], coords=coords)


def model_of(graph):
    return graph.to_dict()["nodes"]["forest"]["params"]["model"]


def classes_of(graph, image, **how):
    return graph.run(image, outputs="classes", **{"cache": None, **how})["classes"].values
