"""What users write for `spacing`, `channel` and `region`, as checked values."""

import re
from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from gfflow.core.quantities import NUMBER, quantity_of
from gfflow.core.units import LENGTHS, unit_of
from gfflow.errors import InputError

Channel = int | str
"""An index from 0, or a name."""


class Span(NamedTuple):
    """The indices start ≤ i < stop along one axis, as in a Python slice."""

    dim: str
    start: int | None
    stop: int | None


class Picked(NamedTuple):
    """The channels of one of a graph's inputs, or with no name, of all that have channels."""

    input: str | None
    channels: tuple[Channel, ...]


class Spacing(tuple[float, ...]):
    """The steps along the spatial axes."""

    unit: str | None = None


def spacing_of(given: Any) -> Spacing:
    """The steps and the unit in "2,0.5,0.5um", (2, 0.5, 0.5, "um") or ("2um", "90nm", "90nm")."""
    if isinstance(given, Spacing):
        return given
    problem = InputError(
        f"--spacing: needs positive numbers, like 2,0.5,0.5 or 2,0.5,0.5um, not {given}."
    )
    items = given.split(",") if isinstance(given, str) else [*np.ravel(np.asarray(given, object))]
    if len(items) > 1 and isinstance(items[-1], str) and unit_of(items[-1]) in LENGTHS:
        items[-2:] = [f"{items[-2]}{items[-1]}"]
    quantities = [quantity_of(item) for item in items]
    stated = [quantity for quantity in quantities if quantity]
    # A unit at the end serves all the numbers. Otherwise each needs its own.
    is_clear = len(stated) in (0, len(items)) or (len(stated) == 1 and quantities[-1])
    if not (items and is_clear) or any(quantity.power > 1 for quantity in stated):
        raise problem
    unit = stated[-1].unit if stated else None
    steps = []
    for item, quantity in zip(items, quantities, strict=True):
        if quantity and unit:
            steps.append(quantity.to(unit))
        elif isinstance(item, Real) or re.fullmatch(NUMBER, str(item).strip()):
            steps.append(float(item))
        else:
            raise problem
    if not all(isfinite(step) and step > 0 for step in steps):
        raise problem
    spacing = Spacing(steps)
    spacing.unit = unit
    return spacing


def picks_of(given: Any) -> tuple[Picked, ...]:
    """From a channel, a list of channels, or either by the name of an input."""
    if isinstance(given, tuple) and given and all(isinstance(item, Picked) for item in given):
        return given
    by_input = given if isinstance(given, Mapping) else {None: given}
    return tuple(Picked(name, _channels(wanted)) for name, wanted in by_input.items())


def _channels(given: Any) -> tuple[Channel, ...]:
    is_list = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    items = list(given) if is_list else [given]
    if not items or not all(_is_index(item) or (isinstance(item, str) and item) for item in items):
        raise InputError(
            f'--channel: needs a name or an index from 0, like DAPI or 2, not "{given}".'
        )
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)


def region_of(given: Any) -> tuple[Span, ...]:
    """The spans in "z=10:40,y=0:512", or in {"z": (10, 40), "y": slice(512), "t": 3}."""
    pairs: list[Any]
    if isinstance(given, str):
        pairs = [part.partition("=")[::2] for part in given.split(",")]
    elif isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, tuple) and given and all(isinstance(item, Span) for item in given):
        return given
    else:
        raise _unreadable(given)
    spans = tuple(Span(str(dim).strip().lower(), *_ends(ends, given)) for dim, ends in pairs)
    dims = [span.dim for span in spans]
    if "c" in dims:
        raise InputError("--region: takes t, z, y and x. Pick channels with --channel.")
    if set(dims) - {"t", "z", "y", "x"} or len(set(dims)) < len(dims):
        raise _unreadable(given)
    return spans


def _ends(ends: Any, given: Any) -> tuple[int | None, int | None]:
    if isinstance(ends, str):
        try:
            ends = [int(end) if end.strip() else None for end in ends.split(":")]
        except ValueError:
            raise _unreadable(given) from None
        ends = ends if len(ends) > 1 else ends[0]
    if isinstance(ends, slice | range) and ends.step in (None, 1):
        ends = ends.start, ends.stop
    if _is_index(ends):
        ends = ends, ends + 1 or None
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2
    if not is_pair or not all(end is None or _is_index(end) for end in ends):
        raise _unreadable(given)
    start, stop = (None if end is None else int(end) for end in ends)
    return start, stop


def _is_index(item: Any) -> bool:
    return isinstance(item, Integral) and not isinstance(item, bool)


def _unreadable(given: Any) -> InputError:
    return InputError(
        f'--region: cannot read "{given}". Name t, z, y or x once each, with START:STOP in '
        'voxels, like z=10:40,y=0:512. In Python, {"z": (10, 40)} works too.'
    )
