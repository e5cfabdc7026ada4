"""Small ops of every kind, with obvious results."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import gfflow
from gfflow import Context, Field, Image, Scalar

LOPSIDED = np.arange(1.0, 26).reshape(5, 5) / 325
blocks = []
"""The box of every call of `toy_count`."""


@gfflow.local(halo=lambda ctx: (0, 2, 2)[-ctx.ndim :])
def toy_lopsided(image: Field, *, ctx: Context) -> Field:
    return ndimage.correlate(image, LOPSIDED.reshape((1, 5, 5)[-ctx.ndim :]), mode="constant")


@gfflow.local(halo=lambda radius: radius)
def toy_maximum(image: Image, *, radius: int = 1) -> Image:
    return ndimage.maximum_filter(image, 2 * radius + 1, mode="constant")


@gfflow.local()
def toy_count(image: Image, *, plus: float = 0, ctx: Context) -> Image:
    blocks.append(ctx.box)
    return image + plus


@gfflow.reduction(merge=np.add)
def toy_sum(image: Field) -> Scalar:
    return image.sum(dtype=float)


@gfflow.separable()
def toy_cumulate(image: Image, *, ctx: Context) -> Image:
    return np.cumsum(image, ctx.axis)


@gfflow.remap(
    grid=lambda ctx: replace(ctx.grid, shape=(*ctx.grid.shape[:-1], ctx.grid.shape[-1] + 2)),
    window=lambda ctx: (*ctx.box[:-1], slice(ctx.box[-1].start - 5, ctx.box[-1].stop - 5)),
)
def toy_shift(image: gfflow.Array) -> gfflow.Array:
    return image


@gfflow.local(halo=1)
def _blur(image: Image) -> Image:
    return ndimage.uniform_filter(image, 3)


@gfflow.reduction(merge=max)
def _peak(image: Image) -> Scalar:
    return float(image.max())


class Blurred(NamedTuple):
    image: Field
    peak: Scalar


@gfflow.iteration(stop=lambda history, below: history["peak"][-1] < below)
def toy_blur(image: Field, *, steps: int = 9, below: float = 0) -> Blurred:
    blurred = _blur(image)
    return Blurred(blurred, _peak(blurred))


@gfflow.local(halo=1, tiled=True)
def _flood(image: Image, *, ctx: Context) -> Image:
    return np.full(ctx.size, image.max())


@gfflow.reduction(merge=min)
def _trough(image: Image) -> Scalar:
    return float(image.min())


class Flooded(NamedTuple):
    image: Image
    low: Scalar
    high: Scalar


@gfflow.iteration(stop=lambda history: history["low"][-1] == history["high"][-1])
def _flooded(image: Image, *, steps: int) -> Flooded:
    flooded = _flood(image)
    return Flooded(flooded, _trough(flooded), _peak(flooded))


@gfflow.composite()
def toy_flood(image: Image) -> Image:
    """The maximum everywhere, by way of tiles."""
    return _flooded(image, steps=1000).image
