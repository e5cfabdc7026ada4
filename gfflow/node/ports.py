"""Port types: the annotations that say what an op takes and gives."""

from dataclasses import dataclass, replace
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from gfflow.core.pages import Pages
from gfflow.core.spec import ARRAY_TYPES

_IMAGES = ("image", "mask", "labels")
_ACCEPTS = {
    "image": _IMAGES,
    "mask": ("mask", "labels"),
    "labels": ("labels", "mask"),
    "field": ARRAY_TYPES,
    "array": ARRAY_TYPES,
}


@dataclass(frozen=True)
class Port:
    """One input or output of an op."""

    port_type: str
    optional: bool = False
    many: bool = False
    has_own_grid: bool = False
    all_channels: bool = False
    small_integers: bool = False
    is_paged: bool = False

    @property
    def is_array(self) -> bool:
        return self.port_type in (*ARRAY_TYPES, "field", "array")

    def accepts(self, port_type: str) -> bool:
        return port_type in _ACCEPTS.get(self.port_type, (self.port_type,))

    def dtype(self, given: np.dtype, real: np.dtype) -> np.dtype:
        """The dtype in which an array of dtype `given` is handed to the op."""
        if self.port_type == "mask":
            return np.dtype(bool)
        if self.port_type == "labels":
            return given if given.kind in "iu" else np.dtype("int32")
        is_kept = self.small_integers and given.kind in "iu" and given.itemsize <= 2
        return given if self.port_type == "array" or is_kept else real

    def gives(self, first_input: str) -> str:
        """The type of this output, given the type of the op's first input."""
        if self.port_type == "field":
            return "image" if first_input in _IMAGES else first_input
        return first_input if self.port_type == "array" else self.port_type


Image = Annotated[np.ndarray, Port("image")]
"""One real number a voxel, as float32 or float64."""
Sample = Annotated[np.ndarray, Port("image", has_own_grid=True)]
"""In a composite, an image of any shape, which it hands only to a reduction of its own."""
Channels = Annotated[np.ndarray, Port("image", all_channels=True)]
"""All channels of an image at once, on the first axis. As an output: several channels."""
Mask = Annotated[np.ndarray, Port("mask")]
"""One bool a voxel."""
Labels = Annotated[np.ndarray, Port("labels")]
"""One integer a voxel, 0 for background."""
Vector = Annotated[np.ndarray, Port("vector")]
"""d components, on the first axis, in the order of the spatial axes."""
Tensor = Annotated[np.ndarray, Port("tensor")]
"""d × d components, on the first two axes."""
Field = Annotated[np.ndarray, Port("field")]
"""An image, or a vector or tensor that the op meets one component at a time, as images."""
Array = Annotated[np.ndarray, Port("array")]
"""Any array, with its dtype and components untouched. As an output: like the first input."""
Scalar = Annotated[Any, Port("scalar")]
"""One number for the whole image."""
Table = Annotated[dict[str, np.ndarray], Port("table")]
"""Columns of equal length, by name."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """A surface or a set of lines.

    `vertices` is n × 3: positions, x first, as `Grid.positions` gives them. `faces` holds indices
    into them: m × 3 for triangles, m × 2 for line segments.
    """

    vertices: np.ndarray
    faces: np.ndarray


def port_of(annotation: Any) -> Port | None:
    """The port that an annotation such as `Image`, `Mask | None` or `list[Image]` declares."""
    if annotation is Mesh:
        return Port("mesh")
    origin, args = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return next((arg for arg in args[1:] if isinstance(arg, Port)), None)
    if origin in (Union, UnionType) and len(args) == 2 and args[1] is NoneType:
        inner = port_of(args[0])
        return inner and replace(inner, optional=True)
    if origin is Pages:
        inner = port_of(args[0])
        return replace(inner, is_paged=True) if inner in (Port("table"), Port("mesh")) else None
    if origin is list:
        inner = port_of(args[0])
        return inner and replace(inner, many=True)
    return None
