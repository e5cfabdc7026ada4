# Written by tools/generate.py from the ops' declarations. Edit those, then run it.
# fmt: off
# ruff: noqa
"""Every op by its name. On arrays an op runs at once; on `gfflow.input()` it adds a node."""

from collections.abc import Sequence as _Sequence
from typing import Any as _Any, Literal as _Literal

from gfflow.api.placeholders import GraphParameter as _Parameter, Wire as _Wire

def __getattr__(name: str) -> _Any: ...

def add(
    image: _Any,
    other: _Any = None,
    *,
    value: float | None | _Parameter | _Wire = None,
) -> _Any:
    """Add another image, or a number.

    Parameters
    ----------
    value : float | None, or another op's scalar
        A number in place of the image at "other".

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.add(image, value=5)[0]
    array([ 5., 15., 25., 45.], dtype=float32)
    """

def affine_transform(
    image: _Any,
    *,
    matrix: _Sequence[_Sequence[float | _Parameter] | _Parameter] | _Sequence[float | _Parameter] | _Parameter,
    offset: float | str | _Sequence[float | str | _Parameter] | _Any | _Parameter = 0,
    output_shape: int | _Sequence[int | _Parameter] | _Any | None | _Parameter = None,
    reshape: bool | _Parameter = False,
    order: _Literal[0, 1, 3] | None | _Parameter = None,
    mode: _Literal['constant', 'nearest', 'reflect'] | _Parameter = 'constant',
    cval: float | int | _Parameter = 0,
) -> _Any:
    """Shear, scale, rotate or move the image: J(x) = I(matrix · x + offset).

    As in SciPy, the matrix takes a place in the result to one in the image. Places count from the
    first voxel, in units of the smallest spacing, so a rotation stays one for any spacing. The
    offset may be a last column of the matrix, with or without the row (0, …, 0, 1) below it. A
    2 × 2 matrix works on each slice of a volume. Nothing is smoothed where the image shrinks.

    Parameters
    ----------
    matrix : list[list[float]] | list[float], at least -1e+12 and at most 1e+12
        Its rows, in the order of the axes; or its diagonal.
    offset : float | tuple[float, ...] | dict[str, float], at least -1e+12 and at most 1e+12, or a length like "1.5um"
        One for each axis, or numbers by axis name.
    output_shape : int | tuple[int, ...] | dict[str, int] | None, at least 1 and at most 2.14748e+09
        The numbers of voxels. By default the image's.
    reshape : bool
        Give the result the shape that holds all of the image.
    order : Optional[Literal[0, 1, 3]]
        0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels.
    mode : Literal['constant', 'nearest', 'reflect']
        What lies beyond the image: `cval`, or a a a | a b c, or c b a | a b c.
    cval : float | int
        The value beyond the image, with the mode "constant".

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> line = np.array([[0, 0, 9, 0]] * 3)
    >>> ops.affine_transform(line, matrix=[[1, 0], [1, 1]], order=0)
    array([[0, 0, 9, 0],
           [0, 9, 0, 0],
           [9, 0, 0, 0]])
    """

def anscombe(
    image: _Any,
    *,
    gain: float | _Parameter | _Wire = 1,
    offset: float | _Parameter | _Wire = 0,
    inverse: _Literal['none', 'exact', 'unbiased'] | _Parameter = 'none',
) -> _Any:
    """Make noise of the variance gain · I + offset equally strong at all levels, with σ = 1.

        z = (2 / gain) √(gain · I + offset + 3 gain² / 8)

    This is the generalised Anscombe transform; `estimate_noise_model` measures its two numbers.
    What is under the root is kept at 0 or more. With a gain of 0, z = I / √offset. The mean of z
    lies below the transform of the mean of I, so the `unbiased` inverse adds gain / 4. Both the σ
    and this correction hold from about 4 photons on.

    Parameters
    ----------
    gain : float, or another op's scalar
        The grey levels per photon.
    offset : float, or another op's scalar
        The noise's variance at the level 0.
    inverse : Literal['none', 'exact', 'unbiased']
        Transform back: "unbiased" after denoising, and else "exact".

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> photons = np.random.default_rng(0).poisson([10, 1000], (4000, 2))
    >>> ops.anscombe(photons).std(axis=0).round(1)
    array([1., 1.], dtype=float32)
    """

def attenuate(
    image: _Any,
    mask: _Any = None,
    *,
    alpha: float | None | _Parameter = None,
    beta: float | _Parameter = 0.85,
) -> _Any:
    """A weight that compresses the dynamic range: (m/α)^(β−1), and 0 where m is 0.

    With a `mask`, the mean is that of the voxels in it.

    Parameters
    ----------
    alpha : float | None, above 0
        The m that stays as it is; by default 0.1 of its mean.
    beta : float, above 0 and at most 1
        The exponent: lower compresses more.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.attenuate(gradient, alpha=20, beta=0.5)[1].round(2)
    array([0.  , 2.  , 1.  , 0.76, 0.89, 2.  , 0.  ], dtype=float32)
    """

class _auto_denoise_results(_Wire):
    image: _Any
    sigma: _Any

def auto_denoise(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
) -> _auto_denoise_results:
    """Remove noise with no settings, also where it grows with the signal or neighbours share it.

    `estimate_noise_model` measures the noise, and the transform of `anscombe` makes it equal at all
    levels. `total_variation` and `nlm` filter the transformed image. The result is a weighted mean
    of those two, transformed back, and of three Gaussians of the image. The strengths and the
    weights are those with the least estimated error (SURE) on a sample of the image, or of the
    `mask`.

    The result is in the image's own units. If no noise is found, it is the image itself. A larger
    `sigma` than the measured one smooths more.

    Parameters
    ----------
    sigma : Union[float, Literal['auto']], at least 0, or another op's scalar
        The σ of the noise; "auto" is that of `estimate_noise_model`.

    Returns
    -------
    image : image
    sigma : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([20.0, 200.0], 32), (64, 1))
    >>> noisy = np.random.default_rng(0).poisson(clean)
    >>> result = ops.auto_denoise(noisy).image
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    11 → 1
    """

class _auto_smooth_results(_Wire):
    image: _Any
    noise: _Any
    level: _Any
    scale: _Any
    sigma: _Any

def auto_smooth(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | str | _Literal['auto'] | _Parameter = 'auto',
) -> _auto_smooth_results:
    """Smooth with a Gaussian until edges stand clear of the noise, and measure both.

    The automatic σ is 1.5 · (14 / c)^0.7 / k^0.4, between 1 and 3. At σ 1.5, c is a typical edge's
    gradient over the gradient's noise, and k says how much close objects raise the weak gradients.

    The other outputs describe the smoothed image's gradient, by `central` differences. `noise` is
    the deviation of its noise at each voxel, for `noise_gate`. `level` is the length that makes an
    edge there, for `trace_edges`. `scale` is four times a typical edge's length, for `enhance`.

    With a `mask`, the noise and the edges are measured in it alone.

    Parameters
    ----------
    sigma : Union[float, Literal['auto']], at least 0 and at most 100, or a length like "1.5um"
        The width, in units of the smallest spacing.

    Returns
    -------
    image : image
    noise : image
    level : image
    scale : scalar
    sigma : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.auto_smooth(noisy).image[:, :8]
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - 50):.0f}")
    10 → 3
    """

class _auto_threshold_results(_Wire):
    mask: _Any
    threshold: _Any

def auto_threshold(
    image: _Any,
    mask: _Any = None,
    *,
    method: _Literal['otsu', 'li', 'triangle', 'yen', 'isodata', 'mean'] | _Parameter = 'otsu',
    bins: int | _Parameter = 256,
    below: bool | _Parameter = False,
) -> _auto_threshold_results:
    """Find a threshold from the histogram, and mark the voxels above it.

    otsu        the two classes that differ most, exactly as the op `otsu` finds them
    li          the least cross entropy; good for objects of varied brightness
    triangle    the foot of the histogram's peak; good for few or faint objects
    yen         the greatest entropic correlation of the two classes
    isodata     the lowest level that lies midway between the two classes' means
    mean        the mean

    An image of whole numbers gets a bin for each value, up to 65,536 of them. A constant image
    gives an empty mask. With a `mask` as input, the histogram is that of the voxels in it. All
    voxels are compared.

    Parameters
    ----------
    method : Literal['otsu', 'li', 'triangle', 'yen', 'isodata', 'mean']
        How the threshold is found.
    bins : int, at least 2 and at most 65536
        How many bins span the range, unless each value has one.
    below : bool
        Take the voxels at or below the threshold.

    Returns
    -------
    mask : mask
    threshold : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> found = ops.auto_threshold(np.array([[10, 12, 14, 90, 92]] * 2), method="isodata")
    >>> found.mask[0], found.threshold
    (array([False, False, False,  True,  True]), 51.0)
    """

class _bias_field_correction_results(_Wire):
    image: _Any
    field: _Any

def bias_field_correction(
    image: _Any,
    mask: _Any = None,
    *,
    levels: int | _Parameter = 4,
    steps: int | _Parameter = 50,
    tolerance: float | _Parameter = 0.001,
    fwhm: float | _Parameter = 0.15,
    shrink: int | None | _Parameter = None,
) -> _bias_field_correction_results:
    """Remove the smooth shading of an MR image by the N4 method: I / field.

    Each step sharpens the histogram of ln I, and fits a B-spline to the change that this asks of
    each voxel. Only voxels above 0 within `mask` steer the fit; by default the mask is Otsu's. The
    whole image is corrected, but far from the mask the field is only a guess. Its scale is
    arbitrary, so the mean of the image changes a little.

    Parameters
    ----------
    levels : int, at least 1 and at most 7
        Each level halves the spline's mesh, and follows finer changes.
    steps : int, at least 1 and at most 10000
        The most steps at each level.
    tolerance : float, at least 0
        A level ends when a step changes the field by less than this share.
    fwhm : float, above 0
        The width of the blur that each step takes off the histogram of ln I.
    shrink : int | None, at least 1
        Fit to every n-th voxel along each axis. By default, to about 100,000.

    Returns
    -------
    image : image
    field : image

    References
    ----------
    Tustison et al. (2010), N4ITK: improved N3 bias correction. IEEE Trans. Med. Imaging 29(6),
    1310–1320; as in ITK.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> shaded = 100 * np.linspace([0.9] * 40, 1.1, 40)
    >>> even = ops.bias_field_correction(shaded, shaded > 0).image
    >>> print(round(np.ptp(shaded)), round(np.ptp(even)))
    20 1
    """

def black_tophat(
    image: _Any,
    *,
    radius: float | str | _Parameter = 1,
) -> _Any:
    """Make the dark spots bright and remove an uneven background: the `closing` less the image.

    Choose a radius above that of the largest spot. The ball is round in physical space. A mask
    gives a mask.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.black_tophat(np.array([[9, 2, 9, 5, 5, 5, 5]] * 3), radius=1)[1]
    array([0, 7, 0, 0, 0, 0, 0])
    """

class _camera_field_of_view_results(_Wire):
    mask: _Any
    image: _Any

def camera_field_of_view(
    image: _Any,
    mask: _Any = None,
    *,
    margin: float | str | _Parameter = 3,
) -> _camera_field_of_view_results:
    """Find the round field of a fundus camera or an endoscope, inside its dark or white rim.

    Unlike the padding that `field_of_view` finds, the rim may be noisy. It must be flat, lie at one
    end of the image's range, and surround one convex field that covers at least a quarter of the
    image. Otherwise `mask` marks everything. It keeps 1.5% of the width, or `margin`, from the rim.
    In `image` the field's values are continued outwards, so that filters see no edge there.
    With a `mask` as input, the field lies within it.

    Parameters
    ----------
    margin : float, at least 1 and at most 10000, or a length like "1.5um"
        The least distance from the rim.

    Returns
    -------
    mask : mask
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:41, :41] - 20
    >>> photograph = np.where(np.hypot(y, x) < 18, 100, 3)
    >>> ops.camera_field_of_view(photograph).mask[20, ::5].astype(int)
    array([0, 0, 1, 1, 1, 1, 1, 0, 0])
    """

def canny(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | str | _Parameter = 1,
    low: float | None | _Parameter | _Wire = None,
    high: float | None | _Parameter | _Wire = None,
) -> _Any:
    """Canny's edges of an image, or of a gradient field: thin lines or sheets, and another T.

    The gradient is Sobel's of the smoothed image, and m its magnitude, in grey levels per smallest
    spacing. A voxel is on a crest if m is greatest there along the gradient. The edges are the
    crests with m > low that connect, by any neighbour, to one with m > high.

    With a `mask`, the default of `high` comes from the voxels in it.

    Parameters
    ----------
    sigma : float, at least 0 and at most 10000, or a length like "1.5um"
        The width of the smoothing.
    low : float | None, at least 0, or another op's scalar
        Edges go on while m is above this. The default is half of `high`.
    high : float | None, at least 0, or another op's scalar
        Each edge has an m above this. The default is Otsu's level of m.

    Returns
    -------
    mask : mask

    References
    ----------
    Canny (1986), A computational approach to edge detection. IEEE Trans. Pattern Anal. Mach.
    Intell. 8, 679–714.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 5)
    >>> ops.canny(image)[2].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """

def cast(
    image: _Any,
    *,
    dtype: _Literal['uint8', 'int8', 'uint16', 'int16', 'uint32', 'int32', 'float32', 'float64'] | _Parameter = 'float32',
) -> _Any:
    """Store the values in another type, without rescaling.

    They are rounded to the nearest, halves to even, and held at the type's ends: none wraps around.

    Parameters
    ----------
    dtype : Literal['uint8', 'int8', 'uint16', 'int16', 'uint32', 'int32', 'float32', 'float64']
        The type of the result.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.cast(image, dtype="uint8")[0]
    array([ 0, 10, 20, 40], dtype=uint8)
    """

def clahe(
    image: _Any,
    mask: _Any = None,
    *,
    tile: int | str | _Sequence[int | str | _Parameter] | _Parameter = 20,
    clip_limit: float | _Parameter = 0.01,
    bins: int | _Parameter = 256,
    range: _Sequence[float | _Parameter] | None | _Parameter = None,
    isotropic: bool | _Parameter = False,
) -> _Any:
    """Equalise the histogram tile by tile, with a limit on the gain in contrast (CLAHE).

    Each axis is cut evenly into the number of tiles that comes nearest to `tile`. A tile's
    histogram is clipped, the excess is shared among the other bins, and the cumulative sum is its
    curve, whose slope is at most `clip_limit` · `bins`. Each voxel blends the curves of the nearest
    tiles linearly, by its distance from their centres.

    With a `mask`, the bins span the values in it, and other values count as the nearest of those.

    Parameters
    ----------
    tile : int | tuple[int, ...], at least 1, or a length like "1.5um"
        A tile's edge in voxels, or one for each axis.
    clip_limit : float, above 0 and at most 1
        The most of a tile's voxels that one bin keeps; 1 is no limit.
    bins : int, at least 2 and at most 65536
        How many bins span the image's range.
    range : tuple[float, float] | None
        The result's range; by default the image's own.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    image : image

    References
    ----------
    Zuiderveld (1994), Contrast limited adaptive histogram equalization. Graphics Gems IV.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 3, 96, 97, 98, 99]] * 4)
    >>> ops.clahe(image, tile=4, clip_limit=1)[0].round()
    array([ 0., 39., 47., 58., 41., 52., 60., 99.], dtype=float32)
    """

class _classify_pixels_results(_Wire):
    classes: _Any
    probability: _Any

def classify_pixels(
    image: _Any,
    *,
    model: _Any | _Parameter,
    exposure: _Literal['adapt', 'fixed'] | _Parameter = 'adapt',
    scales: _Literal['physical', 'voxels'] | _Parameter = 'physical',
    match_channels: _Literal['name', 'index'] | _Parameter = 'name',
) -> _classify_pixels_results:
    """Give each voxel a class, by a random forest that was trained on strokes.

    `gfflow train` makes a graph with this op in it. Each tree votes for one class. `probability`
    has a channel for each class, named "class 1", "class 2", …, with its share of the votes, each
    class weighted as the model says. `classes` is the number of the most probable class.

    Parameters
    ----------
    model : dict[str, typing.Any]
        The forest, as `gfflow train` writes it.
    exposure : Literal['adapt', 'fixed']
        "adapt" scales each image by its own levels, so that gain and offset do not matter.
        "fixed" takes values as they are, as suits CT and small parts of an image.
    scales : Literal['physical', 'voxels']
        "physical" keeps the size of the features in space, whatever the spacing. "voxels" takes
        the image to have the spacing of the training images.
    match_channels : Literal['name', 'index']
        "name" finds the channels by their names, where they have any. "index" goes by order.

    Returns
    -------
    classes : labels
    probability : image with all its channels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> model = {
    ...     "gfflow_forest": 1,
    ...     "classes": [1, 2],
    ...     "weights": [1, 1],
    ...     "spacing": [1, 1],
    ...     "channels": [{"name": "0", "low": 0, "range": 90, "median": 0, "noise": 30}],
    ...     "features": ["smooth_0.7_c0"],
    ...     "trees": [{"nodes": [0, -1, -2], "thresholds": [0.5]}],
    ... }
    >>> ops.classify_pixels(np.array([[0, 0, 90, 90, 0]] * 3), model=model).classes[1]
    array([1, 1, 2, 2, 1], dtype=uint8)
    """

def clear_border(
    labels: _Any,
    *,
    buffer_size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 0,
    axes: str | None | _Parameter = None,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Remove the objects that touch the image's border.

    Each label is one object, even if it is in several pieces, and those that stay keep their
    numbers. The objects of a mask are its connected components, and the result is a mask again.

    Parameters
    ----------
    buffer_size : int | tuple[int, ...], at least 0, or a length like "1.5um"
        Objects within this many voxels of the border go too.
    axes : str | None
        Only the borders across these axes, such as "yx". The default is all.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    labels : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.clear_border(np.array([[1, 0, 0, 0], [1, 0, 2, 0], [0, 0, 0, 0]]))
    array([[0, 0, 0, 0],
           [0, 0, 2, 0],
           [0, 0, 0, 0]])
    """

def clip(
    image: _Any,
    *,
    low: float | int | None | _Parameter | _Wire = None,
    high: float | int | None | _Parameter | _Wire = None,
) -> _Any:
    """Limit the values to [low, high].

    Parameters
    ----------
    low : float | int | None, or another op's scalar
        The least value; by default none.
    high : float | int | None, or another op's scalar
        The greatest value; by default none.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.clip(image, low=5, high=30)[0]
    array([ 5, 10, 20, 30])
    """

def closing(
    image: _Any,
    *,
    radius: float | str | _Parameter = 1,
) -> _Any:
    """Fill the dark details, or the gaps in a mask, into which a ball does not fit.

    It is the dilation followed by the erosion: for grey values, the maximum and then the minimum
    within `radius`. The ball is round in physical space. A mask gives a mask.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.closing(np.array([[1, 0, 1, 0, 0, 0, 1]] * 3, bool))[1].astype(int)
    array([1, 1, 1, 0, 0, 0, 1])
    """

def cnr(
    image: _Any,
    mask: _Any,
    background: _Any = None,
    *,
    sigma: float | None | _Parameter | _Wire = None,
) -> _Any:
    """The contrast-to-noise ratio: |mean in the mask − mean in the background| / σ.

    With no `background`, that is all outside the mask.

    Parameters
    ----------
    sigma : float | None, above 0, or another op's scalar
        The noise's σ; by default the background's standard deviation.

    Returns
    -------
    scalar : scalar

    References
    ----------
    João, Gambaruto, Tiago and Sequeira (2016), Computational advances applied to medical image
    processing: an update.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[9, 11, 29, 31]] * 2)
    >>> print(ops.cnr(image, image > 20, sigma=4))
    5.0
    """

def coherence(
    image: _Any,
    *,
    cutoff: float | _Parameter = 0.6,
) -> _Any:
    """N: how well the gradient's direction agrees with its neighbours'.

    It is the mean of |n₀ · n_j| over the 3^d − 1 neighbours, or 0 unless that is above the cutoff.

    Parameters
    ----------
    cutoff : float, at least 0 and at most 1
        Coherence up to this gives 0.

    Returns
    -------
    image : image

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.coherence(gradient)[1].round(2)
    array([0.  , 0.62, 1.  , 1.  , 1.  , 0.62, 0.  ], dtype=float32)
    """

def component(
    image: _Any,
    *,
    axes: str | _Parameter,
) -> _Any:
    """One component of a vector or a tensor, such as the derivative along x.

    Given an image, it is that derivative by central differences. For Sobel's, Prewitt's or a
    Gaussian one, connect an output of `derivatives`.

    Parameters
    ----------
    axes : str
        The axis of a vector, as "x", or the two of a tensor, as "yx".

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> ops.component(3 * y + x**2, axes="x")[2, 1:4]
    array([2., 4., 6.], dtype=float32)
    """

def compute_column(
    table: _Any,
    *,
    name: str | _Parameter,
    left: str | float | _Parameter | _Wire,
    operation: _Literal['add', 'subtract', 'multiply', 'divide'] | _Parameter,
    right: str | float | _Parameter | _Wire,
) -> _Any:
    """Add a column that is the sum, difference, product or ratio of two columns or numbers.

    A division by 0 gives NaN. A column of the same name is replaced.

    Parameters
    ----------
    name : str
        The name of the new column.
    left : str | float, or another op's scalar
        A column's name, or a number.
    operation : Literal['add', 'subtract', 'multiply', 'divide']
        What is done with the two.
    right : str | float, or another op's scalar
        A column's name, or a number.

    Returns
    -------
    table : table

    Examples
    --------
    >>> from gfflow import ops
    >>> table = {"inner": [30, 8], "ring": [10, 16]}
    >>> ops.compute_column(table, name="ratio", left="inner", operation="divide", right="ring")
    {'inner': array([30,  8]), 'ring': array([10, 16]), 'ratio': array([3. , 0.5])}
    """

def contours(
    image: _Any,
    mask: _Any = None,
    magnitude: _Any = None,
    *,
    level: float | None | _Parameter | _Wire = None,
    cutoff: float | _Parameter | _Wire = 3,
) -> _Any:
    """The lines along which a 2D image crosses a level, as segments in physical coordinates.

    Each segment has the inside on its left, with x to the right and y up. Lines are closed but at
    the image's border, and where they leave `mask` or `magnitude` falls to the cutoff.

    Parameters
    ----------
    level : float | None, or another op's scalar
        Voxels above it are inside. The default is 0; 0.5 for a mask.
    cutoff : float, or another op's scalar
        What `magnitude` must exceed, if it is connected.

    Returns
    -------
    mesh : mesh

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mesh = ops.contours(np.pad([[10]], 1), level=5)
    >>> mesh.vertices[:, :2]
    array([[1. , 0.5],
           [0.5, 1. ],
           [1. , 1.5],
           [1.5, 1. ]])
    >>> len(mesh.faces)
    4
    """

def convolve(
    image: _Any,
    *,
    kernel: _Any,
) -> _Any:
    """Convolve with a kernel: Σ_j k(j) · I(x − j), with j counted from the index n // 2.

    The kernel is taken voxel for voxel and is not rescaled. One with fewer axes than the image lies
    along the last of them, so a 2D kernel works on each slice of a volume.

    Parameters
    ----------
    kernel : list[float] | list[list[float]] | list[list[list[float]]], or another op's image
        The weights, as nested lists in array order, or an image.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.convolve(image, kernel=[[1, 2, 3]])[2]
    array([ 0.,  9., 18., 27.,  0.], dtype=float32)
    """

def correlate(
    image: _Any,
    *,
    kernel: _Any,
) -> _Any:
    """Correlate with a kernel: Σ_j k(j) · I(x + j). It is `convolve` with the kernel mirrored.

    Parameters
    ----------
    kernel : list[float] | list[list[float]] | list[list[list[float]]], or another op's image
        The weights, as nested lists in array order, or an image.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.correlate(np.pad([[9]], 2), kernel=[[1, 2, 3]])[2]
    array([ 0., 27., 18.,  9.,  0.], dtype=float32)
    """

def crop(
    image: _Any,
    *,
    start: int | _Sequence[int | _Parameter] | _Any | _Parameter = 0,
    stop: int | _Sequence[int | _Parameter] | _Any | None | _Parameter = None,
) -> _Any:
    """Keep a box of the image: I[start : stop]. Negative indices count from the end.

    Each of the two is one number for all spatial axes, a list with one for each, or numbers by axis
    name, as in {"z": 10, "t": 2}.

    Parameters
    ----------
    start : int | tuple[int, ...] | dict[str, int]
        The first index that is kept.
    stop : int | tuple[int, ...] | dict[str, int] | None
        The first index that is not. By default the end.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.crop(np.arange(12).reshape(3, 4), start=(1, 0), stop=(3, -1))
    array([[ 4,  5,  6],
           [ 8,  9, 10]])
    """

class _curl_results(_Wire):
    image: _Any
    vector: _Any

def curl(
    image: _Any,
) -> _curl_results:
    """The rotation of a vector field, by central differences; forward ones if it is staggered.

    In 2D, `image` is ∂v_y/∂x − ∂v_x/∂y. In 3D, `vector` is ∇ × v for right-handed x, y, z, with
    its components in the order z, y, x, and `image` is its length. In 2D the rotation's axis
    leaves the plane, so `vector` is 0.

    Returns
    -------
    image : image
    vector : vector

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> print(ops.curl(np.stack([x, -y])).image[2, 2])
    2.0
    """

def curvature_flow(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | str | _Parameter = 1,
    beta: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    noise: float | _Literal['auto'] | None | _Parameter | _Wire = 'auto',
) -> _Any:
    """Smooth along edges and never across them: ∂I/∂t = g |∇I| div(∇I / |∇I|).

    This is the filter of Alvarez, Lions and Morel, with g = 1 / (1 + (|∇G_σ ∗ I| / β)²). Each
    level line moves at g times its curvature, so specks shrink away and straight edges stay. With a
    very large β it is plain mean curvature flow. The image's sum does not stay.

    |∇I| div(∇I / |∇I|) is ΔI − nᵀ H n by central differences, with n the unit gradient. Where the
    gradient is 0, it is the mean of that over all n. dt is at most 1 / (2 Σ h_k⁻²).

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    Parameters
    ----------
    sigma : float, at least 0 and at most 100, or a length like "1.5um"
        Find the edges after a Gaussian this wide.
    beta : Union[float, Literal['auto']], above 0, or another op's scalar
        The slope β, in the image's units, that tells edges from noise.
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    noise : Union[float, Literal['auto'], NoneType], at least 0, or another op's scalar
        The noise's σ, which bounds automatic steps; null for no bounds.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.tile(np.repeat([0.0, 90.0], [7, 3]), (7, 1))
    >>> image[3, 2] = 50
    >>> np.abs(ops.curvature_flow(image, beta=100, steps=40)[3]).round(-1)
    array([ 0.,  0.,  0.,  0.,  0.,  0.,  0., 90., 90., 90.])
    """

def dct_enhance(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 4,
    gains: _Sequence[float | _Parameter] | _Parameter = [1.1, 1.3, 1.5],
    isotropic: bool | _Parameter = False,
) -> _Any:
    """Raise local contrast by amplifying the cosine coefficients of small blocks.

    Blocks start at the image's first voxel. Coefficient i of a block of n voxels has the frequency
    f = √Σ (i_k / n_k h_k)². The low band is 0 < f < 3/8, the middle one reaches to 3/4, and the
    rest is high. Each block keeps its mean.

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1 and at most 64, or a length like "1.5um"
        A block's edge in voxels, or one for each axis.
    gains : tuple[float, float, float], at least 0
        The factors of the low, middle and high band.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    image : image

    References
    ----------
    João, Gambaruto, Tiago and Sequeira (2016), Computational advances applied to medical image
    processing: an update.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.dct_enhance(np.array([[10, 10, 30, 30]] * 4), gains=(1.5, 1.5, 1.5))[0].round(1)
    array([ 5.,  5., 35., 35.], dtype=float32)
    """

def deconvolve(
    image: _Any,
    *,
    psf: _Any = None,
    sigma: float | str | _Sequence[float | str | _Parameter] | None | _Parameter = None,
    balance: float | _Parameter = 0.01,
    penalty: _Literal['laplacian', 'constant'] | _Parameter = 'laplacian',
) -> _Any:
    """Undo a known blur with the Wiener filter H* / (|H|² + λ |R|²), on the whole image at once.

    H is the response of the point-spread function, scaled to the sum 1. That may have any shape and
    need not be symmetric. It lies on the image's voxels, with its centre at the index n // 2, as in
    `convolve`. The image's mean is kept.

    Parameters
    ----------
    psf : list[float] | list[list[float]] | list[list[list[float]]] | None, or another op's image
        The point-spread function, as nested lists or an image.
    sigma : float | tuple[float, ...] | None, at least 0 and at most 32, or a length like "1.5um"
        With no psf: the width of a Gaussian one in units of the smallest spacing, or one for
        each axis; by default 1.
    balance : float, above 0
        λ: more holds noise down, and sharpens less.
    penalty : Literal['laplacian', 'constant']
        R: the Laplacian, or 1, which makes λ the ratio of noise to signal in power.

    Returns
    -------
    image : image

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> blurred = ops.gaussian(image, sigma=0.7)
    >>> blurred[1].round()
    array([ 0.,  1., 19., 71., 89., 90.], dtype=float32)
    >>> ops.deconvolve(blurred, sigma=0.7, balance=1e-6)[1].round().astype(int)
    array([ 0,  0,  0, 90, 90, 90])
    """

class _denoise_results(_Wire):
    image: _Any
    sigma: _Any

def denoise(
    image: _Any,
    mask: _Any = None,
    *,
    method: _Literal['nlm', 'lmmse'] | _Parameter = 'nlm',
    sigma: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    model: _Literal['gaussian', 'rician'] | _Parameter = 'gaussian',
    strength: float | _Parameter = 0.9,
) -> _denoise_results:
    """Remove noise by `nlm` or `lmmse`, with their default windows, and give the σ that it used.

    Both take the noise to be white and equal everywhere. The bundled graph `denoise` does not: it
    is built on the op `auto_denoise`.

    With a `mask`, an automatic σ is estimated from the voxels in it.

    Parameters
    ----------
    method : Literal['nlm', 'lmmse']
        Which op to apply.
    sigma : Union[float, Literal['auto']], at least 0, or another op's scalar
        The σ of the noise; "auto" is that of `estimate_noise`.
    model : Literal['gaussian', 'rician']
        "rician" is for the magnitude images of MR.
    strength : float, at least 0.01 and at most 100
        nlm: h in units of σ. More smooths more.

    Returns
    -------
    image : image
    sigma : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.denoise(noisy, sigma=10).image
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 2
    """

class _derivatives_results(_Wire):
    gradient: _Any
    hessian: _Any

def derivatives(
    image: _Any,
    *,
    method: _Literal['least_squares', 'savitzky_golay', 'central', 'sobel', 'prewitt', 'roberts', 'gaussian', 'forward'] | _Parameter = 'least_squares',
    order: int | _Parameter = 2,
    size: int | str | None | _Parameter = None,
    outliers: int | _Parameter = 0,
    sigma: float | str | None | _Parameter = None,
    physical: bool | _Parameter = False,
) -> _derivatives_results:
    """Estimate the gradient and the Hessian. A unit ramp gives 1.

    `least_squares` fits the Taylor terms up to `order` to the differences f_j − f_0 of the
    neighbours in the mask, with the weight 1/r_j. `savitzky_golay` is that fit unweighted, with a
    constant term and the centre as a sample. Given `outliers`, both drop the neighbour with the
    worst score | |g| − |f_j − f_0| / r_j | and fit again, that many times. Scores within 0.1% tie:
    the last drop averages over the tied neighbours, and earlier ones take the first in array order.

    `gaussian` is the derivative of a Gaussian. `forward` gives the differences on the faces between
    voxels, as a staggered field. With it, `central`, `sobel`, `prewitt`, `roberts` and a fit of
    order 1, the Hessian is that of central differences.

    Parameters
    ----------
    method : Literal['least_squares', 'savitzky_golay', 'central', 'sobel', 'prewitt', 'roberts', 'gaussian', 'forward']
        How the derivatives are estimated.
    order : int, at least 1 and at most 4
        For a fit: the degree of the polynomial.
    size : int | None, at least 3, or a length like "1.5um"
        The mask's edge: 3, or 4σ for a Gaussian.
    outliers : int, at least 0
        For a fit: how many neighbours to drop.
    sigma : float | None, above 0 and at most 10000, or a length like "1.5um"
        For a Gaussian: its width, else 1.
    physical : bool
        Per physical unit, not per smallest spacing.

    Returns
    -------
    gradient : vector
    hessian : tensor

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> gradient, hessian = ops.derivatives(3 * y + x**2, method="central")
    >>> gradient[:, 2, 2]
    array([3., 4.], dtype=float32)
    >>> hessian[:, :, 2, 2]
    array([[0., 0.],
           [0., 2.]], dtype=float32)
    """

def dice(
    mask: _Any,
    reference: _Any,
) -> _Any:
    """The Dice coefficient of two masks, 2 |A ∩ B| / (|A| + |B|). It is 1 if both are empty.

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0]] * 2, bool)
    >>> print(ops.dice(mask, np.roll(mask, 1, axis=1)))
    0.5
    """

def difference_of_gaussians(
    image: _Any,
    *,
    low_sigma: float | str | _Sequence[float | str | _Parameter] | _Parameter = 1,
    high_sigma: float | str | _Sequence[float | str | _Parameter] | None | _Parameter = None,
) -> _Any:
    """Bring out bright spots, and remove both noise and background: G_low ∗ I − G_high ∗ I.

    For spots of radius r, take a `low_sigma` of about r / 2.

    Parameters
    ----------
    low_sigma : float | tuple[float, ...], at least 0 and at most 10000, or a length like "1.5um"
        The smaller width, in units of the smallest spacing; or one for each axis.
    high_sigma : float | tuple[float, ...] | None, at least 0 and at most 10000, or a length like "1.5um"
        The larger width. By default 1.6 times the smaller.

    Returns
    -------
    image : image

    References
    ----------
    Marr and Hildreth (1980), Theory of edge detection. Proc. R. Soc. Lond. B 207, 187–217.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.difference_of_gaussians(np.pad([[100]], 8))[8, 8:12].round(1)
    array([ 9.7,  4.5, -0.7, -0.9], dtype=float32)
    """

def dilate(
    mask: _Any,
    *,
    radius: float | str | _Parameter = 1,
    physical: bool | _Parameter = False,
) -> _Any:
    """Grow a mask: add the voxels within `radius` of it. The ball is round in physical space.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.
    physical : bool
        Whether `radius` is in physical units.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.dilate(np.pad([[True]], 1)).astype(int)
    array([[0, 1, 0],
           [1, 1, 1],
           [0, 1, 0]])
    """

def distance(
    mask: _Any,
    *,
    cap: float | str | None | _Parameter = None,
    physical: bool | _Parameter = False,
) -> _Any:
    """The Euclidean distance from each voxel of a mask to the nearest voxel outside it.

    It is 0 on the background. What lies beyond the image's border is not background, so a mask
    with none gives `cap`, or infinity.

    Parameters
    ----------
    cap : float | None, above 0, or a length like "1.5um"
        Greater distances become this. A small cap saves passes.
    physical : bool
        Whether distances and `cap` are physical, not in units of the smallest spacing.

    Returns
    -------
    image : image

    References
    ----------
    Felzenszwalb and Huttenlocher (2012), Distance transforms of sampled functions. Theory of
    Computing 8.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.distance(np.array([[0, 1, 1, 1, 1, 1, 0]] * 2, bool))[0]
    array([0., 1., 2., 3., 2., 1., 0.], dtype=float32)
    """

def divergence(
    image: _Any,
) -> _Any:
    """The net flow out of each voxel: Σ_k (v_k on the face after − on the face before) / h_k.

    A face has the mean of the two voxels beside it, unless the field is staggered and so lies on
    the faces already. Nothing flows through the image's border, so the result sums to 0.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> print(ops.divergence(np.stack([y, 2 * x]))[2, 2])
    3.0
    """

def divide(
    image: _Any,
    other: _Any = None,
    *,
    value: float | None | _Parameter | _Wire = None,
    zero: float | _Parameter = 0,
) -> _Any:
    """Divide by another image, or a number. Where that is 0, the result is `zero`.

    Parameters
    ----------
    value : float | None, or another op's scalar
        A number in place of the image at "other".
    zero : float
        The result where the divisor is 0.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.divide(image, image, zero=-1)[0]
    array([-1.,  1.,  1.,  1.], dtype=float32)
    """

def enhance(
    image: _Any,
    mask: _Any = None,
    *,
    kappa: float | _Parameter = 1,
    cutoff: float | _Parameter = 0.2,
    percentile: float | _Parameter = 100,
    scale: float | None | _Parameter | _Wire = None,
) -> _Any:
    """E: a weight that lifts weak gradients towards the strong ones, and cuts the weakest.

    It is κ · √(2R/m − 1) where cutoff · R < m ≤ R, κ above R, and 0 elsewhere. R is taken over the
    whole image, or over the `mask`; at 100 it is the maximum.

    Parameters
    ----------
    kappa : float, above 0
        The overall gain κ.
    cutoff : float, at least 0 and at most 1
        The share of R below which m is cut.
    percentile : float, above 0 and at most 100
        The percentile of m that is R.
    scale : float | None, at least 0, or another op's scalar
        R itself, in place of the percentile.

    Returns
    -------
    image : image

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.enhance(gradient)[1].round(2)
    array([0.  , 0.  , 1.58, 1.  , 1.34, 0.  , 0.  ], dtype=float32)
    """

def enhance_contrast(
    image: _Any,
    mask: _Any = None,
    *,
    method: _Literal['unsharp', 'clahe', 'dct', 'none'] | _Parameter = 'unsharp',
    sigma: float | str | _Parameter = 1,
    amount: float | _Parameter = 0.75,
    tile: int | str | _Sequence[int | str | _Parameter] | _Parameter = 20,
    clip_limit: float | _Parameter = 0.01,
    gains: _Sequence[float | _Parameter] | _Parameter = [1.1, 1.3, 1.5],
) -> _Any:
    """Raise contrast by `unsharp`, `clahe` or `dct_enhance`, or not at all. Units are kept.

    With a `mask`, `clahe` takes the range of values from the voxels in it.

    Parameters
    ----------
    method : Literal['unsharp', 'clahe', 'dct', 'none']
        Which op to apply.
    sigma : float, at least 0 and at most 10000, or a length like "1.5um"
        unsharp: the width of the blur.
    amount : float, at least 0
        unsharp: how much detail to add.
    tile : int | tuple[int, ...], at least 1, or a length like "1.5um"
        clahe: a tile's edge, in units of the smallest spacing.
    clip_limit : float, above 0 and at most 1
        clahe: the most that one bin keeps.
    gains : tuple[float, float, float], at least 0
        dct: the factors of the three bands.

    Returns
    -------
    image : image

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

def equalize(
    image: _Any,
    mask: _Any = None,
    *,
    bins: int | _Parameter = 65536,
    range: _Sequence[float | _Parameter] | None | _Parameter = None,
) -> _Any:
    """Level the histogram: I becomes the share of the voxels that are at most I, across a range.

    The values in one bin count as equal. With the default bins that is exact for whole numbers that
    span up to 16 bits.

    With a `mask`, the histogram is that of the voxels in it. All voxels are mapped.

    Parameters
    ----------
    bins : int, at least 2 and at most 65536
        How many bins span the image's range.
    range : tuple[float, float] | None
        The result's range; by default the image's own.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.equalize(np.array([[0, 1, 2, 100]] * 2))[0].round()
    array([ 25.,  50.,  75., 100.], dtype=float32)
    """

def erode(
    mask: _Any,
    *,
    radius: float | str | _Parameter = 1,
    physical: bool | _Parameter = False,
) -> _Any:
    """Shrink a mask: keep the voxels with no background within `radius`.

    The ball is round in physical space. The image's border does not erode.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.
    physical : bool
        Whether `radius` is in physical units.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.erode(np.pad(np.ones((3, 3), bool), 1))[1:4, 1:4].astype(int)
    array([[0, 0, 0],
           [0, 1, 0],
           [0, 0, 0]])
    """

def estimate_noise(
    image: _Any,
    mask: _Any = None,
    *,
    model: _Literal['gaussian', 'rician'] | _Parameter = 'gaussian',
    lag: int | str | _Parameter = 1,
    method: _Literal['differences', 'blocks'] | _Parameter = 'differences',
) -> _Any:
    """Estimate the standard deviation σ of the noise, in the image's own units.

    The residual r is the second difference (1, −2, 1) along both of the two axes of smallest
    spacing, over 6:
    white noise keeps its σ, and smooth structure cancels. σ is the root mean square of the r within
    2.7 σ of 0, corrected for that cut. Constant regions, such as padding and masked background,
    are left out with their rims; an image with nothing else gives 0.

    `rician` gives the σ of the complex signal, from the share of σ² that a Rician variable shows
    at each local mean, or from the mean of a background that agrees with that. Noise that
    neighbours share, as in CT or after resampling, reads too low at `lag` 1.

    With a `mask`, a residual counts only if all its samples lie in the mask.

    All this is the method `differences`. The method `blocks` gives the σ of `estimate_noise_model`,
    which is measured in the flattest parts of the image only.

    Parameters
    ----------
    model : Literal['gaussian', 'rician']
        "rician" is for the magnitude images of MR.
    lag : int, at least 1 and at most 16, or a length like "1.5um"
        The voxels between samples. Raise it if the noise is smooth.
    method : Literal['differences', 'blocks']
        "blocks" leaves out texture, and finds noise that neighbours share.

    Returns
    -------
    sigma : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> noisy = np.random.default_rng(0).normal(100, 10, (128, 128))
    >>> round(float(ops.estimate_noise(noisy)))
    10
    """

class _estimate_noise_model_results(_Wire):
    sigma: _Any
    gain: _Any
    offset: _Any
    correlation: _Any

def estimate_noise_model(
    image: _Any,
    mask: _Any = None,
) -> _estimate_noise_model_results:
    """Measure how noise grows with the signal: its variance at the level I is gain · I + offset.

    `sigma` is the noise's standard deviation over the image, and `correlation` is that between
    neighbours in the plane of smallest spacing. For photon noise, `gain` is the grey levels per
    photon; `anscombe` takes it with `offset`. The gain is 0 if the variance changes by under 30%,
    and the correlation is 0 if the noise is white or cannot be told from texture.

    All are measured in the flattest blocks of 8 × 8 in a sample of 262,144 voxels, so edges and
    most texture do not count. Constant regions are left out, and so is all outside the `mask`.

    Returns
    -------
    sigma : scalar
    gain : scalar
    offset : scalar
    correlation : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> photons = np.random.default_rng(0).poisson(np.linspace(5, 100, 256), (256, 256))
    >>> round(float(ops.estimate_noise_model(4.0 * photons).gain))
    4
    """

class _estimate_size_results(_Wire):
    image: _Any
    diameter: _Any
    dark: _Any

def estimate_size(
    image: _Any,
    mask: _Any = None,
    *,
    kind: _Literal['round', 'tube', 'wall'] | _Parameter = 'round',
    diameter: float | str | _Literal['auto'] | _Parameter = 'auto',
    dark: bool | _Literal['auto'] | _Parameter = 'auto',
) -> _estimate_size_results:
    """Estimate the objects' typical diameter, and whether they are dark or bright.

    At each scale σ, the Hessian says how much each pixel looks like the middle of a bright object,
    or of a dark one: σ² √(λ₁ λ₂) for round ones. The mean square for the dark is subtracted from
    that for the bright, which cancels noise and texture. The σ of the strongest peak gives the
    size, and its sign says dark or bright. Objects count by their area and contrast.

    `diameter` is in units of the smallest spacing; for tubes and walls it is their width. `image`
    has bright objects: it is negated if they are dark. A parameter that is not "auto" is taken as
    it is. At most two million pixels are read, from the planes of smallest spacing and the `mask`.

    Parameters
    ----------
    kind : Literal['round', 'tube', 'wall']
        What the objects look like.
    diameter : Union[float, Literal['auto']], above 0 and at most 100000, or a length like "1.5um"
        A typical diameter, in units of the smallest spacing.
    dark : Union[bool, Literal['auto']]
        Whether they are darker than what lies around them.

    Returns
    -------
    image : image
    diameter : scalar
    dark : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:96, :96] % 48
    >>> found = ops.estimate_size(100.0 * (np.hypot(y - 24, x - 24) > 10))
    >>> print(round(found.diameter, -1), found.dark)
    20.0 True
    """

def expand_labels(
    labels: _Any,
    *,
    distance: float | str | _Parameter = 1,
    physical: bool | _Parameter = False,
) -> _Any:
    """Grow each label into the background by a distance, without overlap.

    A background voxel within `distance` of a label gets the nearest label, measured in physical
    space. Of two that are equally near, the one at the lower x wins, then at the lower y and z, as
    in scikit-image. A mask is labelled first.

    Parameters
    ----------
    distance : float, at least 0 and at most 1e+09, or a length like "1.5um"
        How far, in units of the smallest spacing.
    physical : bool
        Whether `distance` is in physical units.

    Returns
    -------
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.expand_labels(np.array([[0, 0, 0, 1, 0, 0, 2]] * 2), distance=2)[0]
    array([0, 1, 1, 1, 1, 2, 2])
    """

def explicit_jump(
    image: _Any,
    mask: _Any = None,
    *,
    p: _Literal[1, 2] | _Parameter = 1,
    beta: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    sigma: float | str | _Parameter = 0.8944271909999159,
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    stop_energy: float | None | _Parameter | _Wire = None,
    epsilon: float | None | _Parameter = None,
) -> _Any:
    """Flatten regions and turn their edges into jumps, by descending Σ G |∇ᵘᵖI|^p.

    G = 1 / (1 + (|∇I_s| / β)²) is fixed from the start, I_s being the input after heat flow. Along
    each axis, ∇ᵘᵖ takes the backward difference where ∂G ≤ 0 and else the forward one, so that
    none crosses an edge. For p 1, |∇ᵘᵖI| is √(|∇ᵘᵖI|² + ε²). The image's sum stays.

    dt is at most 3 / (16 Σ h_k⁻²) for p 2, and 2ε times that for p 1. With `stop_energy`, it takes
    at least one step, and at most 2000 unless `steps` is given; an automatic β is then the least
    that gets there in 200.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    Parameters
    ----------
    p : Literal[1, 2]
        The power of the gradient in the energy.
    beta : Union[float, Literal['auto']], above 0, or another op's scalar
        The slope β, in the image's units, that tells edges from noise.
    sigma : float, at least 0 and at most 100, or a length like "1.5um"
        The width of the heat flow that precedes G.
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    stop_energy : float | None, at least 0, or another op's scalar
        Stop once `smooth_energy` falls to this, within `steps`.
    epsilon : float | None, above 0
        For p 1: the slope ε that rounds |∇I| at 0; by default β/4.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Sarti and Wiegmann (1998), Edges are image discontinuities: fast edge enhancement based on
    explicit-jump multiscale analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.explicit_jump(noisy)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 6
    """

def extrema(
    image: _Any,
    labels: _Any = None,
) -> _Any:
    """A table of the least and the greatest value of each object, and of where they are.

    The columns are label, min, min_index_z, min_index_y, min_index_x, and the same for max. Of
    equal voxels it gives the first in array order. A mask is labelled first. Without `labels`, the
    whole image is object 1.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.extrema(np.array([[3, 1, 4], [1, 9, 2]]))
    >>> [table[name].tolist() for name in ("max", "max_index_y", "max_index_x")]
    [[9], [1], [1]]
    """

class _field_of_view_results(_Wire):
    mask: _Any
    inner: _Any
    image: _Any
    original: _Any
    padding: _Any

def field_of_view(
    image: _Any,
    *,
    padding: float | _Literal['auto', 'none'] | _Parameter = 'auto',
) -> _field_of_view_results:
    """Find the voxels that were measured: not a scanner's padding, and not filled in by `--nan`.

    `mask` marks them. `inner` also keeps about 4 voxels away from the padding, where smoothing
    feels it; wire it to the `mask` port of ops that take a statistic. In `image` the other voxels
    have the mean of the measured ones beside them, so that they make no strong edge. `original` is
    the image as it was, with which `where` puts them back. `padding` is the value, or −∞.

    Padding is found if it is the least or the greatest value, lies on the border, and a gap parts
    it from all other values. It must also be below −1024, as in CT; or else surround one convex,
    noisy field that takes at least 45% of the image. So an ordinary black background is no padding.
    A rectangular frame around such a field needs no gap: the same value inside it stays measured.
    A value that is found goes into the run's record.

    If the image was computed from an input, the padding is sought in that input, and `image` is
    left as it is.

    Parameters
    ----------
    padding : Union[float, Literal['auto', 'none']]
        The value of the padding. "auto" finds it; "none" takes every voxel as measured.

    Returns
    -------
    mask : mask
    inner : mask
    image : image
    original : image
    padding : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> scan = np.pad(np.arange(36).reshape(6, 6), 1, constant_values=-3024)
    >>> found = ops.field_of_view(scan)
    >>> print(found.padding, found.mask[1].astype(int))
    -3024.0 [0 1 1 1 1 1 1 0]
    """

def fill_holes(
    mask: _Any,
    *,
    max_size: float | str | _Literal['auto'] | None | _Parameter = None,
    physical: bool | _Parameter = False,
    connectivity: int | _Parameter = 1,
    diameter: float | str | None | _Parameter | _Wire = None,
    fraction: float | _Parameter = 0.62,
) -> _Any:
    """Fill the holes: the components of the background that do not reach the image's border.

    `connectivity` is the background's. "auto" fills holes that are smaller than a disc or a ball
    that is `fraction` diameters wide.

    Parameters
    ----------
    max_size : Union[float, Literal['auto'], NoneType], at least 0, or an area or a volume like "30um2"
        Only holes of at most this many voxels. The default is all.
    physical : bool
        Whether that size is a physical area or volume, not a count.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.
    diameter : float | None, above 0, or a length like "1.5um", or another op's scalar
        For "auto": the objects' typical diameter.
    fraction : float, above 0 and at most 1000
        For "auto": the limit's width, in diameters.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ring = np.array([[1, 1, 1, 0], [1, 0, 1, 0], [1, 1, 1, 0]], bool)
    >>> ops.fill_holes(ring).astype(int)
    array([[1, 1, 1, 0],
           [1, 1, 1, 0],
           [1, 1, 1, 0]])
    """

def filter_table(
    table: _Any,
    *,
    column: str | _Parameter,
    low: float | int | None | _Parameter | _Wire = None,
    high: float | int | None | _Parameter | _Wire = None,
) -> _Any:
    """Keep the rows of a table that have low ≤ value ≤ high in a column.

    Parameters
    ----------
    column : str
        The name of a column of the table.
    low : float | int | None, or another op's scalar
        The least value to keep. The default is any.
    high : float | int | None, or another op's scalar
        The greatest value to keep. The default is any.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.measure(np.array([[1, 0, 2, 2, 0, 3]] * 2))
    >>> ops.filter_table(table, column="size", low=3)["label"].tolist()
    [2]
    """

def find_boundaries(
    labels: _Any,
    *,
    mode: _Literal['thick', 'inner', 'outer'] | _Parameter = 'thick',
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Mark the outlines of labels: the voxels that have a neighbour with another label.

    Where two objects touch, "outer" marks both sides. The image's border is no outline. For
    outlines that keep their labels, give the "inner" ones to `mask_labels`.

    Parameters
    ----------
    mode : Literal['thick', 'inner', 'outer']
        "inner" marks the objects' own voxels, "outer" those around them, "thick" both.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels = np.array([[0, 1, 1, 1, 2, 2]] * 2)
    >>> ops.find_boundaries(labels, mode="inner")[0].astype(int)
    array([0, 1, 0, 1, 1, 0])
    """

class _find_neighbors_results(_Wire):
    table: _Any
    counts: _Any

def find_neighbors(
    labels: _Any,
    *,
    connectivity: int | _Parameter = 1,
) -> _find_neighbors_results:
    """Find the objects that touch, and count each object's neighbours.

    `table` has a row for each pair: `label`, `neighbor` (the higher number) and `contact_size`,
    the physical length or area of the voxel faces between them. `counts` has a row for each object:
    its `label`, and its number of `neighbors`. For objects that are only near each other, put
    `expand_labels` first. A mask is labelled first.

    Parameters
    ----------
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    table : table
    counts : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> found = ops.find_neighbors(np.array([[1, 2, 3, 0, 4]] * 2))
    >>> found.table["label"].tolist(), found.table["neighbor"].tolist()
    ([1, 2], [2, 3])
    >>> found.counts["neighbors"].tolist()
    [1, 2, 1, 0]
    """

class _find_parents_results(_Wire):
    table: _Any
    counts: _Any

def find_parents(
    labels: _Any,
    parents: _Any,
) -> _find_parents_results:
    """Find the parent of each object, such as the cell of each spot, and count their children.

    `table` has a row for each object of `labels`:

    label       its number
    parent      the label in `parents` that covers most of it (the lowest among equals), or 0
                if none covers any
    overlap     the share of its voxels that lie in that parent

    `counts` has a row for each object of `parents`: its `label`, and its number of `children`.
    A mask at either port is labelled first.

    Returns
    -------
    table : table
    counts : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> spots, cells = np.array([[1, 0, 2, 0, 3, 0]] * 2), np.array([[7, 7, 7, 0, 0, 8]] * 2)
    >>> found = ops.find_parents(spots, cells)
    >>> found.table["parent"].tolist(), found.counts["children"].tolist()
    ([7, 7, 0], [2, 0])
    """

def flat_field_correction(
    image: _Any,
    flat: _Any,
    dark: _Any = None,
    *,
    offset: float | _Parameter = 0,
) -> _Any:
    """Even out the illumination with an image of an empty field: (I − D) · mean(F − D) / (F − D).

    F is `flat`. D is `offset` plus `dark`, an image taken with no light. They are paired with the
    image pixel by pixel, wherever the stage was, and one slice serves a whole stack. Where F is not
    above D, as at a dead pixel, the result is 0.

    Parameters
    ----------
    offset : float
        The camera's offset, if `dark` does not hold it.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.flat_field_correction(np.array([[10, 30]] * 2), np.array([[1, 3]] * 2))[0]
    array([20., 20.], dtype=float32)
    """

def flip(
    image: _Any,
    *,
    axis: str | int | _Sequence[str | int | _Parameter] | _Parameter = 'x',
) -> _Any:
    """Reverse the order of the voxels along an axis.

    The grid stays where it is, so what the image shows is mirrored in space. In a scan of a
    patient, that can swap left and right.

    Parameters
    ----------
    axis : str | int | tuple[str | int, ...]
        The name or index of an axis, or a list.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.flip(np.arange(6).reshape(2, 3), axis="x")
    array([[2, 1, 0],
           [5, 4, 3]])
    """

def flood(
    image: _Any,
    seeds: _Any = None,
    *,
    points: _Sequence[int | _Parameter] | _Sequence[_Sequence[int | _Parameter] | _Parameter] | _Parameter = [],
    tolerance: float | int | None | _Parameter | _Wire = None,
    low: float | int | None | _Parameter | _Wire = None,
    high: float | int | None | _Parameter | _Wire = None,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Grow a region from seed points, over the connected voxels of similar value.

    Each point grows over the values within `tolerance` of its own, and the mask `seeds` over those
    within `tolerance` of the range that it covers. With `low` or `high`, all grow over
    low ≤ I ≤ high instead, and a seed outside that range gives nothing.

    Parameters
    ----------
    points : tuple[int, ...] | tuple[tuple[int, ...], ...]
        The voxel to start from, as indices [z, y, x] or [y, x]; or a list of such.
    tolerance : float | int | None, at least 0, or another op's scalar
        How far a value may differ from the seed's. The default is 0.
    low : float | int | None, or another op's scalar
        The least value to keep. The default is any.
    high : float | int | None, or another op's scalar
        The greatest value to keep. The default is any.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[10, 12, 50, 11]] * 2)
    >>> ops.flood(image, points=[0, 0], tolerance=5)[0]
    array([ True,  True, False, False])
    """

def frangi(
    image: _Any,
    *,
    sigmas: float | str | _Sequence[float | str | _Parameter] | _Parameter = [1, 3, 5, 7, 9],
    alpha: float | _Parameter = 0.5,
    beta: float | _Parameter = 0.5,
    gamma: float | None | _Parameter | _Wire = None,
    black_ridges: bool | _Parameter = True,
) -> _Any:
    """Frangi's vesselness, from 0 to 1: how much each voxel looks like a part of a tube.

    It is the greatest over the scales of (1 − exp(−A² / 2α²)) exp(−B² / 2β²) (1 − exp(−S² / 2γ²)).
    With the Hessian's eigenvalues |λ₁| ≤ |λ₂| ≤ |λ₃|, A = λ₂ / λ₃, B = |λ₁| / √(λ₂ λ₃) and
    S² = Σ λ². In 2D the first factor is 1 and B = |λ₁| / λ₂. It is 0 unless λ₂ and λ₃ are positive.
    As in scikit-image, the Hessian is not multiplied by σ², so small scales weigh most.

    Parameters
    ----------
    sigmas : float | tuple[float, ...], above 0 and at most 1000, or a length like "1.5um"
        The scales: about the radii of the tubes, in units of the smallest spacing.
    alpha : float, above 0
        In 3D: more rejects plates more strongly.
    beta : float, above 0
        Less rejects blobs more strongly.
    gamma : float | None, above 0, or another op's scalar
        More rejects faint structure. By default half of the greatest S at the first scale.
    black_ridges : bool
        Find dark tubes. For bright ones, set it to false.

    Returns
    -------
    image : image

    References
    ----------
    Frangi, Niessen, Vincken and Viergever (1998), Multiscale vessel enhancement filtering. MICCAI,
    130–137; as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> line = np.pad(np.full((9, 1), 100), [(0, 0), (8, 8)])
    >>> ops.frangi(line, sigmas=[1, 2], black_ridges=False)[4, 6:11].round(2)
    array([0.  , 0.02, 0.86, 0.02, 0.  ], dtype=float32)
    """

def frequency_filter(
    image: _Any,
    *,
    kind: _Literal['low', 'high', 'band'] | _Parameter = 'low',
    cutoff: float | _Sequence[float | _Parameter] | None | _Parameter = None,
    profile: _Literal['butterworth', 'gaussian', 'ideal'] | _Parameter = 'butterworth',
    order: float | _Parameter = 2,
) -> _Any:
    """Pass the low or the high frequencies, or a band, by one transform of the whole image.

    At the frequency f, which is at most 0.5 along the axis of smallest spacing, the low pass L is

        butterworth   1 / (1 + (f / cutoff)^2n)
        gaussian      2^−(f / cutoff)²
        ideal         1 up to the cutoff, and 0 beyond; it rings at edges

    The high pass is 1 − L, and a band is L at its upper cutoff times 1 − L at its lower one.

    Parameters
    ----------
    kind : Literal['low', 'high', 'band']
        Which frequencies pass.
    cutoff : float | tuple[float, float] | None, above 0
        In cycles per smallest spacing; by default 0.1, or [0.02, 0.2] for a band.
    profile : Literal['butterworth', 'gaussian', 'ideal']
        How the response falls at a cutoff.
    order : float, above 0 and at most 64
        butterworth: n, the steepness.

    Returns
    -------
    image : image, vector or tensor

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

def gamma(
    image: _Any,
    *,
    gamma: float | _Parameter = 0.6,
    gain: float | _Parameter = 1,
    offset: float | _Parameter = 0,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
) -> _Any:
    """Apply a power law: c · (offset + I)^γ.

    Parameters
    ----------
    gamma : float, above 0
        The exponent: below 1 it brightens dark parts.
    gain : float
        The factor c.
    offset : float, at least 0
        Added first.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.gamma(np.array([[0, 4, 9, 16]] * 2), gamma=0.5)[0]
    array([0., 2., 3., 4.], dtype=float32)
    """

def gaussian(
    image: _Any,
    *,
    sigma: float | str | _Sequence[float | str | _Parameter] | _Parameter = 1,
    size: int | str | None | _Parameter = None,
) -> _Any:
    """Smooth with a Gaussian, exp(−r² / 2σ²), that is round in physical space.

    Parameters
    ----------
    sigma : float | tuple[float, ...], at least 0 and at most 10000, or a length like "1.5um"
        The width in units of the smallest spacing, or one for each axis.
    size : int | None, at least 1, or a length like "1.5um"
        The window's edge. The default reaches 4σ.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.gaussian(image, sigma=1)[2].round(2)
    array([0.21, 0.87, 1.43, 0.87, 0.21], dtype=float32)
    """

def gaussian_laplace(
    image: _Any,
    *,
    sigma: float | str | _Sequence[float | str | _Parameter] | _Parameter = 1,
) -> _Any:
    """The Laplacian of Gaussian: Δ(G_σ ∗ I). Bright spots of radius σ √d give its lowest values.

    The derivatives are per smallest spacing. A constant gives exactly 0, and x² gives exactly 2.
    To find bright spots with `peak_local_max`, multiply it by −1.

    Parameters
    ----------
    sigma : float | tuple[float, ...], above 0 and at most 10000, or a length like "1.5um"
        The width, in units of the smallest spacing; or one for each axis.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.gaussian_laplace(np.pad([[100]], 8))[8, 8:12].round(1)
    array([-31.9,  -9.7,   4.3,   1.2], dtype=float32)
    """

class _hessian_eigenvalues_results(_Wire):
    eigenvalues: _Any
    largest: _Any

def hessian_eigenvalues(
    image: _Any,
    *,
    sigma: float | str | _Parameter = 0,
) -> _hessian_eigenvalues_results:
    """The Hessian's eigenvalues, by falling magnitude: |λ₁| ≥ |λ₂| ≥ |λ₃|. `largest` is λ₁.

    It takes a Hessian or any other symmetric tensor; or an image, whose Hessian is then that of
    `derivatives` with its defaults.

    Parameters
    ----------
    sigma : float, at least 0 and at most 1000, or a length like "1.5um"
        The width of a Gaussian applied first.

    Returns
    -------
    eigenvalues : vector
    largest : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((5, 5))
    >>> ops.hessian_eigenvalues(x**2 - 3 * y**2).eigenvalues[:, 2, 2].round(2)
    array([-6.,  2.], dtype=float32)
    """

def high_boost(
    image: _Any,
    *,
    boost: float | _Parameter = 2,
    sigma: float | str | _Parameter = 1,
) -> _Any:
    """High-boost filtering: A · I − G_σ ∗ I.

    Parameters
    ----------
    boost : float, at least 1
        A: 1 leaves only the detail, 2 keeps the mean.
    sigma : float, at least 0 and at most 10000, or a length like "1.5um"
        The width of the blur, in units of the smallest spacing.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.high_boost(image + 10, boost=3)[1].round()
    array([ 20.,  15.,  -7., 227., 205., 200.], dtype=float32)
    """

def histogram(
    image: _Any,
    mask: _Any = None,
    *,
    bins: int | _Parameter = 256,
    range: _Sequence[float | _Parameter] | None | _Parameter = None,
) -> _Any:
    """Count the values in bins: a table of `low`, `high` and `count`.

    A bin holds low ≤ I < high, and the last one also its `high`. What lies outside `range` or the
    mask is not counted. The default range is that of the whole image, whatever the mask.

    Parameters
    ----------
    bins : int, at least 1 and at most 65536
        How many bins, all equally wide.
    range : tuple[float, float] | None
        The outer edges; by default the image's extremes.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.histogram(image, bins=2)["count"].tolist()
    [4, 4]
    """

def homomorphic(
    image: _Any,
    *,
    cutoff: float | _Parameter = 0.02,
    gains: _Sequence[float | _Parameter] | _Parameter = [0.5, 1.25],
    profile: _Literal['butterworth', 'gaussian', 'ideal'] | _Parameter = 'gaussian',
    order: float | _Parameter = 2,
    offset: float | None | _Parameter = None,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
) -> _Any:
    """Even out the illumination and raise the detail, by filtering the image's logarithm.

    The result is exp(H ln(I + offset)) − offset, or 0 if that is less. H is the first gain where
    the low pass of `frequency_filter` is 1, and the second where it is 0. The mean of the logarithm
    is kept, and with it the image's units. What "shift" adds is taken off the result again.

    Parameters
    ----------
    cutoff : float, above 0
        Between illumination and detail, in cycles per smallest spacing.
    gains : tuple[float, float], at least 0
        The exponents of the illumination and the detail.
    profile : Literal['butterworth', 'gaussian', 'ideal']
        How the response falls at a cutoff.
    order : float, above 0 and at most 64
        butterworth: n, the steepness.
    offset : float | None, above 0
        Added so that 0 has a logarithm; by default 0.1 of the mean.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.

    Returns
    -------
    image : image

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

def in_range(
    image: _Any,
    *,
    low: float | int | None | _Parameter | _Wire = None,
    high: float | int | None | _Parameter | _Wire = None,
) -> _Any:
    """Mark the voxels in a range of values, both ends included: low ≤ I ≤ high.

    Parameters
    ----------
    low : float | int | None, or another op's scalar
        The least value to keep. The default is any.
    high : float | int | None, or another op's scalar
        The greatest value to keep. The default is any.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.in_range(np.array([[0, 10, 20, 40]] * 2), low=10, high=20)[0]
    array([False,  True,  True, False])
    """

class _inflection_results(_Wire):
    mask: _Any
    field: _Any

def inflection(
    gradient: _Any,
    hessian: _Any,
) -> _inflection_results:
    """T: where the second derivative along the gradient, q = nᵀ H n, crosses zero.

    `field` is q, set to 0 where |q| ≤ 0.001 m. `mask` marks a voxel if m > 0 and q = 0, or if a
    face neighbour has q of the opposite sign and |q| ≤ 1.001 |q_neighbour|.

    Returns
    -------
    mask : mask
    field : image

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.inflection(gradient, hessian).mask[1].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """

def isosurface(
    image: _Any,
    mask: _Any = None,
    magnitude: _Any = None,
    *,
    level: float | None | _Parameter | _Wire = None,
    cutoff: float | _Parameter | _Wire = 3,
) -> _Any:
    """The surface on which a volume crosses a level, as triangles in physical coordinates.

    Normals point out, towards lower values. The surface is closed but at the image's border, and
    where it leaves `mask` or `magnitude` falls to the cutoff. Of labels, it encloses all but 0.

    Parameters
    ----------
    level : float | None, or another op's scalar
        Voxels above it are inside. The default is 0; 0.5 for a mask.
    cutoff : float, or another op's scalar
        What `magnitude` must exceed, if it is connected.

    Returns
    -------
    mesh : mesh

    References
    ----------
    Lorensen and Cline (1987), Marching cubes: a high resolution 3D surface construction algorithm.
    Computer Graphics 21(4).

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mesh = ops.isosurface(np.pad([[[10]]], 1), level=5)
    >>> len(mesh.vertices), len(mesh.faces)
    (6, 8)
    """

def join_tables(
    table: _Any,
    other: _Any,
    *,
    on: str | _Parameter = 'label',
    other_on: str | None | _Parameter = None,
    how: _Literal['left', 'inner'] | _Parameter = 'left',
    suffixes: _Sequence[str | _Parameter] | _Parameter = ['', '_other'],
) -> _Any:
    """Put two tables side by side: each row of `table` gets the matching row of `other`.

    Several rows of `table` may match the same row of `other`: with on="parent" and
    other_on="label", each spot gets the columns of its cell. Rows match only within one time point
    and channel.

    Parameters
    ----------
    on : str
        The column by which rows are matched.
    other_on : str | None
        That column's name in `other`, if it differs.
    how : Literal['left', 'inner']
        A row with no match: "left" keeps it, with NaN; "inner" drops it.
    suffixes : tuple[str, str]
        What is added to a name that both tables have, in each of them.

    Returns
    -------
    table : table

    Examples
    --------
    >>> from gfflow import ops
    >>> nuclei, cells = {"label": [1, 2], "size": [4, 5]}, {"label": [2, 1], "size": [50, 40]}
    >>> ops.join_tables(nuclei, cells, suffixes=["_nucleus", "_cell"])
    {'label': array([1, 2]), 'size_nucleus': array([4, 5]), 'size_cell': array([40, 50])}
    """

def keep_largest(
    labels: _Any,
    *,
    count: int | _Parameter = 1,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Keep the largest object, or the largest few. Among equals, the lowest label wins.

    Labels keep their numbers. The objects of a mask are its connected components, and the result
    is a mask again.

    Parameters
    ----------
    count : int, at least 1
        How many objects to keep.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    labels : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.keep_largest(np.array([[1, 0, 2, 2, 0, 3]] * 2))[0]
    array([0, 0, 2, 2, 0, 0])
    """

def keep_objects(
    labels: _Any,
    table: _Any,
    *,
    column: str | None | _Parameter = None,
    low: float | int | None | _Parameter | _Wire = None,
    high: float | int | None | _Parameter | _Wire = None,
) -> _Any:
    """Keep the objects whose row in a table has low ≤ value ≤ high in a column.

    The table's column `label` says which object a row is about. Objects with no row are removed,
    and the others keep their numbers. A mask is labelled first, as `measure` does.

    Parameters
    ----------
    column : str | None
        The column to go by. Without it, every object with a row stays.
    low : float | int | None, or another op's scalar
        The least value to keep. The default is any.
    high : float | int | None, or another op's scalar
        The greatest value to keep. The default is any.

    Returns
    -------
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels = np.array([[1, 0, 2, 2, 0, 3]] * 2)
    >>> ops.keep_objects(labels, ops.measure(labels), column="size", high=2)[0]
    array([1, 0, 0, 0, 0, 3])
    """

def label(
    mask: _Any,
    *,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Number the connected components of a mask from 1, by their first voxels in array order.

    Parameters
    ----------
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> ops.label(mask)
    array([[1, 1, 0, 0, 0],
           [1, 1, 0, 0, 2]], dtype=uint32)
    """

class _label_cells_results(_Wire):
    labels: _Any
    image: _Any
    diameter: _Any

def label_cells(
    image: _Any,
    mask: _Any = None,
    *,
    diameter: float | str | _Literal['auto'] | _Parameter = 'auto',
    thickness: float | str | _Literal['auto'] | _Parameter = 'auto',
    dark: bool | _Literal['auto'] | _Parameter = 'auto',
    depth: float | _Parameter = 0.35,
    solidity: float | _Literal['auto'] | _Parameter = 'auto',
    min_size: float | str | _Literal['auto'] | _Parameter = 'auto',
    touch: bool | _Literal['auto'] | _Parameter = 'auto',
) -> _label_cells_results:
    """Label the cells that dark or bright walls enclose, by a watershed. `dark` is about the walls.

    Walls are what lies above a threshold that follows the image: the local mean of its values,
    weighted by the squared gradient, which is half the height of the walls nearby. `image` is the
    height above that, in units of the walls' contrast. The rest is split by a watershed on that
    height and on the distance from the walls, so that a wall with a break still parts two cells.

    Where cells are less than about five wall thicknesses wide, as myelinated axons are, each has a
    wall of its own. The gaps between those are dropped, by their low solidity and shallow depth.
    Bright walls with no such gaps are taken as labelled membranes, whose width is mostly the
    microscope's blur: then the cells `touch`.

    `diameter` is that of the widest ball in a typical cell. With a `mask`, cells lie within it.

    Parameters
    ----------
    diameter : Union[float, Literal['auto']], above 0 and at most 100000, or a length like "1.5um"
        A typical diameter, in units of the smallest spacing.
    thickness : Union[float, Literal['auto']], above 0 and at most 1000, or a length like "1.5um"
        The walls' thickness.
    dark : Union[bool, Literal['auto']]
        Whether they are darker than what lies around them.
    depth : float, at least 0
        Higher joins cells across weaker walls.
    solidity : Union[float, Literal['auto']], at least 0 and at most 1
        Regions that are less solid are gaps between cells. 0 keeps all.
    min_size : Union[float, Literal['auto']], at least 0, or an area or a volume like "30um2"
        Smaller cells are dropped. "auto" follows the sizes.
    touch : Union[bool, Literal['auto']]
        Grow the cells to the middle of their walls.

    Returns
    -------
    labels : labels
    image : image
    diameter : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.full((40, 62), 100)
    >>> image[:, [19, 20, 41, 42]] = 20
    >>> ops.label_cells(image).labels[20, [10, 20, 30, 41, 52]]
    array([1, 0, 2, 0, 3], dtype=uint32)
    """

def laplacian(
    image: _Any,
    *,
    diagonals: bool | _Parameter = False,
) -> _Any:
    """The sum of the second derivatives: Σ_k (f₊ − 2f + f₋) / h_k².

    With `diagonals`, each second difference is averaged across the other axes by (1, 4, 1) / 6.
    In 2D that is the familiar mask of eight ones around −8, divided by 3 so that r² still gives 4.

    Parameters
    ----------
    diagonals : bool
        Use all 3^d − 1 neighbours, not just the faces'.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.laplacian(image)[1:4, 1:4]
    array([[  0.,   9.,   0.],
           [  9., -36.,   9.],
           [  0.,   9.,   0.]], dtype=float32)
    """

def lmmse(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    model: _Literal['gaussian', 'rician'] | _Parameter = 'gaussian',
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 5,
    isotropic: bool | _Parameter = False,
) -> _Any:
    """Estimate the signal from the moments ⟨·⟩ of each window, with the least linear error.

        gaussian   ⟨I⟩ + K (I − ⟨I⟩),                 K = 1 − σ² / (⟨I²⟩ − ⟨I⟩²)
        rician     √(⟨I²⟩ − 2σ² + K (I² − ⟨I²⟩)),     K = 1 − 4σ² (⟨I²⟩ − σ²) / (⟨I⁴⟩ − ⟨I²⟩²)

    K is clamped to [0, 1], and what is under the root to 0 or more. It is conservative: where a
    window holds more than noise, the noise stays with it.

    With a `mask`, an automatic σ is estimated from the voxels in it.

    Parameters
    ----------
    sigma : Union[float, Literal['auto']], at least 0, or another op's scalar
        The σ of the noise; "auto" is that of `estimate_noise`.
    model : Literal['gaussian', 'rician']
        "rician" is for the magnitude images of MR.
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Aja-Fernández, Alberola-López and Westin (2008), Noise and signal estimation in magnitude MRI
    and Rician distributed images: a LMMSE approach. IEEE Trans. Image Process. 17(8), 1383–1398.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.lmmse(noisy, sigma=10)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 4
    """

def local_variance(
    image: _Any,
    *,
    size: int | str | _Parameter = 3,
) -> _Any:
    """The mean, over the image, of the variance in the window around each voxel.

    Noise and edges both raise it. The op `variance` gives the variances as an image.

    Parameters
    ----------
    size : int, at least 3, or a length like "1.5um"
        The window's edge.

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> print(round(float(ops.local_variance(np.array([[0, 3, 6] * 3] * 3))), 2))
    5.11
    """

def log(
    image: _Any,
    *,
    gain: float | _Parameter = 1,
    offset: float | _Parameter = 1,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
) -> _Any:
    """Compress the dynamic range: c · ln(offset + I).

    Parameters
    ----------
    gain : float
        The factor c.
    offset : float, above 0
        Added first, so that 0 has a logarithm.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.log(image)[0].round(2)
    array([0.  , 2.4 , 3.04, 3.71], dtype=float32)
    """

def log_scale(
    image: _Any,
    mask: _Any = None,
    *,
    knee: float | _Parameter = 0.4,
) -> _Any:
    """Even out the contrast of dim and bright parts, by a logarithm above the image's black level.

    With u = (I − black) / (knee · (white − black)), it is ln(1 + u), or u where that is negative.
    Black is the 2nd percentile. White is the 99.5th, but at least a quarter of the way to the
    greatest value, as objects may be rare. With a `mask`, both come from the voxels in it.

    Parameters
    ----------
    knee : float, above 0
        Up to this share of the range, the curve is nearly straight.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.log_scale(np.array([[0, 10, 50, 100]] * 2), knee=1)[0].round(2)
    array([0.  , 0.1 , 0.41, 0.69], dtype=float32)
    """

def logical_and(
    mask: _Any,
    other: _Any,
) -> _Any:
    """The voxels that are in both masks.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.logical_and(image > 5, image < 30)[0]
    array([False,  True,  True, False])
    """

def logical_not(
    mask: _Any,
) -> _Any:
    """The voxels that are not in a mask.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.logical_not(np.array([[True, False]] * 2))[0]
    array([False,  True])
    """

def logical_or(
    mask: _Any,
    other: _Any,
) -> _Any:
    """The voxels that are in either mask, or in both.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.logical_or(image < 5, image > 30)[0]
    array([ True, False, False,  True])
    """

def logical_xor(
    mask: _Any,
    other: _Any,
) -> _Any:
    """The voxels that are in one of two masks, but not in both.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.logical_xor(image > 5, image > 30)[0]
    array([False,  True,  True, False])
    """

def magnitude(
    image: _Any,
) -> _Any:
    """The length of a vector field: √(Σ v_k²).

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> field = np.stack([np.full((2, 2), 3), np.full((2, 2), 4)])
    >>> ops.magnitude(field)
    array([[5., 5.],
           [5., 5.]], dtype=float32)
    """

def manders_coloc_coeff(
    image: _Any,
    other: _Any,
    mask: _Any = None,
) -> _Any:
    """Manders' M1: the share of an image's intensity that lies where another channel is present.

    M1 = Σ I over `other` / Σ I, where `other` is the thresholded second channel. Both sums keep
    to `mask` if one is given. For M2, swap the channels. Subtract the background first.

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> red, green = np.array([[0, 10, 30, 0]] * 2), np.array([[0, 0, 9, 9]] * 2)
    >>> print(ops.manders_coloc_coeff(red, green > 5))
    0.75
    """

def manders_overlap_coeff(
    image: _Any,
    other: _Any,
    mask: _Any = None,
) -> _Any:
    """Manders' overlap coefficient of two images, Σ A B / √(Σ A² Σ B²), within an optional mask.

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> red, green = np.array([[3, 4]] * 2), np.array([[0, 1]] * 2)
    >>> print(round(ops.manders_overlap_coeff(red, green), 6))
    0.8
    """

def map_coordinates(
    image: _Any,
    points: _Any = None,
    *,
    coordinates: _Sequence[_Sequence[float | _Parameter] | _Parameter] | None | _Parameter = None,
    order: _Literal[0, 1, 3] | None | _Parameter = None,
    cval: float | _Parameter = 0,
) -> _Any:
    """A table of the image's `value` at some points, which may lie between voxels.

    `points` is a table with the columns index_z, index_y and index_x, as from `peak_local_max`.
    Its other columns are kept. To move a whole image, use `warp` or `affine_transform`.

    Parameters
    ----------
    coordinates : list[list[float]] | None
        With no table: for each axis, the indices of all points.
    order : Optional[Literal[0, 1, 3]]
        0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels.
    cval : float
        The value of points outside the image.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10], [20, 30]])
    >>> ops.map_coordinates(image, coordinates=[[0.5, 1], [0.5, 0]])["value"]
    array([15., 20.], dtype=float32)
    """

def markers(
    image: _Any,
    mask: _Any = None,
    *,
    depth: float | _Parameter | _Wire = 0,
    low: float | int | None | _Parameter | _Wire = None,
    high: float | int | None | _Parameter | _Wire = None,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Seeds for `watershed`: the regional minima of a given depth, or the dark and the bright.

    A minimum counts if no path leads from it to a lower voxel without rising by `depth`. Its
    marker is the pool around it that is less than `depth` above it, so minima that share a pool
    share a marker. Markers are numbered as by `label`. Only voxels in `mask` count, and each of
    its components has at least one minimum.

    With `low` and `high` there are two markers instead: 1 where I < low, and 2 where I > high.

    Parameters
    ----------
    depth : float, at least 0, or another op's scalar
        How far water must rise to leave a minimum.
    low : float | int | None, or another op's scalar
        Voxels below this get label 1.
    high : float | int | None, or another op's scalar
        Voxels above this get label 2.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.markers(np.array([[1, 5, 4, 9, 0]] * 2), depth=2)[0]
    array([1, 0, 0, 0, 2], dtype=uint32)
    """

def mask_labels(
    labels: _Any,
    mask: _Any,
    *,
    invert: bool | _Parameter = False,
) -> _Any:
    """Cut labels to a mask: they keep their numbers inside it, and are 0 outside.

    With `invert`, and the nuclei as the mask, cells become their cytoplasm. A mask at the port
    `labels` is labelled first.

    Parameters
    ----------
    invert : bool
        Keep what lies outside the mask instead.

    Returns
    -------
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels, mask = np.array([[1, 1, 2, 2]] * 2), np.array([[0, 1, 1, 0]] * 2, bool)
    >>> ops.mask_labels(labels, mask)[0]
    array([0, 1, 2, 0])
    """

def match_histogram(
    image: _Any,
    reference: _Any,
    *,
    bins: int | _Parameter = 65536,
) -> _Any:
    """Give the image the histogram of a reference, which may have any shape: G⁻¹(T(I)).

    T and G are the cumulative distributions of the two, binned as in `equalize`. G⁻¹ is linear
    between the reference's values.

    Parameters
    ----------
    bins : int, at least 2 and at most 65536
        How many bins span the image's range.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.match_histogram(image, np.array([[1, 2], [3, 4]]))[0].round(1)
    array([1., 2., 3., 4.], dtype=float32)
    """

def maximum(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
    radius: float | str | None | _Parameter = None,
) -> _Any:
    """The greatest value in each window, a box or a ball: the dilation of grey values.

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.
    radius : float | None, at least 0, or a length like "1.5um"
        For a ball in place of the box: its radius, in units of the smallest spacing.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.maximum(image)[2]
    array([0, 9, 9, 9, 0])
    """

def mean(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    kind: _Literal['arithmetic', 'geometric', 'harmonic'] | _Parameter = 'arithmetic',
    isotropic: bool | _Parameter = False,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
    radius: float | str | None | _Parameter = None,
) -> _Any:
    """The mean of each window of n voxels: Σ I / n, (Π I)^(1/n), or n / Σ (1/I).

    The geometric and harmonic means are 0 wherever the window holds a 0, and only they heed
    `negatives`. What "shift" adds is taken off the result again.

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    kind : Literal['arithmetic', 'geometric', 'harmonic']
        Which mean.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.
    radius : float | None, at least 0, or a length like "1.5um"
        For a ball in place of the box: its radius, in units of the smallest spacing.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.mean(image)[2].round(2)
    array([0., 1., 1., 1., 0.], dtype=float32)
    """

def measure(
    labels: _Any,
    image: _Any = None,
    images: _Any = None,
    *,
    shape: bool | _Parameter = False,
    median: bool | _Parameter = False,
    percentiles: _Sequence[float | _Parameter] | _Parameter = [],
    weighted_centroid: bool | _Parameter = False,
    names: _Sequence[str | _Parameter] | None | _Parameter = None,
    channels: _Literal['rows', 'columns'] | _Parameter = 'rows',
) -> _Any:
    """A table with a row for each label but 0, in order. A mask is labelled first.

    label, count          its number, and how many voxels it has
    size                  its physical area or volume
    centroid_x, _y, _z    the physical position of its centre
    start_z, stop_z, …    its box, as indices along each axis: start ≤ index < stop
    mean, std, min, max, sum    of `image`, if that is connected; std divides by count
    median, percentile_10, …    on request; exact, and interpolated as NumPy does
    centroid_weighted_x, …      on request; NaN where the values sum to 0

    Each of `images` adds the same columns, ending in its name: `mean_1`, or `mean_actin`.

    With `shape`, in physical units and with scikit-image's meanings:

    perimeter             2D: the line through the centres of the outline's pixels
    perimeter_crofton     2D: by Crofton's formula, which is more accurate for round objects
    surface_area          3D: by Crofton's formula
    axis_major_length, axis_minor_length    of the ellipse or ellipsoid with the same moments
    eccentricity          √(1 − minor² / major²): 0 for a disc or a ball
    solidity              the size divided by that of the convex hull
    orientation           2D: the angle from the y axis to the major axis, from −π/2 to π/2
    orientation_x, _y, _z    3D: the major axis, as a unit vector along the image's axes
    roundness             the size divided by that of a disc or ball as wide as the major axis
    circularity           2D: 4π size / perimeter_crofton²
    sphericity            3D: the surface of a ball of the same size, divided by surface_area
    feret_diameter_max    the greatest distance between two points of the convex hull

    Parameters
    ----------
    shape : bool
        Add the columns that describe each object's shape.
    median : bool
        Add the median of each image.
    percentiles : tuple[float, ...], at least 0 and at most 100
        Add these percentiles of each image.
    weighted_centroid : bool
        Add the centre of mass, with each image as the weight.
    names : tuple[str, ...] | None
        What the columns of each of `images` end in. The default is 1, 2, ….
    channels : Literal['rows', 'columns']
        "columns" puts the channels of an image side by side, as mean_DAPI, mean_GFP.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> table = ops.measure(mask, shape=True)
    >>> table["label"].tolist(), table["count"].tolist(), table["perimeter"].tolist()
    ([1, 2], [4, 1], [4.0, 0.0])
    """

def measure_skeleton(
    skeleton: _Any,
    labels: _Any = None,
) -> _Any:
    """A table of the length, the ends and the junctions of each object's skeleton.

    label       its number in `labels`; without those, each connected skeleton is an object
    count       how many voxels its skeleton has
    length      the physical length of the links between neighbouring voxels
    ends        the voxels with one link
    junctions   the places with three links or more; such voxels that touch count once

    Two neighbours are not linked if two shorter links join them, as at a corner. Steps from voxel
    to voxel make a slanted line up to 8% too long in 2D, and 13% in 3D.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table = ops.measure_skeleton(np.array([[1, 1, 1, 1, 1], [0, 0, 1, 0, 0]], bool))
    >>> [table[name].tolist() for name in ("length", "ends", "junctions")]
    [[5.0], [3], [1]]
    """

def median(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
    radius: float | str | None | _Parameter = None,
) -> _Any:
    """The middle value of each window. It removes outliers, keeps edges and adds no new value.

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.
    radius : float | None, at least 0, or a length like "1.5um"
        For a ball in place of the box: its radius, in units of the smallest spacing.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.median(np.array([[1, 1, 99, 1, 5, 5]] * 3))[1]
    array([1, 1, 1, 5, 5, 5])
    """

def merge_channels(
    images: _Any,
    *,
    names: _Sequence[str | _Parameter] | None | _Parameter = None,
) -> _Any:
    """Make one image whose channels are the given images, in their order. `select` undoes it.

    Three channels that are named "red", "green" and "blue" are written as a colour picture.

    Parameters
    ----------
    names : tuple[str, ...] | None
        A name for each channel.

    Returns
    -------
    image : image with all its channels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.merge_channels([np.zeros((2, 3)), np.ones((2, 3))])[:, 0]
    array([[0., 0., 0.],
           [1., 1., 1.]])
    """

def minimum(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
    radius: float | str | None | _Parameter = None,
) -> _Any:
    """The least value in each window, a box or a ball: the erosion of grey values.

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.
    radius : float | None, at least 0, or a length like "1.5um"
        For a ball in place of the box: its radius, in units of the smallest spacing.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.minimum(image)[1]
    array([ 0,  0,  0,  0, 90, 90])
    """

def modulate(
    gradient: _Any,
    weights: _Any,
) -> _Any:
    """Multiply a vector field by any number of weight images or masks.

    Returns
    -------
    gradient : vector

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.modulate(gradient, [image == 40])[1, 1]
    array([ 0.,  0.,  0., 35.,  0.,  0.,  0.], dtype=float32)
    """

def morphological_gradient(
    image: _Any,
    *,
    radius: float | str | _Parameter = 1,
) -> _Any:
    """The dilation less the erosion by a ball: the range of the values within `radius`.

    Of a mask it is the band on both sides of its outline, as a mask.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.morphological_gradient(np.array([[0, 0, 0, 90, 90, 90]] * 3))[1]
    array([ 0,  0, 90, 90,  0,  0])
    """

def mse(
    image: _Any,
    reference: _Any,
) -> _Any:
    """The mean squared error: the mean of (image − reference)².

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> print(ops.mse(image + 3, image))
    9.0
    """

def multiply(
    image: _Any,
    other: _Any = None,
    *,
    value: float | None | _Parameter | _Wire = None,
) -> _Any:
    """Multiply by another image, a mask, or a number.

    Parameters
    ----------
    value : float | None, or another op's scalar
        A number in place of the image at "other".

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.multiply(image, image > 10)[0]
    array([ 0.,  0., 20., 40.], dtype=float32)
    """

def ncdf(
    image: _Any,
    mask: _Any = None,
    *,
    beta: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    adaptive: bool | _Parameter = True,
    beta_min: float | None | _Parameter = None,
    noise: float | _Literal['auto'] | None | _Parameter | _Wire = 'auto',
) -> _Any:
    """Nonlinear complex diffusion, which finds edges by the Laplacian and so keeps ramps.

    ∂I/∂t = div(c ∇I) for a complex I, with θ = π/30 and c = e^(iθ) / (1 + (Im I / βθ)²), smoothed
    by a 3^d Gaussian of σ 0.5. The result is Re I, whose sum stays. dt is at most 1 / (2 Σ h_k⁻²).

    If `adaptive`, β runs from `beta` to `beta_min` as Re I, under a 3^d Gaussian of σ 10, goes from
    its least to its greatest; and each step is dt · (0.25 + 0.75 exp(−max |Re ∂I/∂t| / |Re I|)),
    but at most dt · cos θ, dt being the limit unless given.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    Parameters
    ----------
    beta : Union[float, Literal['auto']], above 0, or another op's scalar
        The slope β, in the image's units, that tells edges from noise.
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    adaptive : bool
        Let β follow the brightness, and dt the change.
    beta_min : float | None, above 0
        β where the image is brightest: 2, or 2/255 of its range if beta is "auto".
    noise : Union[float, Literal['auto'], NoneType], at least 0, or another op's scalar
        The noise's σ, which bounds automatic steps; null for no bounds.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Gilboa, Sochen and Zeevi (2004), Image enhancement and denoising by complex diffusion processes.
    IEEE Trans. Pattern Anal. Mach. Intell. 26(8), 1020–1036.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.ncdf(noisy)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 5
    """

def negate(
    image: _Any,
    *,
    maximum: float | None | _Parameter | _Wire = None,
) -> _Any:
    """The negative of the image: maximum − I. With `maximum` 0 it is −I.

    Parameters
    ----------
    maximum : float | None, or another op's scalar
        The value that becomes 0; by default the greatest.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.negate(image, maximum=255)[0]
    array([255., 245., 235., 215.], dtype=float32)
    """

def nlm(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    model: _Literal['gaussian', 'rician'] | _Parameter = 'gaussian',
    strength: float | _Parameter = 0.9,
    size: int | str | _Sequence[int | str | _Parameter] | None | _Parameter = None,
    patch: int | str | _Sequence[int | str | _Parameter] | None | _Parameter = None,
    isotropic: bool | _Parameter = True,
) -> _Any:
    """Non-local means: average each voxel with those near it whose surroundings look alike.

    A voxel at the distance r has the weight exp(−max(d − 2σ², 0) / h²) / r, with h = strength · σ.
    d is the mean squared difference of the two patches, under a Gaussian of 0.19 · `patch` whose
    centre counts like its greatest neighbour. A voxel's own weight is that of its best neighbour,
    and at least exp(−σ² / h²), so that a detail that has no like is kept.

    `rician` averages I² and gives √max(mean − 2σ², 0), which removes the bias of dark regions.
    With unequal spacing, the default sizes grow so as to hold as many voxels.

    With a `mask`, an automatic σ is estimated from the voxels in it.

    Parameters
    ----------
    sigma : Union[float, Literal['auto']], at least 0, or another op's scalar
        The σ of the noise; "auto" is that of `estimate_noise`.
    model : Literal['gaussian', 'rician']
        "rician" is for the magnitude images of MR.
    strength : float, at least 0.01 and at most 100
        nlm: h in units of σ. More smooths more.
    size : int | tuple[int, ...] | None, at least 1, or a length like "1.5um"
        The search window's edge, or one for each axis; by default 17² or 7³.
    patch : int | tuple[int, ...] | None, at least 1 and at most 31, or a length like "1.5um"
        A patch's edge, or one for each axis; by default 9² or 5³.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Buades, Coll and Morel (2005), A review of image denoising algorithms, with a new one.
    Multiscale Model. Simul. 4(2), 490–530.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.nlm(noisy, sigma=10)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 2
    """

def noise(
    image: _Any,
    *,
    model: _Literal['gaussian', 'uniform', 'exponential', 'rayleigh', 'gamma', 'poisson', 'salt_pepper', 'rician', 'speckle'] | _Parameter = 'gaussian',
    sigma: float | None | _Parameter | _Wire = None,
    mean: float | None | _Parameter = None,
    dependent: bool | _Parameter = False,
    shape: float | None | _Parameter = None,
    gain: float | None | _Parameter = None,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
    amount: float | None | _Parameter = None,
    salt: float | None | _Parameter = None,
    values: _Sequence[float | _Parameter] | None | _Parameter = None,
    seed: int | _Parameter = 0,
) -> _Any:
    """Add noise, drawn apart for each voxel, time point and channel. Nothing is clipped.

    Six models give I + η, or I + I · η if `dependent`. In all of them η has the variance σ²:

        gaussian      mean 0
        uniform       mean 0, within ±√3 σ
        speckle       mean 0: σ n₁ n₂, with n standard normal
        exponential   from 0 up, mean σ
        rayleigh      from 0 up, mean σ √(π / (4 − π))
        gamma         from 0 up, mean σ √k

    The other three replace the value:

        rician        √((I + σ n₁)² + (σ n₂)²)
        poisson       gain · a count with the mean I / gain; see `negatives`
        salt_pepper   one of two values, in a share of the voxels

    Parameters
    ----------
    model : Literal['gaussian', 'uniform', 'exponential', 'rayleigh', 'gamma', 'poisson', 'salt_pepper', 'rician', 'speckle']
        The distribution.
    sigma : float | None, at least 0, or another op's scalar
        The standard deviation of η; by default 10, or 0.1 if dependent.
    mean : float | None
        The mean of η, in place of the model's own.
    dependent : bool
        Give I + I · η in place of I + η.
    shape : float | None, above 0
        gamma: its shape k; by default 2.
    gain : float | None, above 0
        poisson: one count's value; by default 1.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.
    amount : float | None, at least 0 and at most 1
        salt_pepper: the share of voxels hit; by default 0.05.
    salt : float | None, at least 0 and at most 1
        salt_pepper: the share of salt in them; by default 0.5.
    values : tuple[float, float] | None
        salt_pepper: pepper's and salt's value; by default the image's extremes, or 0 and 255 if
        it is constant.
    seed : int, at least 0
        The same seed draws the same numbers.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> noisy = ops.noise(np.full((100, 100), 50), sigma=5)
    >>> round(float(noisy.mean())), round(float(noisy.std()))
    (50, 5)
    """

def noise_gate(
    gradient: _Any,
    noise: _Any,
    *,
    factor: float | _Parameter = 2.2,
) -> _Any:
    """A weight that shuts out gradients within the noise: 1 / (1 + (factor · noise / m)⁴).

    It is 0 where m is 0. `auto_smooth` gives the `noise`.

    Parameters
    ----------
    factor : float, at least 0
        The gate is half open at this many deviations.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.noise_gate(gradient, np.full(image.shape, 5))[1].round(2)
    array([0.  , 0.04, 0.92, 0.99, 0.96, 0.04, 0.  ], dtype=float32)
    """

def normalize(
    image: _Any,
    mask: _Any = None,
    *,
    range: _Sequence[float | _Parameter] | _Parameter = [0, 255],
    percentiles: _Sequence[float | _Parameter] | _Parameter = [0, 100],
    invert: bool | _Parameter = False,
) -> _Any:
    """Map the image's values linearly onto a range. A constant image maps to the range's start.

    With a `mask`, the two ends come from the voxels in it. All voxels are mapped.

    Parameters
    ----------
    range : tuple[float, float]
        What the two ends map to.
    percentiles : tuple[float, float], at least 0 and at most 100
        The two ends; what lies beyond is clipped.
    invert : bool
        Swap the ends of the range, so that dark is bright.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.normalize(image, range=(0, 1))[0]
    array([0.  , 0.25, 0.5 , 1.  ], dtype=float32)
    """

def opening(
    image: _Any,
    *,
    radius: float | str | _Parameter = 1,
) -> _Any:
    """Remove the bright details, or the parts of a mask, into which a ball does not fit.

    It is the erosion followed by the dilation: for grey values, the minimum and then the maximum
    within `radius`. The ball is round in physical space. A mask gives a mask.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.opening(np.array([[0, 9, 0, 5, 5, 5, 0]] * 3))[1]
    array([0, 0, 0, 5, 5, 5, 0])
    """

class _otsu_results(_Wire):
    mask: _Any
    threshold: _Any

def otsu(
    image: _Any,
    mask: _Any = None,
    *,
    bins: int | _Parameter = 256,
    below: bool | _Parameter = False,
) -> _otsu_results:
    """Split the image's histogram into the two classes that differ most, by Otsu's method.

    The split maximises n₀ n₁ (μ₀ − μ₁)², for classes of n voxels with mean μ. `threshold` is the
    greatest value of the dark class, and `mask` is I > threshold: empty for a constant image.

    With a `mask` as input, the histogram is that of the voxels in it. All voxels are compared.

    Parameters
    ----------
    bins : int, at least 2 and at most 65536
        How many bins span the image's range.
    below : bool
        Take the dark class as the mask.

    Returns
    -------
    mask : mask
    threshold : scalar

    References
    ----------
    Otsu (1979), A threshold selection method from gray-level histograms. IEEE Trans. Syst. Man
    Cybern. 9, 62–66.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[10, 12, 14, 90, 92]] * 2)
    >>> ops.otsu(image).mask[0]
    array([False, False, False,  True,  True])
    """

def pad(
    image: _Any,
    *,
    width: int | str | _Sequence[int | str | _Parameter] | _Any | _Parameter = 1,
    after: int | str | _Sequence[int | str | _Parameter] | _Any | None | _Parameter = None,
    mode: _Literal['mirror', 'edge', 'constant'] | _Parameter = 'mirror',
    value: float | int | _Parameter = 0,
) -> _Any:
    """Extend the image beyond its border.

    A width is one number for all spatial axes, a list with one for each, or numbers by axis name.

    Parameters
    ----------
    width : int | tuple[int, ...] | dict[str, int], at least 0, or a length like "1.5um"
        The voxels added at each end of an axis.
    after : int | tuple[int, ...] | dict[str, int] | None, at least 0, or a length like "1.5um"
        Those at the far end, if they differ.
    mode : Literal['mirror', 'edge', 'constant']
        What they hold: c b a | a b c, or a a a | a b c, or the value.
    value : float | int
        With "constant".

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.pad(np.array([[1, 2], [3, 4]]), width=(0, 2))
    array([[2, 1, 1, 2, 2, 1],
           [4, 3, 3, 4, 4, 3]])
    """

def paint_objects(
    labels: _Any,
    table: _Any,
    *,
    column: str | _Parameter,
    background: float | _Parameter = 0,
) -> _Any:
    """Fill each object with its value in a column of a table, to see a measurement as a map.

    The table's column `label` says which object a row is about. The result is float64, so that
    counts and label numbers stay exact. A mask is labelled first, as `measure` does.

    Parameters
    ----------
    column : str
        The name of a column of the table.
    background : float
        The value outside the objects, and of those with no row or an empty cell.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> labels = np.array([[1, 0, 2, 2]] * 2)
    >>> ops.paint_objects(labels, ops.measure(labels), column="size")[0]
    array([2., 0., 4., 4.])
    """

class _peak_local_max_results(_Wire):
    table: _Any
    markers: _Any

def peak_local_max(
    image: _Any,
    mask: _Any = None,
    *,
    min_distance: float | str | _Parameter = 1,
    threshold_abs: float | int | None | _Parameter | _Wire = None,
    threshold_rel: float | None | _Parameter = None,
    exclude_border: bool | _Parameter = True,
    num_peaks: int | None | _Parameter = None,
) -> _peak_local_max_results:
    """Find spots as the peaks of an image: a table of them, and one labelled voxel for each.

    A peak is the highest voxel of the box that reaches `min_distance` from it, and at least one
    voxel along each axis. Of equal peaks that are nearer than that, the first stays; so give at
    least 2 if spots have flat tops. With `mask`, only its voxels are compared and found.

    label                 from 1 for the highest; the same in `markers`
    x, y, z               the physical position
    index_z, index_y, …   the index along each axis
    value                 the image's value

    Parameters
    ----------
    min_distance : float, above 0, or a length like "1.5um"
        How far a peak is the highest, in units of the smallest spacing.
    threshold_abs : float | int | None, or another op's scalar
        Peaks are above this. By default the image's least value.
    threshold_rel : float | None, at least 0 and at most 1
        They are also above this share of its greatest.
    exclude_border : bool
        Leave out the peaks within `min_distance` of the image's border.
    num_peaks : int | None, at least 1
        Keep at most this many: the highest.

    Returns
    -------
    table : table
    markers : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> table, markers = ops.peak_local_max(np.pad([[5, 0, 0, 9]], 1))
    >>> table["index_x"].tolist(), table["value"].tolist()
    ([4, 1], [9, 5])
    >>> markers[1]
    array([0, 2, 0, 0, 1, 0], dtype=uint32)
    """

def pearson_corr_coeff(
    image: _Any,
    other: _Any,
    mask: _Any = None,
) -> _Any:
    """Pearson's correlation of two images, within a mask if one is given.

    r = Σ (A − Ā)(B − B̄) / √(Σ (A − Ā)² Σ (B − B̄)²). It is NaN, with a warning, if an image is
    constant. There is no p-value, since neighbouring voxels are not independent samples.

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> print(round(ops.pearson_corr_coeff(image, 50 - image), 6))
    -1.0
    """

def percentile_filter(
    image: _Any,
    *,
    percentile: float | _Parameter,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
    radius: float | str | None | _Parameter = None,
    footprint: _Sequence[float | _Parameter] | _Sequence[_Sequence[float | _Parameter] | _Parameter] | _Sequence[_Sequence[_Sequence[float | _Parameter] | _Parameter] | _Parameter] | None | _Parameter = None,
) -> _Any:
    """A percentile of each window. A low one, in a large window, estimates the background.

    Of n values in rising order it is the one at the index ⌊n · percentile / 100⌋, or the last. It
    is not interpolated. A mask gives a mask.

    Parameters
    ----------
    percentile : float, at least 0 and at most 100
        0 is the minimum and 100 the maximum.
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.
    radius : float | None, at least 0, or a length like "1.5um"
        For a ball in place of the box: its radius, in units of the smallest spacing.
    footprint : list[float] | list[list[float]] | list[list[list[float]]] | None
        Any other window, as nested lists of 0 and 1 in array order.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.percentile_filter(np.array([[1, 2, 9, 4, 5, 6]] * 3), percentile=25)[1]
    array([1, 1, 2, 4, 4, 5])
    """

def perona_malik(
    image: _Any,
    mask: _Any = None,
    *,
    beta: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    conductance: _Literal['quadratic', 'exponential'] | _Parameter = 'quadratic',
    noise: float | _Literal['auto'] | None | _Parameter | _Wire = 'auto',
) -> _Any:
    """Smooth within regions but not across edges: ∂I/∂t = div(c ∇I).

    On each face between two voxels, s is their difference over h_k, and

        quadratic     c = 1 / (1 + (s/β)²)
        exponential   c = exp(−(s/β)²)

    The image's sum stays, and no new extreme appears. dt is at most 1 / (2 Σ h_k⁻²).

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    Parameters
    ----------
    beta : Union[float, Literal['auto']], above 0, or another op's scalar
        The slope β, in the image's units, that tells edges from noise.
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    conductance : Literal['quadratic', 'exponential']
        How c falls as the slope grows.
    noise : Union[float, Literal['auto'], NoneType], at least 0, or another op's scalar
        The noise's σ, which bounds automatic steps; null for no bounds.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Perona and Malik (1990), Scale-space and edge detection using anisotropic diffusion. IEEE Trans.
    Pattern Anal. Mach. Intell. 12(7), 629–639.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.perona_malik(noisy, beta=10, steps=20)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 1
    """

class _phantom_results(_Wire):
    image: _Any
    mask: _Any

def phantom(
    *,
    kind: _Literal['arctan', 'disk', 'blobs'] | _Parameter = 'blobs',
    shape: _Sequence[int | _Parameter] | None | _Parameter = None,
    spacing: _Sequence[float | _Parameter] | None | _Parameter = None,
    seed: int | _Parameter = 0,
) -> _phantom_results:
    """Make a test image, block by block, and the mask of its objects.

    arctan   arctan(10 x (1 + y)) on [−1, 1]², scaled to [0, 255]; all slices are alike.
             The mask is x > 0.
    disk     0.5 + 0.5 (x − 0.5) + 0.8 (y − 0.5) within 0.3 of the centre, else 0, where
             x = i / n along each axis; a ball in 3D.
    blobs    Balls with radii of 6 to 12 and values of 100 to 220 on a ground of 20, one in
             each cell of 32. They are round in physical space, and never touch.

    Parameters
    ----------
    kind : Literal['arctan', 'disk', 'blobs']
        Which image.
    shape : tuple[int, ...] | None, at least 1
        [y, x] or [z, y, x]; by default 50² (arctan), 128² (disk) or 64³ (blobs).
    spacing : tuple[float, ...] | None, above 0
        The spacing.
    seed : int, at least 0
        Places the blobs.

    Returns
    -------
    image : image
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> np.asarray(ops.phantom(kind="disk", shape=(5, 7)).mask).astype(int)
    array([[0, 0, 0, 0, 0, 0, 0],
           [0, 0, 0, 0, 0, 0, 0],
           [0, 0, 1, 1, 1, 1, 0],
           [0, 0, 1, 1, 1, 1, 0],
           [0, 0, 0, 0, 0, 0, 0]])
    """

def piecewise(
    image: _Any,
    *,
    points: _Sequence[_Sequence[float | _Parameter] | _Parameter] | _Parameter = [[0, 0], [255, 255]],
) -> _Any:
    """Map the values along straight lines between points; beyond the ends, the curve is level.

    Two points with the same input make a step, and that input gives the later one's output.

    Parameters
    ----------
    points : tuple[tuple[float, float], ...]
        The corners [in, out] of the curve, in order.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.piecewise(image, points=[(0, 0), (20, 100), (40, 120)])[0]
    array([  0.,  50., 100., 120.], dtype=float32)
    """

def poisson(
    gradient: _Any,
    reference: _Any = None,
    *,
    scheme: _Literal['mixed', 'compact', 'central'] | _Parameter = 'mixed',
    screening: float | _Parameter = 0,
    boundary: _Literal['neumann', 'dirichlet'] | _Parameter = 'neumann',
) -> _Any:
    """Find the image whose gradient is nearest to a field, by one global solve.

    In the cosine basis, with θ_k = π i / n_k and `div` as in `divergence`, the solution is

        mixed     (−2 div + λ · reference) / (Σ (sin²θ_k + 4 sin²(θ_k/2)) / h_k² + λ)
        compact   (−div + λ · reference) / (Σ 4 sin²(θ_k/2) / h_k² + λ)
        central   (−div + λ · reference) / (Σ sin²θ_k / h_k² + λ)

    Its mean is the reference's, or else 0. `compact` undoes `forward` differences exactly;
    `central` leaves a chequerboard, which `mixed` avoids.

    Parameters
    ----------
    scheme : Literal['mixed', 'compact', 'central']
        Which differences must match the field.
    screening : float, at least 0
        λ: how hard to pull towards the reference.
    boundary : Literal['neumann', 'dirichlet']
        "dirichlet" keeps the reference's border, and always uses the compact scheme.

    Returns
    -------
    image : image

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> image = xr.DataArray([[5, 10, 20, 40]] * 2, dims=("y", "x"))
    >>> gradient = ops.derivatives(image, method="forward").gradient
    >>> ops.poisson(gradient, image, scheme="compact").values[0].round(2)
    array([ 5., 10., 20., 40.], dtype=float32)
    """

def profile(
    image: _Any,
    *,
    start: _Sequence[float | _Parameter] | None | _Parameter = None,
    end: _Sequence[float | _Parameter] | None | _Parameter = None,
    samples: int | None | _Parameter = None,
) -> _Any:
    """A table of the values along a straight line, interpolated linearly.

    Its columns are the physical `distance` from the start, the position `x`, `y`, `z`, and `value`.

    Parameters
    ----------
    start : tuple[float, ...] | None, at least 0
        The first point: an index for each spatial axis, in array order.
    end : tuple[float, ...] | None, at least 0
        The last point. The default is the middle row.
    samples : int | None, at least 2 and at most 1e+06
        How many points. The default is one for each voxel.

    Returns
    -------
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.profile(image, start=(0, 1), end=(0, 3), samples=5)["value"].tolist()
    [10.0, 15.0, 20.0, 30.0, 40.0]
    """

def project(
    image: _Any,
    *,
    axis: str | int | _Parameter = 'z',
    method: _Literal['max', 'min', 'mean', 'sum', 'std'] | _Parameter = 'max',
) -> _Any:
    """Reduce one axis to its maximum, minimum, mean, sum or standard deviation, and drop it.

    The maximum and the minimum keep the dtype, and a mask stays a mask. The others give an image;
    a sum that float32 could round is float64. The standard deviation divides by the count. The
    result lies where the first slice did.

    Parameters
    ----------
    axis : str | int
        Its name ("z", "t", "c", "y" or "x") or its index.
    method : Literal['max', 'min', 'mean', 'sum', 'std']
        What is taken along the axis.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.project(np.arange(8).reshape(2, 2, 2), axis="z", method="max")
    array([[4, 5],
           [6, 7]])
    """

def pseudomedian(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
) -> _Any:
    """A cheap stand-in for the median: (maximin + minimax) / 2.

    Of the boxes of edge (size + 1) / 2 inside the window, maximin is the greatest minimum and
    minimax the least maximum. It keeps steps and ramps, but only halves a lone outlier.

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Pratt (1991), Digital Image Processing. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.pseudomedian(np.array([[1, 1, 99, 1, 1, 1]] * 3))[1]
    array([ 1.,  1., 50.,  1.,  1.,  1.], dtype=float32)
    """

def psnr(
    image: _Any,
    reference: _Any,
    *,
    data_range: float | None | _Parameter | _Wire = None,
) -> _Any:
    """The peak signal-to-noise ratio in dB: 10 log₁₀(L² / MSE). Equal images give infinity.

    Parameters
    ----------
    data_range : float | None, above 0, or another op's scalar
        The span L of the values; by default the reference's own.

    Returns
    -------
    scalar : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> round(float(ops.psnr(image + 1, image, data_range=100)), 1)
    40.0
    """

def rank_filter(
    image: _Any,
    *,
    rank: int | _Parameter,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
    radius: float | str | None | _Parameter = None,
    footprint: _Sequence[float | _Parameter] | _Sequence[_Sequence[float | _Parameter] | _Parameter] | _Sequence[_Sequence[_Sequence[float | _Parameter] | _Parameter] | _Parameter] | None | _Parameter = None,
) -> _Any:
    """The value of one rank in each window.

    The centre of a footprint is at the index n // 2, and one with fewer axes than the image lies
    along the last of them. A mask gives a mask: rank 0 erodes it by any footprint, and rank −1
    dilates it by that footprint's mirror image.

    Parameters
    ----------
    rank : int
        0 is the least value, 1 the next, and −1 the greatest.
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.
    radius : float | None, at least 0, or a length like "1.5um"
        For a ball in place of the box: its radius, in units of the smallest spacing.
    footprint : list[float] | list[list[float]] | list[list[list[float]]] | None
        Any other window, as nested lists of 0 and 1 in array order.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.rank_filter(np.array([[1, 2, 9, 4, 5, 6]] * 3), rank=-1, footprint=[1, 0, 1])[1]
    array([2, 9, 4, 9, 6, 6])
    """

def rbaf(
    image: _Any,
    mask: _Any = None,
    source: _Any = None,
    *,
    beta: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    order: _Literal[2, 4] | _Parameter = 2,
    epsilon: float | None | _Parameter = None,
    radius: int | str | None | _Parameter = None,
    noise: float | _Literal['auto'] | None | _Parameter | _Wire = 'auto',
    tuning: _Literal['published', 'error'] | _Parameter = 'published',
    fast: bool | _Literal['auto'] | _Parameter = 'auto',
) -> _Any:
    """Regularised backward and forward diffusion, which finds edges by a fractional gradient.

        order 2   ∂I/∂t = div(c ∇I)     dt at most 1 / (2 Σ h_k⁻²)
        order 4   ∂I/∂t = −Δ(c ΔI)      dt at most 1 / (8 (Σ h_k⁻²)²)

    with c = 1 / (1 + (|∇u| / β)²) by central differences, and u = (−Δ)^(−ε/2) I in the cosine
    basis, less its mean. The image's sum stays. Each step transforms the whole image, which is
    expensive when it does not fit in memory: then give a `radius`.

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    The tuning `error` takes the β and the steps with the least estimated error (SURE), for the
    noise that `estimate_noise_model` finds. If the field is the `forward` gradient of an image,
    connect that image to `source`: the error is then that of the image which `poisson` rebuilds.
    With `noise` null, the published rules are used.

    `fast` uses cycles of fast explicit diffusion, with c fixed in each. A cycle of 6 stencil steps
    goes as far as 17 plain ones at order 2, and one of 12 as far as 81 at order 4.

    Parameters
    ----------
    beta : Union[float, Literal['auto']], above 0, or another op's scalar
        The slope β, in the image's units, that tells edges from noise.
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    order : Literal[2, 4]
        The fourth order keeps ramps free of stairs.
    epsilon : float | None, at least 0 and below 1
        ε: by default 0.1 at order 2, and 0.2 at order 4.
    radius : int | None, at least 1 and at most 16, or a length like "1.5um"
        Cut the fractional kernel here, and need no transforms.
    noise : Union[float, Literal['auto'], NoneType], at least 0, or another op's scalar
        The noise's σ, which bounds automatic steps; null for no bounds.
    tuning : Literal['published', 'error']
        How "auto" chooses: by the rules of João et al., or for the least estimated error.
    fast : Union[bool, Literal['auto']]
        Reach the time steps · dt in a few cycles. "auto" does if "error" chooses the steps.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Guidotti (2010), A new well-posed nonlinear nonlocal diffusion. Nonlinear Analysis 72(12),
    4625–4637.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.rbaf(noisy, beta=10, steps=20)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 3
    """

def reconstruction(
    seed: _Any,
    mask: _Any,
    *,
    method: _Literal['dilation', 'erosion'] | _Parameter = 'dilation',
    connectivity: int | _Parameter = 3,
    clip: bool | _Parameter = False,
) -> _Any:
    """Spread a seed's values as far as a second image, the mask, lets them.

    By dilation, J ← min(dilation of J, mask) is repeated from J = seed until nothing changes. By
    erosion, the minimum and the maximum change places. With the seed I − h and the mask I, it cuts
    the top h off every peak. Two masks give the components of the second that the first touches.

    Parameters
    ----------
    method : Literal['dilation', 'erosion']
        Whether the seed grows up to the mask, or sinks down to it.
    connectivity : int, at least 1 and at most 3
        Neighbours share a face (1), also an edge (2), or also a corner (3).
    clip : bool
        Limit a seed that starts beyond the mask to it, and do not refuse it.

    Returns
    -------
    image : any array

    References
    ----------
    Vincent (1993), Morphological grayscale reconstruction in image analysis: applications and
    efficient algorithms. IEEE Trans. Image Process. 2, 176–201.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[5, 9, 6, 1, 8, 8]] * 2)
    >>> ops.reconstruction(np.array([[0, 7, 0, 0, 0, 0]] * 2), mask)[0]
    array([5, 7, 6, 1, 1, 1])
    """

class _relabel_sequential_results(_Wire):
    labels: _Any
    table: _Any

def relabel_sequential(
    labels: _Any,
    *,
    offset: int | _Parameter = 1,
) -> _relabel_sequential_results:
    """Renumber the labels 1, 2, 3, … with no gaps, in the order of their old numbers.

    `table` has the columns `label` and `old_label`. A mask is labelled first.

    Parameters
    ----------
    offset : int, at least 1 and at most 4.29497e+09
        The first new number.

    Returns
    -------
    labels : labels
    table : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.relabel_sequential(np.array([[70, 0, 5, 900]] * 2)).labels[0]
    array([2, 0, 1, 3], dtype=uint32)
    """

class _remove_small_results(_Wire):
    mask: _Any
    labels: _Any

def remove_small(
    mask: _Any,
    *,
    min_size: float | str | _Literal['auto'] | _Parameter = 64,
    physical: bool | _Parameter = False,
    connectivity: int | _Parameter = 1,
    diameter: float | str | None | _Parameter | _Wire = None,
    fraction: float | _Parameter = 0.28,
) -> _remove_small_results:
    """Remove the objects below a size.

    The objects of a mask are its connected components, and `labels` numbers those that remain.
    Given labels, each label is an object, touching another or not, and keeps its number.
    "auto" is the size of a disc or a ball that is `fraction` diameters wide, and at least 6 voxels.

    Parameters
    ----------
    min_size : Union[float, Literal['auto']], at least 0, or an area or a volume like "30um2"
        Objects of fewer voxels than this are removed.
    physical : bool
        Whether that size is a physical area or volume, not a count.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.
    diameter : float | None, above 0, or a length like "1.5um", or another op's scalar
        For "auto": the objects' typical diameter.
    fraction : float, above 0 and at most 1000
        For "auto": the limit's width, in diameters.

    Returns
    -------
    mask : mask
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> mask = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 1]], bool)
    >>> ops.remove_small(mask, min_size=2).mask.astype(int)
    array([[1, 1, 0, 0, 0],
           [1, 1, 0, 0, 0]])
    """

def resample(
    image: _Any,
    *,
    spacing: float | str | _Sequence[float | str | _Parameter] | _Any | None | _Parameter = None,
    shape: int | _Sequence[int | _Parameter] | _Any | None | _Parameter = None,
    factor: float | _Sequence[float | _Parameter] | _Any | None | _Parameter = None,
    method: _Literal['auto', 'nearest', 'linear', 'cubic'] | _Parameter = 'auto',
    antialias: bool | _Parameter = True,
) -> _Any:
    """Interpolate onto another grid, with the same centre. By default its voxels are cubes.

    J(j) = Σᵢ w((i − p) / a) I(i) / Σᵢ w((i − p) / a) along each axis, where
    p = (n − 1)/2 + s (j − (m − 1)/2) for n old voxels and m new ones that are s times as long,
    a = max(s, 1) with `antialias` and else 1, and w is a triangle or Keys's cubic.

    Give one of `spacing`, `shape` and `factor`: one number for all spatial axes, a list with one
    for each, or numbers by axis name. With none, every axis gets the smallest spacing.

    Parameters
    ----------
    spacing : float | tuple[float, ...] | dict[str, float] | None, above 0, or a length like "1.5um"
        The new spacing, in the image's unit.
    shape : int | tuple[int, ...] | dict[str, int] | None, at least 1
        The new numbers of voxels.
    factor : float | tuple[float, ...] | dict[str, float] | None, above 0
        New voxels for each old one.
    method : Literal['auto', 'nearest', 'linear', 'cubic']
        "auto" is nearest for masks and labels, and linear for the rest.
    antialias : bool
        Widen the kernel by as much as an axis shrinks.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.resample(np.array([[0, 40]] * 2), shape=(2, 4))[0]
    array([ 0., 10., 30., 40.], dtype=float32)
    """

def resample_like(
    image: _Any,
    reference: _Any,
    *,
    method: _Literal['auto', 'nearest', 'linear', 'cubic'] | _Parameter = 'auto',
    cval: float | _Parameter = 0,
) -> _Any:
    """Resample onto the grid of another image, so that each value keeps its place in space.

    J(j) = I(A⁻¹ B j), where A and B take an index of the image and of the reference to its
    position, in one unit. Where the voxels of both coincide, as after a flip, a transpose or a
    crop, the values are copied and keep their dtype. Nothing is smoothed, so blur the image first
    if the reference is much coarser. Vectors and tensors are turned to the new axes.

    Only the geometry of `reference` is used. The result has the image's time points and channels.

    Parameters
    ----------
    method : Literal['auto', 'nearest', 'linear', 'cubic']
        "auto" is nearest for masks and labels, and linear for the rest.
    cval : float
        The value of voxels that lie outside the image.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> coarse = xr.DataArray([[0, 40], [0, 40]], {"y": [0, 1], "x": [0, 4]})
    >>> fine = xr.DataArray([[0] * 4] * 2, {"y": [0, 1], "x": [1, 3, 5, 7]})
    >>> ops.resample_like(coarse, fine).values[0]
    array([10., 30., 40.,  0.], dtype=float32)
    """

class _residual_results(_Wire):
    residual: _Any
    structure: _Any
    rms: _Any

def residual(
    image: _Any,
    filtered: _Any,
) -> _residual_results:
    """What a filter took away: r = image − filtered, and how much structure there is in it.

    `structure` is the share of r's local variance that neighbours have in common: about 0 if only
    white noise went, and near 1 if only anatomy did. In each window of 9² or 5³ voxels, with the
    variance v, ρ = 1 − ⟨(difference of neighbours)²⟩ / 2v along the axis where that is greatest.
    With c = 2.5/√(voxels) for what chance gives, it is Σ v · max(ρ − c, 0) / (1 − c) over Σ v.

    `rms` is √⟨r²⟩. If it is above the noise's σ, more than noise went.

    Returns
    -------
    residual : image
    structure : scalar
    rms : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.residual(image, image - 2).residual[0]
    array([2., 2., 2., 2.], dtype=float32)
    """

def richardson_lucy(
    image: _Any,
    *,
    psf: _Any = None,
    sigma: float | str | _Sequence[float | str | _Parameter] | None | _Parameter = None,
    steps: int | _Parameter = 50,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
) -> _Any:
    """Undo a known blur in an image of counts, such as a fluorescence stack, step by step.

    From a flat start, J ← J · (H′ ∗ (I / (H ∗ J))). H is the point-spread function, scaled to the
    sum 1, and H′ its mirror image. H lies on the image's voxels, with its centre at the index
    n // 2, as in `convolve`. The image is mirrored at its border. The result is never below 0
    unless `negatives` is "shift", and it is not clipped. Subtract a camera's offset first.

    Parameters
    ----------
    psf : list[float] | list[list[float]] | list[list[list[float]]] | None, or another op's image
        The point-spread function, as nested lists or an image.
    sigma : float | tuple[float, ...] | None, at least 0 and at most 32, or a length like "1.5um"
        With no psf: the width of a Gaussian one in units of the smallest spacing, or one for
        each axis; by default 1.
    steps : int, at least 1
        More steps sharpen more, and raise the noise.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.

    Returns
    -------
    image : image

    References
    ----------
    The method of Richardson (1972) and Lucy (1974), as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> blurred = np.array([[0, 0, 25, 50, 25, 0, 0]] * 2)
    >>> ops.richardson_lucy(blurred, psf=[1, 2, 1], steps=200)[0].round()
    array([  0.,   0.,   0., 100.,   0.,   0.,   0.], dtype=float32)
    """

class _ridges_results(_Wire):
    mask: _Any
    ridges: _Any
    valleys: _Any

def ridges(
    gradient: _Any,
    hessian: _Any,
    *,
    level: float | _Parameter | _Wire = 0,
    all_directions: bool | _Parameter = False,
) -> _ridges_results:
    """Ridges and valleys: where the slope along an eigenvector ξ of the Hessian is zero.

    A voxel is marked if the point where ∇I · ξ = 0, which lies −(∇I · ξ) / λ along ξ, falls inside
    it: in `ridges` for λ < 0, in `valleys` for λ > 0, and in `mask` for either. In 3D this marks
    sheets. With `all_directions`, the flanks of every round hill count too.

    Parameters
    ----------
    level : float, at least 0, or another op's scalar
        The least |λ| that counts.
    all_directions : bool
        Try every eigenvector, not just that of the greatest |λ|.

    Returns
    -------
    mask : mask
    ridges : mask
    valleys : mask

    References
    ----------
    Gambaruto (2015), Processing the image gradient field using a topographic primal sketch
    approach. Int. J. Numer. Meth. Biomed. Eng. 31(3), e02706.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 40, 90, 40, 10, 0]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.ridges(gradient, hessian).ridges[1].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """

def rolling_ball(
    image: _Any,
    *,
    radius: float | str | _Parameter = 100,
    height: float | None | _Parameter = None,
) -> _Any:
    """Estimate the background: the height of the top of a ball that rolls under the image.

    B(x) = min over |d| ≤ radius of I(x + d) + height · (1 − √(1 − |d|² / radius²)). Take it off the
    image with `subtract`. The ball is round in physical space. The result depends on the scale of
    the grey values: for an image between 0 and 1, give a `height` of about radius / 255.

    Parameters
    ----------
    radius : float, above 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.
    height : float | None, above 0
        Its radius in grey values. By default the same number.

    Returns
    -------
    image : image

    References
    ----------
    Sternberg (1983), Biomedical image processing. Computer 16(1), 22–34; as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.rolling_ball(np.array([[10, 10, 90, 10, 10]] * 3), radius=5)[1].round(1)
    array([10. , 10. , 10.1, 10. , 10. ], dtype=float32)
    """

def rotate(
    image: _Any,
    *,
    angle: float | _Parameter,
    axes: _Sequence[str | int | _Parameter] | None | _Parameter = None,
    reshape: bool | _Parameter = False,
    order: _Literal[0, 1, 3] | None | _Parameter = None,
    mode: _Literal['constant', 'nearest', 'reflect'] | _Parameter = 'constant',
    cval: float | int | _Parameter = 0,
) -> _Any:
    """Rotate the image about its centre. Shapes stay true in physical space, for any spacing.

    The grid stays where it is, so what the image shows moves in space.

    Parameters
    ----------
    angle : float
        In degrees, counter-clockwise as the image is shown.
    axes : tuple[str | int, str | int] | None
        The two axes of the plane. By default the last two.
    reshape : bool
        Give the result the shape that holds all of the image.
    order : Optional[Literal[0, 1, 3]]
        0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels.
    mode : Literal['constant', 'nearest', 'reflect']
        What lies beyond the image: `cval`, or a a a | a b c, or c b a | a b c.
    cval : float | int
        The value beyond the image, with the mode "constant".

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.rotate(np.array([[1, 2], [3, 4]]), angle=90)
    array([[2., 4.],
           [1., 3.]], dtype=float32)
    """

def sato(
    image: _Any,
    *,
    sigmas: float | str | _Sequence[float | str | _Parameter] | _Parameter = [1, 3, 5, 7, 9],
    black_ridges: bool | _Parameter = True,
) -> _Any:
    """Sato's tubeness, in grey values: how strongly the image curves across a tube.

    With the Hessian's eigenvalues λ₁ ≥ λ₂ ≥ λ₃, it is the greatest over the scales of σ² √(λ₁ λ₂)
    in 3D, and of σ² λ₁ in 2D. Eigenvalues below 0 count as 0.

    Parameters
    ----------
    sigmas : float | tuple[float, ...], above 0 and at most 1000, or a length like "1.5um"
        The scales: about the radii of the tubes, in units of the smallest spacing.
    black_ridges : bool
        Find dark tubes. For bright ones, set it to false.

    Returns
    -------
    image : image

    References
    ----------
    Sato et al. (1998), Three-dimensional multi-scale line filter for segmentation and visualization
    of curvilinear structures in medical images. Med. Image Anal. 2(2), 143–168; as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> line = np.pad(np.full((9, 1), 100), [(0, 0), (8, 8)])
    >>> ops.sato(line, sigmas=[1, 2], black_ridges=False)[4, 6:11].round()
    array([ 0., 13., 35., 13.,  0.], dtype=float32)
    """

def select(
    image: _Any,
    *,
    t: int | None | _Parameter = None,
    c: int | str | None | _Parameter = None,
    z: int | None | _Parameter = None,
    y: int | None | _Parameter = None,
    x: int | None | _Parameter = None,
) -> _Any:
    """Pick a time point, a channel or a slice, and drop that axis.

    A slice remembers where it lies in its volume. That of a field keeps the components within it.

    Parameters
    ----------
    t : int | None
        The index of a time point.
    c : int | str | None
        The index or the name of a channel.
    z : int | None
        The index of a slice across z.
    y : int | None
        The index of a slice across y.
    x : int | None
        The index of a slice across x.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.select(np.arange(8).reshape(2, 2, 2), z=1)
    array([[4, 5],
           [6, 7]])
    """

def separate_stains(
    image: _Any,
    *,
    stains: _Sequence[_Literal['haematoxylin', 'eosin', 'dab'] | _Sequence[float | _Parameter] | _Parameter] | _Parameter = ['haematoxylin', 'eosin', 'dab'],
    white: float | _Literal['auto'] | _Parameter = 'auto',
) -> _Any:
    """Colour deconvolution: the amount of each stain in a brightfield image, as one channel each.

    The optical densities −log₁₀(I / white) in red, green and blue are a sum of the stains' colours,
    each of length 1, times their amounts. This solves for the amounts; for fewer than three stains
    by least squares. Negative amounts, from colours that the stains cannot make, become 0. Light
    below 1/255 of white counts as that.

    Parameters
    ----------
    stains : tuple[typing.Union[typing.Literal['haematoxylin', 'eosin', 'dab'], tuple[float, float, float]], ...]
        Up to three: names, or optical densities in red, green and blue.
    white : Union[float, Literal['auto']], above 0
        The value of bare glass. "auto" is the greatest in each channel.

    Returns
    -------
    image : image with all its channels

    References
    ----------
    Ruifrok and Johnston (2001), Quantification of histochemical staining by color deconvolution.
    Anal. Quant. Cytol. Histol. 23(4), 291–299; with the colours as in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> blue = xr.DataArray(np.full((2, 2, 3), [57, 51, 131]), dims=("y", "x", "c"))
    >>> ops.separate_stains(blue, white=255).isel(y=0, x=0).values.round(1)
    array([1., 0., 0.], dtype=float32)
    """

def sharpen(
    image: _Any,
    *,
    amount: float | _Parameter = 1,
    diagonals: bool | _Parameter = False,
) -> _Any:
    """Sharpen with the Laplacian: I − amount · ΔI.

    Parameters
    ----------
    amount : float, at least 0
        How much detail to add.
    diagonals : bool
        As in `laplacian`.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.sharpen(image, amount=0.5)[1]
    array([  0.,   0., -45., 135.,  90.,  90.], dtype=float32)
    """

def shift(
    image: _Any,
    *,
    shift: float | str | _Sequence[float | str | _Parameter] | _Any | _Parameter,
    order: _Literal[0, 1, 3] | None | _Parameter = None,
    mode: _Literal['constant', 'nearest', 'reflect'] | _Parameter = 'constant',
    cval: float | int | _Parameter = 0,
) -> _Any:
    """Move what the image shows, also by parts of a voxel: J(x) = I(x − shift).

    Parameters
    ----------
    shift : float | tuple[float, ...] | dict[str, float], at least -1e+12 and at most 1e+12, or a length like "1.5um"
        In units of the smallest spacing: one for each axis, or numbers by axis name.
    order : Optional[Literal[0, 1, 3]]
        0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels.
    mode : Literal['constant', 'nearest', 'reflect']
        What lies beyond the image: `cval`, or a a a | a b c, or c b a | a b c.
    cval : float | int
        The value beyond the image, with the mode "constant".

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.shift(np.array([[0, 8, 0, 0]] * 2), shift={"x": 1.25})[0]
    array([0., 0., 6., 2.], dtype=float32)
    """

def shock(
    image: _Any,
    *,
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    detector: _Literal['directional', 'laplacian'] | _Parameter = 'directional',
    sigma: float | str | _Parameter = 0,
) -> _Any:
    """Steepen blurred edges into jumps: ∂I/∂t = −sign(L) |∇I|.

    Along each axis, ∇I is the smaller of the two one-sided differences, or 0 if their signs
    differ. So extremes stay as they are, noise included; the sum does not. dt is at most
    (Σ h_k⁻²)^(−1/2), and by default half that. "auto" stops once a step changes the image by a
    fiftieth of what the first did.

    Parameters
    ----------
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    detector : Literal['directional', 'laplacian']
        L: the field of `inflection`, or the Laplacian.
    sigma : float, at least 0 and at most 1000, or a length like "1.5um"
        Take L after a Gaussian this wide.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Osher and Rudin (1990), Feature-oriented image enhancement using shock filters. SIAM J. Numer.
    Anal. 27, 919–940.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> ops.shock(image, steps=50)[1].round()
    array([ 0.,  0.,  0.,  0., 90., 90., 90.], dtype=float32)
    """

def shrink_labels(
    labels: _Any,
    *,
    distance: float | str | _Parameter = 1,
    physical: bool | _Parameter = False,
) -> _Any:
    """Shrink each label by a distance, away from the background and from other labels.

    A voxel keeps its label if all voxels within `distance` have it too: each object is eroded by a
    ball. The image's border does not erode. A mask is labelled first.

    Parameters
    ----------
    distance : float, at least 0 and at most 1e+09, or a length like "1.5um"
        How far, in units of the smallest spacing.
    physical : bool
        Whether `distance` is in physical units.

    Returns
    -------
    labels : labels

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.shrink_labels(np.array([[0, 1, 1, 1, 2, 2, 2]] * 2), distance=1)[0]
    array([0, 0, 1, 0, 0, 2, 2])
    """

def skeletonize(
    mask: _Any,
) -> _Any:
    """Thin a mask to its centre lines, which are one voxel wide. `measure_skeleton` measures them.

    Objects, loops and holes stay as they are. Voxels that share only a corner count as joined. A
    volume is thinned to lines too, but for the walls around closed cavities. Layers are counted in
    voxels, whatever their spacing. What lies beyond the image's border is background.

    In 2D the result is scikit-image's. In 3D it is Lee's method, with the voxels of a layer removed
    in an order that needs no whole image, so a line can lie a voxel beside scikit-image's.

    Returns
    -------
    mask : mask

    References
    ----------
    Zhang and Suen (1984), A fast parallel algorithm for thinning digital patterns. Commun. ACM
    27(3). Lee, Kashyap and Chu (1994), Building skeleton models via 3-D medial surface/axis
    thinning algorithms. CVGIP 56(6), 462–478. Both as described in scikit-image.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.skeletonize(np.ones((3, 8), bool)).astype(int)
    array([[0, 0, 0, 0, 0, 0, 1, 0],
           [1, 1, 1, 1, 1, 1, 0, 0],
           [0, 0, 0, 0, 0, 0, 0, 0]])
    """

def smooth_energy(
    image: _Any,
    reference: _Any = None,
    *,
    beta: float | _Parameter = 0.1,
    sigma: float | str | _Parameter = 0.8944271909999159,
) -> _Any:
    """How much an image varies away from its edges: Σ |∇ᵘᵖI|, with ∇ᵘᵖ as in `explicit_jump`.

    The edges are those of `reference`, or else the image's own. It is a sum over all voxels, so a
    figure carries over only to images of the same size and range.

    Parameters
    ----------
    beta : float, above 0
        The β of G. Any serves, but one far above the image's slopes.
    sigma : float, at least 0 and at most 100, or a length like "1.5um"
        The width of the heat flow that precedes G.

    Returns
    -------
    scalar : scalar

    References
    ----------
    Sarti and Wiegmann (1998), Edges are image discontinuities: fast edge enhancement based on
    explicit-jump multiscale analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ramp = np.array([[0, 1, 2, 3, 4, 5]] * 3)
    >>> [round(float(ops.smooth_energy(each))) for each in (ramp, 0 * ramp)]
    [12, 0]
    """

class _smooth_for_edges_results(_Wire):
    image: _Any
    level: _Any
    sigma: _Any
    guide: _Any

def smooth_for_edges(
    image: _Any,
    mask: _Any = None,
    *,
    sigma: float | str | _Literal['auto'] | _Parameter = 'auto',
    knee: float | _Parameter = 0.4,
) -> _smooth_for_edges_results:
    """Smooth an image's `log_scale`, and find the `level` at which `trace_edges` draws outlines.

    The level is 1.3 times Otsu's threshold of the gradient's length. It is raised until noise could
    explain at most 15% of the voxels above it, but no higher than the level of `auto_smooth`. So
    it serves images with edges everywhere, such as electron micrographs, and noise has no edges.

    The automatic σ is 2. It is less, down to 1, for objects under 12 voxels wide, and up to 3.5
    where the noise raises the level. With a `mask`, all is measured in it alone.

    The `inflection` of `guide` says where the lines lie. In a mostly dark image it is the same as
    `image`, which puts outlines around the glow of bright objects. Otherwise it is the smoothed
    input, as the logarithm would move outlines into the dark objects.

    Parameters
    ----------
    sigma : Union[float, Literal['auto']], at least 0 and at most 100, or a length like "1.5um"
        The width, in units of the smallest spacing.
    knee : float, above 0
        That of `log_scale`. 1000 is all but linear.

    Returns
    -------
    image : image
    level : image
    sigma : scalar
    guide : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.mgrid[:64, :64] - 32
    >>> found = ops.smooth_for_edges(100.0 * (np.hypot(y, x) < 12))
    >>> print(found.sigma, found.level[32, 32].round(1))
    2.0 0.1
    """

def smooth_to_size(
    image: _Any,
    *,
    diameter: float | str | _Parameter | _Wire = 30,
    fraction: float | _Parameter = 0.05,
    min_sigma: float | str | _Parameter = 0,
    next_sigma: float | str | _Parameter = 0,
    sigma: float | str | _Sequence[float | str | _Parameter] | _Literal['auto'] | _Parameter = 'auto',
    size: int | None | _Parameter = None,
) -> _Any:
    """Smooth with a Gaussian whose σ is a fraction of the objects' diameter.

    Unlike the σ of `gaussian`, the diameter may come from another node. The automatic σ is at most
    10, or 3 in a volume, in units of the smallest spacing. Its window reaches 3σ.

    Parameters
    ----------
    diameter : float, above 0 and at most 100000, or a length like "1.5um", or another op's scalar
        A typical diameter, as from `estimate_size`.
    fraction : float, at least 0
        σ over the diameter.
    min_sigma : float, at least 0 and at most 3, or a length like "1.5um"
        The least σ.
    next_sigma : float, at least 0, or a length like "1.5um"
        The σ of a smoothing that follows. This one adds only the rest.
    sigma : Union[float, tuple[float, ...], Literal['auto']], at least 0 and at most 10000, or a length like "1.5um"
        Sets σ as in `gaussian`, whatever the diameter.
    size : int | None, at least 1
        Sets the window's edge. An automatic σ is then a sixth of it.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.smooth_to_size(np.pad([[9]], 3), diameter=20)[3].round(2)
    array([0.02, 0.19, 0.87, 1.43, 0.87, 0.19, 0.02], dtype=float32)
    """

def specify_histogram(
    image: _Any,
    mask: _Any = None,
    *,
    density: _Literal['gaussian', 'rayleigh', 'exponential'] | _Sequence[float | _Parameter] | _Parameter = 'gaussian',
    range: _Sequence[float | _Parameter] | None | _Parameter = None,
    bins: int | _Parameter = 65536,
) -> _Any:
    """Give the image's histogram the shape of a density: G⁻¹(T(I)).

    T is the image's cumulative distribution, binned as in `equalize`, and G is that of the density
    across the range. The heights need not sum to 1. `gaussian` spans 3 σ on each side of the
    middle, `rayleigh` peaks at a quarter of the range, and `exponential` falls by e in each fifth.

    With a `mask`, T is that of the voxels in it. All voxels are mapped.

    Parameters
    ----------
    density : Union[Literal['gaussian', 'rayleigh', 'exponential'], tuple[float, ...]]
        A shape by name, or the heights of bars of equal width across the range.
    range : tuple[float, float] | None
        The result's range; by default the image's own.
    bins : int, at least 2 and at most 65536
        How many bins span the image's range.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 100]] * 2)
    >>> ops.specify_histogram(image, density=[3, 1], range=[0, 60])[0].round()
    array([10., 20., 30., 60.], dtype=float32)
    """

def spline_filter(
    image: _Any,
    *,
    order: int | _Parameter = 3,
    axes: _Sequence[str | _Parameter] | None | _Parameter = None,
) -> _Any:
    """The coefficients of the B-spline that passes through every voxel of the mirrored image.

    Ops that interpolate with `order` 3 apply it by themselves.

    Parameters
    ----------
    order : int, at least 2 and at most 5
        The degree of the spline.
    axes : tuple[str, ...] | None
        Their names. By default all in space.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.spline_filter(np.pad([[10]], 8), axes=["x"])[8, 6:11].round(1)
    array([ 1.2, -4.6, 17.3, -4.6,  1.2], dtype=float32)
    """

def ssim(
    image: _Any,
    reference: _Any,
    *,
    data_range: float | None | _Parameter | _Wire = None,
    kind: _Literal['windowed', 'global'] | _Parameter = 'windowed',
    size: int | str | None | _Parameter = None,
    sigma: float | str | None | _Parameter = None,
) -> _Any:
    """The structural similarity index, which is 1 for equal images.

        (2 μ_x μ_y + C₁)(2 σ_xy + C₂) / ((μ_x² + μ_y² + C₁)(σ_x² + σ_y² + C₂))

    with C₁ = (0.01 L)² and C₂ = (0.03 L)². It is averaged over the windows that lie inside the
    image; along an axis too short for one, over mirrored windows. A plain window takes the sample
    covariance, as scikit-image does. `sigma` 1.5 gives the usual Gaussian window of 11.

    Parameters
    ----------
    data_range : float | None, above 0, or another op's scalar
        The span L of the values; by default the reference's own.
    kind : Literal['windowed', 'global']
        The mean over all windows, or the image as one.
    size : int | None, at least 3, or a length like "1.5um"
        The window's edge: 7, or 3.5σ each way for a Gaussian.
    sigma : float | None, above 0 and at most 100, or a length like "1.5um"
        Weigh each window by a Gaussian this wide.

    Returns
    -------
    scalar : scalar

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli (2004), Image quality assessment: from error visibility to
    structural similarity. IEEE Trans. Image Process. 13(4), 600–612.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.arange(100).reshape(10, 10)
    >>> round(float(ops.ssim(image / 2, image)), 2)
    0.64
    """

class _statistics_results(_Wire):
    table: _Any
    count: _Any
    min: _Any
    max: _Any
    sum: _Any
    mean: _Any
    variance: _Any
    std: _Any

def statistics(
    image: _Any,
    mask: _Any = None,
) -> _statistics_results:
    """The count, extremes, sum, mean, variance and standard deviation of the values.

    They come as a table of one row, and each as a scalar that can be wired to another node. The
    variance is Σ (I − mean)² / count.

    Returns
    -------
    table : table
    count : scalar
    min : scalar
    max : scalar
    sum : scalar
    mean : scalar
    variance : scalar
    std : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> found = ops.statistics(image)
    >>> print(found.min, found.mean, found.max)
    0.0 17.5 40.0
    """

def stretch(
    image: _Any,
    *,
    m: float | None | _Parameter | _Wire = None,
    k: float | _Parameter = 4,
    negatives: _Literal['refuse', 'clip', 'shift'] | _Parameter = 'refuse',
) -> _Any:
    """Stretch the contrast around m: 1 / (1 + (m/I)^k), which lies in [0, 1] and is 0 at 0.

    With `negatives` "shift", m is a value of the lifted image.

    Parameters
    ----------
    m : float | None, above 0, or another op's scalar
        The value that maps to 0.5; by default the mean.
    k : float, above 0
        The steepness: a large one is a threshold.
    negatives : Literal['refuse', 'clip', 'shift']
        Values below 0: "clip" makes them 0; "shift" lifts the image until its least is 0.

    Returns
    -------
    image : image

    References
    ----------
    Aja-Fernández and Curiale (2020), Medical Image Filtering: Enhancement and Restoration.
    Universidad de Valladolid.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.stretch(image, m=20, k=2)[0].round(2)
    array([0. , 0.2, 0.5, 0.8], dtype=float32)
    """

def structure_coherence(
    image: _Any,
    *,
    sigma: float | str | _Parameter = 1,
    presmooth: float | str | _Parameter = 0,
    cutoff: float | _Parameter = 0,
) -> _Any:
    """Another N: ((μ₁ − μ₂) / (μ₁ + μ₂))², from the structure tensor's two greatest eigenvalues.

    It is 1 where the gradient keeps to one direction, and 0 where it has none. It takes an image
    or a gradient, as `structure_tensor` does.

    Parameters
    ----------
    sigma : float, at least 0 and at most 1000, or a length like "1.5um"
        The width of the structure tensor's window.
    presmooth : float, at least 0 and at most 1000, or a length like "1.5um"
        The width of a Gaussian before the gradient.
    cutoff : float, at least 0 and at most 1
        Coherence up to this gives 0.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((15, 15))
    >>> stripes, bowl = np.sin(x), (y - 7) ** 2 + (x - 7) ** 2
    >>> [round(float(ops.structure_coherence(each)[7, 7]), 2) for each in (stripes, bowl)]
    [1.0, 0.0]
    """

def structure_tensor(
    image: _Any,
    *,
    sigma: float | str | _Parameter = 1,
    presmooth: float | str | _Parameter = 0,
) -> _Any:
    """The gradient's outer product, averaged in a Gaussian window: J = G_σ ∗ (∇I ∇Iᵀ).

    It takes an image, whose gradient is then by central differences, or a gradient.

    Parameters
    ----------
    sigma : float, at least 0 and at most 1000, or a length like "1.5um"
        The width of the structure tensor's window.
    presmooth : float, at least 0 and at most 1000, or a length like "1.5um"
        The width of a Gaussian before the gradient.

    Returns
    -------
    tensor : tensor

    References
    ----------
    Weickert (1999), Coherence-enhancing diffusion filtering. Int. J. Comput. Vis. 31, 111–127.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> y, x = np.indices((15, 15))
    >>> ops.structure_tensor(y + 2 * x)[:, :, 7, 7].round(2)
    array([[1., 2.],
           [2., 4.]], dtype=float32)
    """

def subtract(
    image: _Any,
    other: _Any = None,
    *,
    value: float | None | _Parameter | _Wire = None,
) -> _Any:
    """Subtract another image, or a number.

    Parameters
    ----------
    value : float | None, or another op's scalar
        A number in place of the image at "other".

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.subtract(image, value=5)[0]
    array([-5.,  5., 15., 35.], dtype=float32)
    """

def subtract_uneven_light(
    image: _Any,
    mask: _Any = None,
    *,
    diameter: float | str | _Parameter | _Wire = 30,
    window: float | _Parameter = 4,
) -> _Any:
    """Take uneven light out from under bright objects of a known size.

    The background is found from the least values in the cells of a coarse grid. It is a robust
    cubic, plus a smoothed opening and closing of the rest over about `window` diameters, and at
    least 64 voxels. It lies near the bottom of the noise. The time does not depend on the
    diameter, which may come from another node. With a `mask`, only the voxels in it count.

    Parameters
    ----------
    diameter : float, above 0 and at most 100000, or a length like "1.5um", or another op's scalar
        A typical diameter, as from `estimate_size`.
    window : float, at least 1 and at most 1e+06
        What is wider than this many diameters is background.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.tile(np.arange(200.0), (200, 1))
    >>> image[95:105, 95:105] += 50
    >>> even = ops.subtract_uneven_light(image, diameter=10)[100]
    >>> print(round(even[100] - even[20]), round(abs(even[180] - even[20])))
    50 0
    """

def tensor_diffusion(
    image: _Any,
    mask: _Any = None,
    *,
    kind: _Literal['edge', 'coherence'] | _Parameter = 'edge',
    beta: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    steps: int | _Literal['auto'] | _Parameter = 'auto',
    dt: float | None | _Parameter = None,
    sigma: float | str | None | _Parameter = None,
    presmooth: float | str | _Parameter = 0.7,
    alpha: float | _Parameter = 0.001,
    noise: float | _Literal['auto'] | None | _Parameter | _Wire = 'auto',
) -> _Any:
    """Edge-enhancing or coherence-enhancing diffusion: ∂I/∂t = div(D ∇I).

    D has the eigenvectors of the structure tensor. For its eigenvalue μ, D has α + (1 − α) g:

        edge        g = 1 − exp(−3.315 (β² / (μ − μ_min))⁴)
        coherence   g = exp(−(β² / (μ_max − μ))²)

    The image's sum stays and its variance falls, but a voxel beside a sharp edge may overshoot a
    little. dt is at most 1 / (2 Σ h_k⁻²).

    With a `mask`, whatever is "auto" is chosen from the voxels in it.

    Parameters
    ----------
    kind : Literal['edge', 'coherence']
        Smooth everywhere but across edges, or only along lines and sheets.
    beta : Union[float, Literal['auto']], above 0, or another op's scalar
        The slope β, in the image's units, that tells edges from noise.
    steps : Union[int, Literal['auto']], at least 0
        How many steps to take.
    dt : float | None, above 0
        The time step. The default is stable for the image's spacing.
    sigma : float | None, at least 0 and at most 1000, or a length like "1.5um"
        The structure tensor's window: 0.5 for edges, 3 for coherence.
    presmooth : float, at least 0 and at most 1000, or a length like "1.5um"
        The width of a Gaussian before the gradient.
    alpha : float, at least 0 and at most 1
        The least diffusion in any direction.
    noise : Union[float, Literal['auto'], NoneType], at least 0, or another op's scalar
        The noise's σ, which bounds automatic steps; null for no bounds.

    Returns
    -------
    image : image, vector or tensor

    References
    ----------
    Weickert (1999), Coherence-enhancing diffusion filtering. Int. J. Comput. Vis. 31, 111–127.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> clean = np.tile(np.repeat([50.0, 150.0], 16), (32, 1))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = ops.tensor_diffusion(noisy, beta=5, steps=10)
    >>> print(f"{np.std(noisy - clean):.0f} → {np.std(result - clean):.0f}")
    10 → 2
    """

def thin(
    gradient: _Any,
    field: _Any,
    *,
    strength: float | _Parameter = 0.75,
) -> _Any:
    """A soft T: a weight that gathers an edge's gradient on its crest, where m is greatest.

    `field` is the q of `inflection`. S = 8 q / m, clipped to ±1, falls by 2 across a crest, so
    δ = max(0, −n · ∇S) / 2 sums to 1 across it. The weight is 1 − strength + strength · 4 δ.

    Parameters
    ----------
    strength : float, at least 0 and at most 1
        From 0, no thinning, to 1.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> ops.thin(gradient, ops.inflection(gradient, hessian).field)[1].round(2)
    array([0.25, 0.25, 0.25, 1.75, 1.75, 0.25, 0.25], dtype=float32)
    """

def threshold(
    image: _Any,
    *,
    value: float | int | _Parameter | _Wire = 0,
    low: float | int | None | _Parameter | _Wire = None,
    below: bool | _Parameter = False,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Mark the voxels above a value: I > value.

    With `low`, the mask is the components of I > low that hold a voxel with I > value.
    A wired `low` that turns out above `value` counts as `value`.

    Parameters
    ----------
    value : float | int, or another op's scalar
        Voxels above this are in the mask.
    low : float | int | None, or another op's scalar
        Hysteresis: so are those above this that connect to them.
    below : bool
        Take the other voxels: those at or below `value`.
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.threshold(image, value=10)[0]
    array([False, False,  True,  True])
    """

class _threshold_local_results(_Wire):
    mask: _Any
    threshold: _Any

def threshold_local(
    image: _Any,
    mask: _Any = None,
    *,
    block_size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 35,
    method: _Literal['gaussian', 'mean'] | _Parameter = 'gaussian',
    offset: float | _Parameter | _Wire = 0,
    below: bool | _Parameter = False,
    isotropic: bool | _Parameter = False,
) -> _threshold_local_results:
    """Mark the voxels that are brighter than their surroundings: I > local mean − offset.

    This finds objects on an uneven background. The window should be larger than the objects. With
    a `mask`, only its voxels count and can be marked. `threshold` is the level at each voxel.

    Parameters
    ----------
    block_size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    method : Literal['gaussian', 'mean']
        "gaussian" weighs the window with σ = (block_size − 1) / 6; "mean" evenly.
    offset : float, or another op's scalar
        Taken off the mean. For bright objects, give a negative one.
    below : bool
        Take the voxels at or below the threshold: dark objects.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    mask : mask
    threshold : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 20, 20, 30, 60, 50, 60]] * 2)
    >>> ops.threshold_local(image, block_size=3, method="mean", offset=-5).mask[0].astype(int)
    array([0, 1, 0, 0, 1, 0, 0])
    """

class _threshold_multiotsu_results(_Wire):
    labels: _Any
    thresholds: _Any

def threshold_multiotsu(
    image: _Any,
    mask: _Any = None,
    *,
    classes: int | _Parameter = 3,
    bins: int | _Parameter = 256,
    start_label: int | _Parameter = 0,
) -> _threshold_multiotsu_results:
    """Split the histogram into several classes of brightness, by Otsu's method.

    The thresholds maximise the variance between the classes, which `labels` numbers from dark to
    bright. The table `thresholds` has, for each `label` but the darkest, the `threshold` above
    which it starts. An image of whole numbers gets a bin for each value, up to 4,096 of them. With
    a `mask`, the histogram is that of the voxels in it. All voxels are compared.

    Parameters
    ----------
    classes : int, at least 2 and at most 64
        How many classes of brightness.
    bins : int, at least 2 and at most 4096
        How many bins span the range, unless each value has one.
    start_label : int, at least 0 and at most 128
        The darkest class's number. With 0 it is the background.

    Returns
    -------
    labels : labels
    thresholds : table

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.threshold_multiotsu(np.array([[10, 12, 50, 52, 90]] * 2)).labels[0]
    array([0, 0, 1, 1, 2], dtype=uint8)
    """

class _threshold_sauvola_results(_Wire):
    mask: _Any
    threshold: _Any

def threshold_sauvola(
    image: _Any,
    mask: _Any = None,
    *,
    window_size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 15,
    k: float | _Parameter = 0.2,
    r: float | None | _Parameter | _Wire = None,
    below: bool | _Parameter = False,
    isotropic: bool | _Parameter = False,
) -> _threshold_sauvola_results:
    """Threshold by Sauvola's rule: I > m · (1 + k · (s / r − 1)).

    m and s are the mean and the standard deviation in the window. The rule is meant for dark
    objects on a bright background, such as stained cells: `below` marks those. With a `mask`, only
    its voxels count and can be marked. `threshold` is the level at each voxel.

    Parameters
    ----------
    window_size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    k : float
        How far the threshold sinks where the contrast is low.
    r : float | None, above 0, or another op's scalar
        The greatest standard deviation. By default (max − min) / 2.
    below : bool
        Take the voxels at or below the threshold: dark objects.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    mask : mask
    threshold : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[200, 200, 90, 200, 200]] * 2)
    >>> ops.threshold_sauvola(image, window_size=3, below=True).mask[0].astype(int)
    array([0, 0, 1, 0, 0])
    """

class _threshold_stain_results(_Wire):
    mask: _Any
    image: _Any
    diameter: _Any

def threshold_stain(
    image: _Any,
    mask: _Any = None,
    *,
    stain: _Literal['haematoxylin', 'eosin', 'dab'] | _Parameter = 'haematoxylin',
    diameter: float | str | _Literal['auto'] | _Parameter = 'auto',
    factor: float | _Parameter = 1,
) -> _threshold_stain_results:
    """Mark the nuclei, or other objects, that take up a stain, in a brightfield image.

    A first mask is Otsu's, of the stain's amount with uneven light taken out. As every laboratory's
    colours differ, Fisher's discriminant then finds the mixture of optical densities that best
    parts that mask from the rest. From this 40% of the local mean is subtracted, which parts
    crowded nuclei. The result, smoothed by an eighth of the diameter, is `image`: 0 at the
    background's mean, and 1 at `factor`.

    An object of `mask` reaches 1 somewhere. Its outline lies at 0.43 of its own height, but no
    lower than 0.45. So dark nuclei do not swell, and pale ones stay whole.

    A grey image is taken as one dark stain. With a `mask` as input, only the voxels in it count.

    Parameters
    ----------
    stain : Literal['haematoxylin', 'eosin', 'dab']
        The stain that marks the objects.
    diameter : Union[float, Literal['auto']], above 0 and at most 100000, or a length like "1.5um"
        A typical diameter, in units of the smallest spacing.
    factor : float, above 0
        The height that an object must reach. 1 is Otsu's threshold.

    Returns
    -------
    mask : mask
    image : image
    diameter : scalar

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> slide = np.full((40, 60, 3), 250)
    >>> slide[14:26, 8:20], slide[14:26, 38:50] = [70, 60, 140], [220, 60, 190]
    >>> found = ops.threshold_stain(xr.DataArray(slide, dims=("y", "x", "c"))).mask
    >>> found.values[20, [14, 30, 44]]
    array([ True, False, False])
    """

class _threshold_vessels_results(_Wire):
    mask: _Any
    image: _Any
    diameter: _Any

def threshold_vessels(
    image: _Any,
    mask: _Any = None,
    *,
    diameter: float | str | _Literal['auto'] | _Parameter = 'auto',
    dark: bool | _Literal['auto'] | _Parameter = 'auto',
    factor: float | _Parameter = 1,
    min_size: float | str | _Literal['auto'] | _Parameter = 'auto',
) -> _threshold_vessels_results:
    """Mark vessels, neurites or other tubes, dark or bright, by a ridge filter and hysteresis.

    The filter works on the `log_scale` of the image, at three scales up to σ = diameter / 2.5. It
    is the curvature across the tube, less half of that along it and 0.3 of the slope, so that
    spots and steps give little. That is `image`. Vessels are followed down to 0.27 of Otsu's
    threshold of it, plus 1.5 times its median, which stands for noise and texture. They start 0.65
    of that threshold higher. An estimated σ is at most 12, or 5 in a volume.

    With a `mask` as input, vessels are sought only in it.

    Parameters
    ----------
    diameter : Union[float, Literal['auto']], above 0 and at most 100000, or a length like "1.5um"
        A typical diameter, in units of the smallest spacing.
    dark : Union[bool, Literal['auto']]
        Whether they are darker than what lies around them.
    factor : float, above 0
        Scales the thresholds: lower finds fainter ones.
    min_size : Union[float, Literal['auto']], at least 0, or an area or a volume like "30um2"
        Smaller pieces are dropped. "auto" follows the diameter.

    Returns
    -------
    mask : mask
    image : image
    diameter : scalar

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.full((60, 60), 100)
    >>> image[:, 28:32] = 60
    >>> np.flatnonzero(ops.threshold_vessels(image).mask[30])
    array([28, 29, 30, 31])
    """

def to_gray(
    image: _Any,
    *,
    channels: _Literal['auto', 'rgb'] | _Parameter = 'auto',
    weights: _Sequence[float | _Parameter] | _Parameter = [0.299, 0.587, 0.114],
) -> _Any:
    """Turn a colour image to grey: 0.299 R + 0.587 G + 0.114 B, or with other `weights`.

    Any other image passes unchanged, and each of its channels stays an image of its own.

    Parameters
    ----------
    channels : Literal['auto', 'rgb']
        "auto" mixes only channels that the file marks as colour; "rgb" the first three.
    weights : tuple[float, float, float], at least 0
        The shares of red, green and blue.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from gfflow import ops
    >>> red = xr.DataArray(np.full((2, 2, 3), [100, 0, 0]), dims=("y", "x", "c"))
    >>> ops.to_gray(red).values.round(1)
    array([[29.9, 29.9],
           [29.9, 29.9]], dtype=float32)
    """

def total_variation(
    image: _Any,
    mask: _Any = None,
    *,
    weight: float | _Literal['auto'] | _Parameter | _Wire = 'auto',
    steps: int | _Parameter = 60,
) -> _Any:
    """Remove noise and keep sharp edges: the u that minimises Σ (u − I)² / 2 + λ Σ |∇u|.

    This is the model of Rudin, Osher and Fatemi. ∇u is by forward differences over h_k, and λ is
    the `weight` of scikit-image's `denoise_tv_chambolle`. The image's sum stays. Smooth shading
    becomes a little stepped. Raise `steps` for a λ that is several times the noise's σ.

    "auto" takes the λ with the least estimated error (SURE) on a sample of the image, or of the
    `mask`, for the noise that `estimate_noise_model` finds.

    Parameters
    ----------
    weight : Union[float, Literal['auto']], at least 0, or another op's scalar
        λ, in the image's units. More smooths more.
    steps : int, at least 1
        The solver's steps; rounded up to a multiple of 5.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.total_variation(np.array([[0, 0, 0, 0, 40, 40]] * 2), weight=8)[0].round()
    array([ 2.,  2.,  2.,  2., 36., 36.], dtype=float32)
    """

def trace_edges(
    gradient: _Any,
    field: _Any,
    level: _Any,
    mask: _Any = None,
    *,
    factor: float | _Parameter = 1,
    low: float | _Parameter = 0.65,
    reach: int | str | None | _Parameter = None,
) -> _Any:
    """Draw lines one voxel thin, or surfaces in 3D, where m is greatest along the gradient.

    `field` is the q of `inflection`, and `auto_smooth` gives a `level`. Where q falls through 0
    along n between two face neighbours, the one nearer to the crossing is a crest; the brighter
    wins a tie. A crest is an edge if m > factor · level. So is one above `low` times that, if such
    crests lead from it to an edge within `reach` steps.

    With a `mask`, edges are drawn only in it.

    Parameters
    ----------
    factor : float, at least 0
        Scales `level`: lower finds fainter edges.
    low : float, at least 0 and at most 1
        The share of the level down to which an edge is followed.
    reach : int | None, at least 0 and at most 100, or a length like "1.5um"
        For how many voxels it is followed: 24, or 6 in 3D.

    Returns
    -------
    mask : mask

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 10, 40, 80, 90, 90]] * 3)
    >>> gradient, hessian = ops.derivatives(image, method="central")
    >>> field = ops.inflection(gradient, hessian).field
    >>> ops.trace_edges(gradient, field, np.full(image.shape, 10))[1].astype(int)
    array([0, 0, 0, 1, 0, 0, 0])
    """

def transpose(
    image: _Any,
    *,
    axes: _Sequence[str | int | _Parameter] | None | _Parameter = None,
) -> _Any:
    """Change the order of the spatial axes, as to see a stack from its side.

    Each axis takes its spacing and origin with it, and gets the name of its new place: with
    ["y", "z", "x"], the slices of the result lie across the old y. As with `flip`, what the image
    shows moves in space.

    Parameters
    ----------
    axes : tuple[str | int, ...] | None
        The spatial axes in their new order, by name or index. By default reversed.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.transpose(np.arange(6).reshape(2, 3))
    array([[0, 3],
           [1, 4],
           [2, 5]])
    """

def unsharp(
    image: _Any,
    *,
    sigma: float | str | _Parameter = 1,
    amount: float | _Parameter = 0.75,
) -> _Any:
    """Unsharp masking: I + amount · (I − G_σ ∗ I).

    Parameters
    ----------
    sigma : float, at least 0 and at most 10000, or a length like "1.5um"
        The width of the blur, in units of the smallest spacing.
    amount : float, at least 0
        How much detail to add.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 0, 90, 90, 90]] * 3)
    >>> ops.unsharp(image, amount=1)[1].round().astype(int)
    array([  0,  -5, -27, 117,  95,  90])
    """

def variance(
    image: _Any,
    *,
    size: int | str | _Sequence[int | str | _Parameter] | _Parameter = 3,
    isotropic: bool | _Parameter = False,
) -> _Any:
    """The variance in each window: ⟨I²⟩ − ⟨I⟩².

    Parameters
    ----------
    size : int | tuple[int, ...], at least 1, or a length like "1.5um"
        The window's edge in voxels, or one for each axis; odd.
    isotropic : bool
        Count sizes in units of the smallest spacing, so that a box is a cube in physical space.

    Returns
    -------
    image : image, vector or tensor

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.pad([[9]], 2)
    >>> ops.variance(image)[2].round(2)
    array([0., 8., 8., 8., 0.], dtype=float32)
    """

def voronoi_otsu_labeling(
    image: _Any,
    mask: _Any = None,
    *,
    spot_sigma: float | str | _Parameter = 2,
    outline_sigma: float | str | _Parameter = 2,
) -> _Any:
    """Label bright, round objects such as nuclei, and split those that touch.

    The objects are where one smoothing of the image is above Otsu's threshold. The peaks of another
    smoothing are their centres. Each voxel goes to the nearest centre that it is joined to, by a
    watershed of the physical distance. A part with no centre gets no label. Both widths are in
    units of the smallest spacing. With a `mask`, the threshold comes from the voxels in it.

    Parameters
    ----------
    spot_sigma : float, at least 0 and at most 10000, or a length like "1.5um"
        The smoothing for the peaks. More splits less.
    outline_sigma : float, at least 0 and at most 10000, or a length like "1.5um"
        The smoothing for the outlines.

    Returns
    -------
    labels : labels

    References
    ----------
    The workflow of this name in clEsperanto, by Robert Haase.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 0, 7, 9, 7, 7, 9, 7, 0, 0]] * 3)
    >>> ops.voronoi_otsu_labeling(image, spot_sigma=0.5, outline_sigma=0.5)[1]
    array([0, 0, 1, 1, 1, 2, 2, 2, 0, 0], dtype=uint32)
    """

def warp(
    image: _Any,
    displacement: _Any,
    *,
    max_displacement: float | str | _Parameter = 16,
    order: _Literal[0, 1, 3] | None | _Parameter = None,
    mode: _Literal['constant', 'nearest', 'reflect'] | _Parameter = 'constant',
    cval: float | int | _Parameter = 0,
) -> _Any:
    """Deform the image by a field, as from a registration: J(x) = I(x + u(x)).

    The components of u follow the image's axes, in units of the smallest spacing.

    Parameters
    ----------
    max_displacement : float, at least 0, or a length like "1.5um"
        No component is longer than this. Less takes less memory.
    order : Optional[Literal[0, 1, 3]]
        0 is nearest, 1 linear and 3 a cubic spline. By default 1, but 0 for masks and labels.
    mode : Literal['constant', 'nearest', 'reflect']
        What lies beyond the image: `cval`, or a a a | a b c, or c b a | a b c.
    cval : float | int
        The value beyond the image, with the mode "constant".

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> field = np.zeros((2, 2, 3))
    >>> field[1, :, 0] = 0.5
    >>> ops.warp(np.array([[0, 10, 20]] * 2), field)[0]
    array([ 5., 10., 20.])
    """

def watershed(
    image: _Any,
    markers: _Any,
    mask: _Any = None,
    *,
    connectivity: int | _Parameter = 1,
) -> _Any:
    """Flood an image from markers, and give each voxel the label of the water that comes first.

    Water comes first by the path whose highest point is lowest. Across a plateau, or a basin with
    no marker, it comes first from the nearest edge. Voxels outside `mask`, and those that no
    marker reaches inside it, get 0. A mask at the port `markers` is labelled first.

    Parameters
    ----------
    connectivity : int, at least 1 and at most 3
        Neighbours differ along at most this many axes: 1 by faces, 3 all.

    Returns
    -------
    labels : labels

    References
    ----------
    Vincent and Soille (1991), Watersheds in digital spaces: an efficient algorithm based on
    immersion simulations. IEEE Trans. Pattern Anal. Mach. Intell. 13, 583–598.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 1, 2, 9, 8, 0]] * 2)
    >>> markers = np.array([[1, 0, 0, 0, 0, 2]] * 2)
    >>> ops.watershed(image, markers)[0]
    array([1, 1, 1, 1, 2, 2], dtype=uint32)
    """

def where(
    mask: _Any,
    image: _Any,
    other: _Any = None,
    *,
    value: float | int | None | _Parameter | _Wire = None,
) -> _Any:
    """Take one image inside a mask, and another image or a number outside it.

    An image of 32- or 64-bit integers keeps its dtype. For labels, see also `mask_labels`.

    Parameters
    ----------
    value : float | int | None, or another op's scalar
        A number in place of "other". The default is 0.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2, "uint8")
    >>> ops.where(image > 15, image, value=-1)[0]
    array([-1., -1., 20., 40.], dtype=float32)
    """

def white_tophat(
    image: _Any,
    *,
    radius: float | str | _Parameter = 1,
) -> _Any:
    """Keep the bright spots and remove an uneven background: the image less its `opening`.

    Choose a radius above that of the largest spot. The ball is round in physical space. A mask
    gives a mask.

    Parameters
    ----------
    radius : float, at least 0, or a length like "1.5um"
        The ball's radius, in units of the smallest spacing.

    Returns
    -------
    image : any array

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> ops.white_tophat(np.array([[2, 9, 2, 5, 5, 5, 5]] * 3), radius=1)[1]
    array([0, 7, 0, 0, 0, 0, 0])
    """

def window(
    image: _Any,
    *,
    level: float | _Parameter | _Wire = 40,
    width: float | _Parameter = 400,
    range: _Sequence[float | _Parameter] | _Parameter = [0, 255],
) -> _Any:
    """Map level ± width/2 linearly onto a range, and clip what lies beyond.

    The defaults show soft tissue in Hounsfield units.

    Parameters
    ----------
    level : float, or another op's scalar
        The middle of the window.
    width : float, above 0
        From its one end to the other.
    range : tuple[float, float]
        What the two ends map to.

    Returns
    -------
    image : image

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> image = np.array([[0, 10, 20, 40]] * 2)
    >>> ops.window(image, level=20, width=20, range=(0, 1))[0]
    array([0. , 0. , 0.5, 1. ], dtype=float32)
    """
