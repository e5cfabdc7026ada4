"""A Spec as text in a file's metadata, for what the format itself has no place for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.spec import ARRAY_TYPES, Spec
from gfflow.errors import InputError

KEY = "gfflow_spec"
VERSION = 1
TIFF_TAG = 65117
"""The private tag that stands for KEY in a TIFF."""


def to_text(spec: Spec) -> str:
    grid = {field.name: getattr(spec.grid, field.name) for field in fields(Grid)}
    if not grid["nifti_space"]:
        del grid["nifti_space"]
    header = {"version": VERSION, "kind": spec.port_type, "staggered": spec.staggered}
    return json.dumps(header | grid)


def to_attrs(spec: Spec) -> dict[str, str]:
    """Attributes that `from_attrs` turns into an equal spec. They are text, for any store."""
    return {"kind": spec.port_type, KEY: to_text(spec)}


def from_attrs(
    attrs: Mapping[str, Any], shape: Sequence[int], dtype: np.dtype, place: str = "The array"
) -> Spec | None:
    """The spec of a stored array of `shape` and `dtype`, components included.

    It is None if the attributes hold none, or that of another shape: other programs copy
    attributes when they cut an array. `place` names the array in errors.
    """
    if KEY not in attrs:
        return None
    try:
        document = json.loads(attrs[KEY])
        spec = _spec(document, dtype) if document["version"] <= VERSION else None
    except (ValueError, TypeError, LookupError):
        raise InputError(
            f'{place}: its attribute "{KEY}" is damaged. Delete it, or write the array again.'
        ) from None
    if spec is None:
        raise InputError(f"{place} was written by a later gfflow. Upgrade gfflow to read it.")
    return spec if spec.shape == tuple(shape) else None


def _spec(document: Mapping[str, Any], dtype: np.dtype) -> Spec:
    grid = Grid(**{f.name: _frozen(document[f.name]) for f in fields(Grid) if f.name in document})
    if document["kind"] not in ARRAY_TYPES or grid.affine.shape != (4, 4):
        raise ValueError
    return Spec(document["kind"], grid, dtype.newbyteorder("="), bool(document["staggered"]))


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
