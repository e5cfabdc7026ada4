"""Units of length, for ops that compare two spacings."""

_NANOMETRES = {
    "m": 1e9,
    "inch": 2.54e7,
    "cm": 1e7,
    "mm": 1e6,
    "um": 1e3,
    "nm": 1.0,
    "angstrom": 0.1,
    "pm": 1e-3,
}


def unit_ratio(unit: str | None, other: str | None) -> float | None:
    """How many of `other` make one `unit`. None if one is missing, or they do not convert."""
    if unit in _NANOMETRES and other in _NANOMETRES:
        return _NANOMETRES[unit] / _NANOMETRES[other]
    return 1.0 if unit and unit == other else None
