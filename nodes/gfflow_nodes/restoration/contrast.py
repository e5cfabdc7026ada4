"""One op for the three ways to raise contrast, so that a graph can offer them as a parameter."""

from typing import Annotated, Literal

from gfflow import Image, Mask, composite, param
from gfflow_nodes._shared.filtering.windows import Edges
from gfflow_nodes.restoration.clahe import clahe
from gfflow_nodes.restoration.sharpening import dct_enhance, unsharp


@composite(examples=[{}, {"method": "clahe", "tile": 6}, {"method": "dct"}, {"method": "none"}])
def enhance_contrast(
    image: Image,
    mask: Mask | None = None,
    *,
    method: Annotated[
        Literal["unsharp", "clahe", "dct", "none"], param("Which op to apply.")
    ] = "unsharp",
    sigma: Annotated[
        float, param("unsharp: the width of the blur.", ge=0, le=1e4, unit="length")
    ] = 1.0,
    amount: Annotated[float, param("unsharp: how much detail to add.", ge=0)] = 0.75,
    tile: Annotated[
        Edges, param("clahe: a tile's edge, in units of the smallest spacing.", ge=1, unit="length")
    ] = 20,
    clip_limit: Annotated[float, param("clahe: the most that one bin keeps.", gt=0, le=1)] = 0.01,
    gains: Annotated[
        tuple[float, float, float], param("dct: the factors of the three bands.", ge=0)
    ] = (1.1, 1.3, 1.5),
) -> Image:
    """Raise contrast by `unsharp`, `clahe` or `dct_enhance`, or not at all. Units are kept.

    With a `mask`, `clahe` takes the range of values from the voxels in it.

    References
    ----------
    João, Gambaruto, Tiago and Sequeira (2016), Computational advances applied to medical image
    processing: an update.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.enhance_contrast(image, method="unsharp")[1].round().astype(int)
    array([  0,  -4, -20, 110,  94,  90])
    """
    if method == "unsharp":
        return unsharp(image, sigma=sigma, amount=amount)
    if method == "clahe":
        return clahe(image, mask, tile=tile, clip_limit=clip_limit, isotropic=True)
    return dct_enhance(image, gains=gains) if method == "dct" else image
