"""Matching an image with those on which a model was trained: axes, spacing and channels."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np

from gfflow import Context, GfflowWarning, param

Scales = Annotated[
    Literal["physical", "voxels"],
    param(
        '"physical" keeps the size of the features in space, whatever the spacing. "voxels" takes '
        "the image to have the spacing of the training images."
    ),
]
ChannelOrder = Annotated[
    Literal["name", "index"],
    param('"name" finds the channels by their names, where they have any. "index" goes by order.'),
]

_DOUBTFUL, _HOPELESS = 3, 10
"""Factors between the spacing of an image and that of the training images."""
_COLOURS = {"r": "red", "g": "green", "b": "blue", "a": "alpha"}
_IGNORE = 'set "scales" to "voxels"'


def voxel_steps(
    spacing: Sequence[float], unit: str | None, scales: str, ctx: Context
) -> list[float]:
    """The edges of the image's voxels, in units of the training images' smallest `spacing`."""
    if len(spacing) != ctx.ndim:
        remedy = 'Set "slicewise": "z" on its node, or train' if ctx.ndim == 3 else "Train"
        raise ValueError(
            f"the model is for {len(spacing)}D images, but this one is {ctx.ndim}D. "
            f"{remedy} a model on such an image."
        )
    own, usual = _described(ctx.spacing, ctx.grid.unit), _described(spacing, unit)
    steps = np.array(spacing)
    both = f"the image has {own or 'no spacing'}, and the training images had {usual or 'none'}"
    if scales == "physical" and own and usual:
        steps = np.multiply(ctx.spacing, ctx.grid._unit_in(unit) or 1)
        factor = np.exp(np.abs(np.log(steps / spacing)).max())
        remedy = f"If a spacing is wrong, give the right one with --spacing, or {_IGNORE}."
        if factor > _HOPELESS:
            raise ValueError(f"{both}. No model carries over that far. {remedy}")
        if factor > _DOUBTFUL:
            _warn(f"{both}, so it shows other details than they did. Check the result. {remedy}")
        elif factor > 1.01 and ctx.grid.unit != unit and not ctx.grid._unit_in(unit):
            _warn(f"{both}. Both are taken to be in one unit. {remedy}")
    elif scales == "physical" and (own or usual):
        _warn(f"{both}. Their voxels are taken to be of one size. To say that they are, {_IGNORE}.")
    # Rounded, so that the same voxel in another unit, or from a rounded header, is the same.
    return [float(f"{step / min(spacing):.5g}") for step in steps]


def _described(spacing: Sequence[float], unit: str | None) -> str:
    if not unit and set(spacing) == {1}:
        return ""
    return f"the spacing {' × '.join(f'{step:.4g}' for step in spacing)} {unit or ''}".strip()


def _warn(text: str) -> None:
    warnings.warn(text[0].upper() + text[1:], GfflowWarning, stacklevel=1)


def channel_order(wanted: Sequence[str], match_channels: str, ctx: Context) -> list[int]:
    """For each channel of the model, the index of the image's."""
    own, usual = _plain(ctx.channels), _plain(wanted)
    both = f"the model is for {_listed(wanted)}, but the image has {_listed(ctx.channels)}."
    if len(ctx.channels) != len(wanted):
        remedy = 'Pick them with --channel or "select", or train'
        if len(ctx.channels) < len(wanted):
            remedy = "If an axis of the image holds channels, say so with --axes. Or train"
        raise ValueError(f"{both} {remedy} a model on such an image.")
    if match_channels == "index" or not own or not usual or own == usual:
        return list(range(len(wanted)))
    if set(own) != set(usual) or len(set(own)) < len(own):
        raise ValueError(
            f"{both} If they show the same things in the same order, "
            'set "match_channels" to "index".'
        )
    return [own.index(name) for name in usual]


def _plain(names: Sequence[str]) -> list[str] | None:
    """Names that can be compared, or None if the channels are only numbered."""
    if list(names) == [str(index) for index in range(len(names))]:
        return None
    return [_COLOURS.get(name.casefold(), name.casefold()) for name in names]


def _listed(names: Sequence[str]) -> str:
    count = f"{len(names)} channel{'s' * (len(names) > 1)}"
    return f"{count} ({', '.join(names)})" if _plain(names) else count
