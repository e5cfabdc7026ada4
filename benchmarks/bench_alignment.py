"""Resampling a volume onto a grid that is turned against its own."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gfflow
from harness import Row, blobs, race

SHAPE = (256, 256, 256)


def bench_resample_like(folder: Path) -> Iterator[Row]:
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(blobs(SHAPE))
    turned = sitk.Image(image)
    turned.SetDirection(sitk.VersorTransform((1, 2, 3), 0.3).GetMatrix())
    turned.SetOrigin((20.3, -25.1, 10.7))
    for name, each in {"image": image, "turned": turned}.items():
        sitk.WriteImage(each, folder / f"{name}.nrrd")
    ours, reference = (gfflow.open(folder / f"{name}.nrrd").load() for name in ("image", "turned"))

    def agree(own: np.ndarray, theirs: sitk.Image) -> bool:
        return np.isclose(own, sitk.GetArrayViewFromImage(theirs), atol=1e-3).mean() > 0.9999

    for method, how in {"nearest": sitk.sitkNearestNeighbor, "linear": sitk.sitkLinear}.items():
        yield from race(
            f"resample_like 256³, turned, {method}",
            ours.size,
            partial(gfflow.ops.resample_like, ours, reference, method=method),
            {"SimpleITK": partial(sitk.Resample, image, turned, sitk.Transform(), how)},
            factor=1,
            agree={"SimpleITK": agree},
        )
