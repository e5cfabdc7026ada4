"""Filters with a round response, applied to the cosine transform of the whole image."""

from functools import reduce
from typing import Annotated, Any, Literal

import numpy as np

from gfflow import Context, Field, Image, Scalar, composite, local, param
from gfflow_nodes._shared.domain import Negatives, finite, not_negative, restored
from gfflow_nodes._shared.filtering.transforms import angles, cosine, inverse_cosine
from gfflow_nodes._shared.statistics.summaries import average

Profile = Annotated[
    Literal["butterworth", "gaussian", "ideal"], param("How the response falls at a cutoff.")
]
ButterworthOrder = Annotated[float, param("butterworth: n, the steepness.", gt=0, le=64)]
CutoffFrequency = float | tuple[float, float]
_Fall = tuple[str, float]
"""The profile and its order."""


def _low_pass(cutoff: float, fall: _Fall, ctx: Context) -> np.ndarray:
    """The response on a block of cosine coefficients."""
    profile, order = fall
    pairs = zip(angles(ctx), ctx.h, strict=True)
    squared = reduce(np.add, [(theta / (2 * np.pi * edge * cutoff)) ** 2 for theta, edge in pairs])
    if profile == "ideal":
        return (squared <= 1 + 1e-12).astype(np.float64)
    with np.errstate(over="ignore"):
        return 0.5**squared if profile == "gaussian" else 1 / (1 + squared**order)


def _check(kind: str, cutoff: CutoffFrequency | None) -> None:
    if kind != "band" and isinstance(cutoff, tuple):
        raise ValueError(f'the kind "{kind}" takes one cutoff. For two, set the kind "band".')
    if kind == "band" and cutoff and not (isinstance(cutoff, tuple) and cutoff[0] < cutoff[1]):
        raise ValueError('the kind "band" takes two rising cutoffs, as in [0.02, 0.2].')


@composite(
    check=_check,
    examples=[{}, {"kind": "high", "profile": "ideal"}, {"kind": "band", "profile": "gaussian"}],
)
def frequency_filter(
    image: Field,
    *,
    kind: Annotated[Literal["low", "high", "band"], param("Which frequencies pass.")] = "low",
    cutoff: Annotated[
        CutoffFrequency | None,
        param("In cycles per smallest spacing; by default 0.1, or [0.02, 0.2] for a band.", gt=0),
    ] = None,
    profile: Profile = "butterworth",
    order: ButterworthOrder = 2.0,
) -> Field:
    """Pass the low or the high frequencies, or a band, by one transform of the whole image.

    At the frequency f, which is at most 0.5 along the axis of smallest spacing, the low pass L is

        butterworth   1 / (1 + (f / cutoff)^2n)
        gaussian      2^−(f / cutoff)²
        ideal         1 up to the cutoff, and 0 beyond; it rings at edges

    The high pass is 1 − L, and a band is L at its upper cutoff times 1 − L at its lower one.

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[40, 60] * 4] * 2)
    >>> ops.frequency_filter(image, cutoff=0.05, profile="ideal")[0].round()
    array([50., 50., 50., 50., 50., 50., 50., 50.], dtype=float32)
    """
    given: Any = cutoff or ((0.02, 0.2) if kind == "band" else 0.1)
    above, below = {"low": (None, given), "high": (given, None), "band": given}[kind]
    return inverse_cosine(_passed(cosine(image), above=above, below=below, fall=(profile, order)))


@local(cost=8, workspace=32)
def _passed(
    spectrum: Image, *, above: float | None, below: float | None, fall: _Fall, ctx: Context
) -> Image:
    if below is not None:
        spectrum = spectrum * _low_pass(below, fall, ctx)
    return spectrum if above is None else spectrum * (1 - _low_pass(above, fall, ctx))


@composite(examples=[{}, {"offset": 1, "negatives": "shift", "cutoff": 0.1}])
def homomorphic(
    image: Image,
    *,
    cutoff: Annotated[
        float, param("Between illumination and detail, in cycles per smallest spacing.", gt=0)
    ] = 0.02,
    gains: Annotated[
        tuple[float, float], param("The exponents of the illumination and the detail.", ge=0)
    ] = (0.5, 1.25),
    profile: Profile = "gaussian",
    order: ButterworthOrder = 2.0,
    offset: Annotated[
        float | None, param("Added so that 0 has a logarithm; by default 0.1 of the mean.", gt=0)
    ] = None,
    negatives: Negatives = "refuse",
) -> Image:
    """Even out the illumination and raise the detail, by filtering the image's logarithm.

    The result is exp(H ln(I + offset)) − offset, or 0 if that is less. H is the first gain where
    the low pass of `frequency_filter` is 1, and the second where it is 0. The mean of the logarithm
    is kept, and with it the image's units. What "shift" adds is taken off the result again.

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.tile(np.linspace(10, 160, 64), (4, 1))
    >>> ops.homomorphic(image, cutoff=0.1)[0, [0, -1]].round()
    array([ 27., 110.])
    """
    image, floor = not_negative(image, negatives, "homomorphic")
    level, share = (average(image), 0.1) if offset is None else (offset, 1.0)
    spectrum = cosine(_logarithm(image, level, share=share))
    spectrum = _balanced(spectrum, cutoff=cutoff, gains=gains, fall=(profile, order))
    return restored(_exponential(inverse_cosine(spectrum), level, share=share), floor)


@local(cost=8, workspace=16)
def _logarithm(image: Image, level: Scalar, *, share: float) -> Image:
    return np.log1p(image / np.float64(share * level or 1))


@local(cost=8, workspace=32)
def _balanced(
    spectrum: Image, *, cutoff: float, gains: tuple[float, float], fall: _Fall, ctx: Context
) -> Image:
    response = gains[1] + (gains[0] - gains[1]) * _low_pass(cutoff, fall, ctx)
    if not any(ctx.start):
        response.flat[0] = 1
    return spectrum * response


@local(cost=8, workspace=24)
def _exponential(image: Image, level: Scalar, *, share: float, ctx: Context) -> Image:
    with np.errstate(over="ignore"):
        result = share * level * np.expm1(np.maximum(image, 0), dtype=np.float64)
    return finite(result, "homomorphic", ctx)
