"""Byte counts as people write them."""

import re

from gfflow.errors import InputError

_PREFIXES = "KMGTP"


def parse_bytes(size: int | float | str, what: str) -> int:
    """`"768MB"` is 768 × 10⁶ and `"2GiB"` is 2 × 2³⁰. `what` names the argument in errors."""
    match = re.fullmatch(
        r"(\d+\.?\d*(?:E\+?\d\d?)?) *(?:([KMGTP])(I)?)?B?", str(size).strip().upper()
    )
    if not match:
        raise InputError(f'{what}: "{size}" is not a size. Write it like 768MB or 2GiB.')
    number, prefix, binary = match.groups()
    power = _PREFIXES.index(prefix) + 1 if prefix else 0
    return int(float(number) * (1024 if binary else 1000) ** power)


def format_bytes(size: float) -> str:
    """Three figures and a decimal unit, in a form that `parse_bytes` reads."""
    for prefix in ("", *_PREFIXES):
        if size < 999.5 or prefix == _PREFIXES[-1]:
            break
        size /= 1000
    return f"{size:.3g}{prefix}B"
