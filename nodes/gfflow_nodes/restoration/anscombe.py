"""The variance-stabilising transform for noise that grows with the signal."""

from typing import Annotated, Literal

import numpy as np

from gfflow import Image, InputError, local, param


@local(cost=6, workspace=32, examples=[{}, {"gain": 2, "offset": 9, "inverse": "unbiased"}])
def anscombe(
    image: Image,
    *,
    gain: Annotated[float, param("The grey levels per photon.", port=True)] = 1.0,
    offset: Annotated[float, param("The noise's variance at the level 0.", port=True)] = 0.0,
    inverse: Annotated[
        Literal["none", "exact", "unbiased"],
        param('Transform back: "unbiased" after denoising, and else "exact".'),
    ] = "none",
) -> Image:
    """Make noise of the variance gain · I + offset equally strong at all levels, with σ = 1.

        z = (2 / gain) √(gain · I + offset + 3 gain² / 8)

    This is the generalised Anscombe transform; `estimate_noise_model` measures its two numbers.
    What is under the root is kept at 0 or more. With a gain of 0, z = I / √offset. The mean of z
    lies below the transform of the mean of I, so the `unbiased` inverse adds gain / 4. Both the σ
    and this correction hold from about 4 photons on.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> photons = np.random.default_rng(0).poisson([10, 1000], (4000, 2))
    >>> ops.anscombe(photons).std(axis=0).round(1)
    array([1., 1.], dtype=float32)
    """
    if not gain and offset <= 0:
        raise InputError(
            '"anscombe" has a gain of 0 and no offset above 0, which means an image with no noise. '
            "Give the gain of the camera, or leave this node out."
        )
    if inverse == "none":
        return stabilised(image, gain, offset).astype(image.dtype)
    bias = gain / 4 if inverse == "unbiased" else 0
    return (unstabilised(image, gain, offset) + bias).astype(image.dtype)


def stabilised(image: np.ndarray, gain: float, offset: float, floor: float = 0) -> np.ndarray:
    """The transform, in float64. Where the variance is under a `floor`, it goes on as a line."""
    values = image.astype(float)
    if not gain:
        return values / np.sqrt(offset)
    variance = gain * values + (offset + 3 / 8 * gain**2)
    root = 2 * np.sqrt(np.maximum(variance, floor))
    if floor:
        root += np.minimum(variance - floor, 0) / np.sqrt(floor)
    return root / gain


def unstabilised(image: np.ndarray, gain: float, offset: float, floor: float = 0) -> np.ndarray:
    """The inverse of `stabilised`."""
    values = image.astype(float)
    if not gain:
        return values * np.sqrt(offset)
    root, least = values * (gain / 2), np.sqrt(floor)
    variance = np.maximum(root, least) ** 2 + 2 * least * np.minimum(root - least, 0)
    return (variance - (offset + 3 / 8 * gain**2)) / gain
