"""The scan and the graph from which a release's stored files are made."""

import numpy as np
import xarray as xr

GRAPH = {
    "gfflow": 1,
    "inputs": {"image": "image"},
    "params": {"sigma": {"default": 0.8, "description": "The width of the smoothing."}},
    "nodes": {
        "smooth": {
            "op": "gaussian",
            "in": {"image": "image"},
            "params": {"sigma": "$sigma"},
            "cache": True,
        },
        "d": {"op": "derivatives", "in": {"image": "smooth"}},
        "bright": {"op": "otsu", "in": {"image": "smooth"}},
        "objects": {"op": "label", "in": {"mask": "bright.mask"}},
        "table": {"op": "measure", "in": {"labels": "objects", "image": "image"}},
        "surface": {"op": "isosurface", "in": {"image": "smooth"}, "params": {"level": 70}},
        "slice": {"op": "select", "in": {"image": "image"}, "params": {"z": 1}},
        "outline": {"op": "contours", "in": {"image": "slice"}, "params": {"level": 70}},
    },
    "outputs": {
        "smooth": "smooth",
        "gradient": "d.gradient",
        "mask": "bright.mask",
        "level": "bright.threshold",
        "labels": "objects",
        "table": "table",
        "surface": "surface",
        "slice": "slice",
        "outline": "outline",
    },
}

FILES = {
    "smooth.ome.tif": "smooth",
    "smooth.tif": "smooth",
    "smooth.nii": "smooth",
    "smooth.npy": "smooth",
    "gradient.nii.gz": "gradient",
    "gradient.nrrd": "gradient",
    "mask.nrrd": "mask",
    "labels.tif": "labels",
    "labels.ome.zarr": "labels",
    "slice.png": "slice",
    "table.csv": "table",
    "table.json": "table",
    "level.json": "level",
    "surface.ply": "surface",
    "surface.stl": "surface",
    "outline.geojson": "outline",
}
"""The output that each file holds."""
DATASETS = ("all.zarr", "all.h5")
IN_DATASETS = ["smooth", "gradient", "labels", "level", "table"]


def scan():
    """Two bright boxes on a ramp, with unequal spacing and an origin."""
    values = np.arange(4 * 8 * 10).reshape(4, 8, 10) % 7
    values[1:3, 1:4, 1:4] += 200
    values[1:3, 4:7, 6:9] += 180
    steps = {"z": (10, 2.0), "y": (-3, 0.5), "x": (5, 0.5)}
    coords = {
        dim: (dim, start + step * np.arange(n), {"units": "mm"})
        for (dim, (start, step)), n in zip(steps.items(), values.shape, strict=True)
    }
    return xr.DataArray(values.astype("uint8"), coords, tuple(steps))


def scribbles():
    """Class 2 on the boxes of the scan and 1 around them, in two of its slices."""
    marks = np.where(scan() > 100, 2, 1).astype("uint8")
    marks[2:] = 0
    return marks
