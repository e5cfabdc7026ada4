"""Holding what an op returns against what it declared."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gfflow.core.spec import Spec
from gfflow.node.ports import Mesh


def as_array(result: Any, spec: Spec) -> np.ndarray:
    """`result` in its declared dtype. Reals may be rounded; masks and integers must be exact."""
    given = np.asarray(result)
    if given.dtype == spec.dtype:
        return given
    if given.dtype.kind not in "biuf":
        what = "None" if result is None else f"{given.dtype.name} values"
        raise ValueError(f"it returned {what}, where real numbers were expected")
    with np.errstate(invalid="ignore"):
        array = given.astype(spec.dtype)
    if spec.dtype.kind in "iu" and not np.can_cast(given.dtype, spec.dtype):
        if (lost := array != given).any():
            raise ValueError(
                f"it returned {given[lost][0]}, which its declared dtype {spec.dtype} cannot hold"
            )
    elif spec.dtype == bool and given.dtype.kind == "f" and (lost := array != given).any():
        raise ValueError(f"it returned {given[lost][0]} for a mask. Compare it with a threshold")
    return array


def check_value(result: Any, port_type: str) -> None:
    """Raise ValueError for a table or a mesh that is none.

    A scalar may be anything that can be stored: that is how a composite's parts talk to each other.
    """
    if port_type == "mesh" and not isinstance(result, Mesh):
        raise ValueError(f"it returned a {type(result).__name__}, not a gfflow.Mesh")
    if port_type == "table" and not (isinstance(result, Mapping) and _are_columns(result.values())):
        raise ValueError("it did not return a dict of columns of equal length")


def checked_pages(pages: Iterable[Any], port_type: str) -> Iterator[Any]:
    """The pages of a table or a mesh. Raises ValueError at the first that does not belong."""
    names, vertices, is_empty = None, 0, True
    for page in pages:
        check_value(page, port_type)
        if port_type == "mesh":
            vertices += len(page.vertices)
            if np.max(page.faces, initial=-1) >= vertices:
                raise ValueError("a face of its mesh uses a vertex that has not come yet")
        elif list(page) != (names := list(page) if names is None else names):
            raise ValueError(f"a page of its table has the columns {list(page)}, not {names}")
        is_empty = False
        yield page
    if is_empty:
        raise ValueError(f"its {port_type} has no page. Give one that is empty")


def _are_columns(columns: Iterable[Any]) -> bool:
    lengths = {np.shape(column)[:1] for column in columns}
    return len(lengths) <= 1 and () not in lengths
