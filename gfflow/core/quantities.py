"""Numbers that carry a unit, as users write them: "1.5um", "30 µm^2" or "2ml"."""

import re
from math import isfinite
from typing import Any, NamedTuple

from gfflow.core.units import LENGTHS, LITRES, rounded, unit_of

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WRITTEN = re.compile(rf"\s*({NUMBER})\s*([^\W\d²³]+)(?:(?:\^|\*\*)?([23²³]))?\s*")
_POWERS = {None: 1, "2": 2, "²": 2, "3": 3, "³": 3}


class Quantity(NamedTuple):
    """A length, an area or a volume."""

    number: float
    unit: str
    """The short name of a unit of length."""
    power: int
    """1 for a length, 2 for an area and 3 for a volume."""

    def to(self, unit: str) -> float:
        """The number in another unit of length, or in its square or cube."""
        factor = LENGTHS[self.unit].size / LENGTHS[unit].size
        return rounded(self.number * factor**self.power)


def quantity_of(text: Any) -> Quantity | None:
    """What `text` says, or None if it is not a number with a known unit."""
    match = _WRITTEN.fullmatch(text) if isinstance(text, str) and len(text) < 100 else None
    if not match or not isfinite(number := float(match[1])):
        return None
    if match[2].lower() in LITRES and not match[3]:
        return Quantity(number * LITRES[match[2].lower()] * 1000, "cm", 3)
    # "ms" and "mms" are no plurals of a length.
    is_plural_symbol = len(match[2]) <= 3 and match[2].lower().endswith("s")
    unit = unit_of(match[2])
    if unit is None or unit not in LENGTHS or is_plural_symbol:
        return None
    return Quantity(number, unit, _POWERS[match[3]])
