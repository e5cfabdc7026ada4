"""From voxels to pixels."""

import colorsys
import io
from base64 import b64encode

import numpy as np
from PIL import Image

OVERLAYS = ("mask", "labels")
MASK_COLOURS = ((255, 170, 0), (0, 220, 255), (255, 70, 200), (120, 255, 90))
_LABEL_COLOURS = [
    tuple(round(255 * part) for part in colorsys.hsv_to_rgb(n * 0.618034 % 1, 0.75, 1))
    for n in range(60)
]
_FILL_ALPHA = 24


def window(voxels: np.ndarray) -> tuple[float, float]:
    """The values shown as black and white. A few outliers do not darken the rest."""
    finite = voxels[np.isfinite(voxels)].astype("float64")
    if not finite.size:
        return 0.0, 1.0
    low, high = np.percentile(finite, (0.2, 99.8))
    return (float(low), float(high)) if low < high else (float(finite.min()), float(finite.max()))


def grey(plane: np.ndarray, low: float, high: float) -> Image.Image:
    """A plane, or one with red, green and blue on its last axis."""
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num((plane.astype("float64") - low) / (high - low or 1))
    return Image.fromarray(np.rint(255 * scaled.clip(0, 1)).astype("uint8"))


def overlay(plane: np.ndarray, colour: tuple[int, ...] | None = None) -> Image.Image:
    """Objects with a solid outline and a faint inside: in one `colour`, or in one for each."""
    colours = [colour] if colour else _LABEL_COLOURS
    plane = plane != 0 if colour else np.nan_to_num(plane).astype("int64")
    around = np.pad(plane, 1, "edge")
    sides = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
    is_inside = np.all([side == plane for side in sides], axis=0)
    index = (plane != 0) * (1 + 2 * (plane % len(colours)) + is_inside)
    picture = Image.fromarray(index.astype("uint8"))
    entries = [part for rgb in colours for alpha in (255, _FILL_ALPHA) for part in (*rgb, alpha)]
    picture.putpalette([0, 0, 0, 0, *entries], "RGBA")
    return picture


def png(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
    return buffer.getvalue()


def data_url(picture: Image.Image) -> str:
    return "data:image/png;base64," + b64encode(png(picture)).decode()
