"""Users' own functions as `instances` and `per_object` ops: speed beside peers, bounded memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gfflow
import own_functions
from harness import Row, blobs, blobs_zarr, race, within_budget
from own_functions import brightest, components


def bench_instances(folder: Path) -> Iterator[Row]:
    import dask.array as da
    from dask_image import ndmeasure

    image = blobs((256, 256, 256))
    yield from race(
        "instances with scipy.ndimage.label, 256³",
        image.size,
        lambda: components(image),
        {
            "dask-image": lambda: ndmeasure.label(da.from_array(image, 128) > 110)[0].compute(),
            "SciPy": lambda: components.function(image),
        },
        factor=1,
        against=["dask-image"],
        agree={"SciPy": np.array_equal},
    )


def bench_per_object(folder: Path) -> Iterator[Row]:
    from skimage.measure import regionprops_table

    def greatest(mask: np.ndarray, image: np.ndarray) -> float:
        return image[mask].max()

    image = blobs((2048, 2048))
    labels = components(image, level=72)
    yield from race(
        f"per_object, {labels.max():,} objects in 2048²",
        image.size,
        lambda: brightest(labels, image)["brightest"],
        {
            "scikit-image": lambda: regionprops_table(
                labels, image, properties=(), extra_properties=[greatest]
            )["greatest"]
        },
        factor=1,
        agree={"scikit-image": np.array_equal},
    )


def bench_million_objects(folder: Path) -> Iterator[Row]:
    shape, image = (384, 512, 512), gfflow.input()
    graph = folder / "own_functions.json"
    gfflow.build(table=brightest(components(image, level=82), image)).save(graph, overwrite=True)
    arguments = "run", graph, blobs_zarr(folder, shape), "-o", folder / "objects.csv"
    work = "instances, then per_object on about a million objects, 400MB"
    more = "--overwrite", "--plugin", own_functions.__file__
    yield within_budget(work, int(np.prod(shape)), "768MB", *arguments, *more)
