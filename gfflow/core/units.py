"""Units of length, volume and time: how files spell them, and how they convert."""

from collections.abc import Collection, Mapping
from math import log
from typing import Any, NamedTuple


class Unit(NamedTuple):
    size: float
    """In metres or seconds."""
    word: str
    """As OME-Zarr spells it."""
    symbol: str
    """As OME-TIFF spells it."""
    others: str = ""
    """Further spellings that are read, in lower case."""


LENGTHS = {
    "m": Unit(1, "meter", "m", "metre"),
    "inch": Unit(0.0254, "inch", "in", 'inches "'),
    "cm": Unit(1e-2, "centimeter", "cm", "centimetre"),
    "mm": Unit(1e-3, "millimeter", "mm", "millimetre"),
    "um": Unit(1e-6, "micrometer", "µm", "μm \\u00b5m \\u03bcm micron micrometre"),
    "nm": Unit(1e-9, "nanometer", "nm", "nanometre"),
    "angstrom": Unit(1e-10, "angstrom", "Å", "\\u00c5 \\u212b"),
    "pm": Unit(1e-12, "picometer", "pm", "picometre"),
}
LITRES = {"l": 1, "dl": 0.1, "cl": 0.01, "ml": 1e-3, "cc": 1e-3, "nl": 1e-9, "pl": 1e-12}
LITRES |= {"fl": 1e-15, "ul": 1e-6, "µl": 1e-6, "μl": 1e-6}
TIMES = {
    "h": Unit(3600, "hour", "h", "hr"),
    "min": Unit(60, "minute", "min"),
    "s": Unit(1, "second", "s", "sec"),
    "ms": Unit(1e-3, "millisecond", "ms", "msec"),
    "us": Unit(1e-6, "microsecond", "µs", "μs usec"),
    "ns": Unit(1e-9, "nanosecond", "ns"),
}
_SHORT = {
    spelling: name
    for name, unit in (LENGTHS | TIMES).items()
    for spelling in (name, unit.word, unit.symbol.lower(), *unit.others.split())
}


def unit_of(text: Any) -> str | None:
    """The short name of a unit. One that is not known keeps its own."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else str(text or "")
    word = text.strip().lower()
    if word in ("", "pixel", "pixels", "px", "unknown", "none", "reference frame"):
        return None
    return _SHORT.get(word) or _SHORT.get(word.removesuffix("s")) or text.strip()


def known(unit: str | None) -> Unit | None:
    return (LENGTHS | TIMES).get(unit_of(unit) or "")


def rounded(number: float) -> float:
    """To 12 digits, so that "0.3um" is exactly 3 voxels of 0.1 µm."""
    return float(f"{number:.12g}")


def factor_between(unit: str | None, other: str | None) -> float | None:
    """How many of `other` make one `unit`, or None if they do not convert."""
    old, new = unit_of(unit), unit_of(other)
    for table in (LENGTHS, TIMES):
        if old in table and new in table:
            return rounded(table[old].size / table[new].size)
    return None


def nearest_of(unit: str | None, offered: Collection[str]) -> tuple[str | None, float]:
    """The nearest of the units that a format offers, and the factor that converts to it."""
    factors = {choice: factor for choice in offered if (factor := factor_between(unit, choice))}
    if factors:
        return min(factors.items(), key=lambda pair: abs(log(pair[1])))
    return (name if (name := unit_of(unit)) in offered else None), 1.0


def in_one_unit(units: Mapping[str, Any]) -> tuple[str | None, dict[str, float]]:
    """The unit of x, and by axis the factor to it. An axis with no unit shares that of the rest."""
    stated = {dim: unit for dim in "xyz" if (unit := unit_of(units.get(dim)))}
    common = next(iter(stated.values()), None)
    factors = dict.fromkeys("tczyx", 1.0)
    for dim, unit in stated.items():
        if (factor := 1.0 if unit == common else factor_between(unit, common)) is None:
            raise ValueError(f"its axes are in {unit} and {common}, which do not convert")
        factors[dim] = factor
    return common, factors
