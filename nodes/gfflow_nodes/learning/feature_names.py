"""Which features there are, and how a model names them.

A name is KIND_SCALE_cCHANNEL, as in "gradient_1.5_c0", or the difference of two smoothed images,
as in "smooth_3_c0-smooth_24_c0".
"""

import re
from itertools import combinations, pairwise
from typing import NamedTuple

SCALES = {2: (0.7, 1.5, 3, 6, 12, 24), 3: (0.7, 1.5, 3, 6, 12)}
"""By the number of axes, the widths σ with which a model is trained."""
WINDOW = 3
"""That of the structure tensor, which costs as much as three or six smoothed images."""
SCALE_RANGE = (0.5, 64)
"""Of any model."""

_TERM = re.compile(
    r"(smooth|gradient|hessian(?=[123])|structure(?=[123]))([123]?)"
    r"_([0-9]{1,2}(?:\.[0-9]{1,3})?)_c([0-9]{1,2})"
)


class Term(NamedTuple):
    kind: str
    rank: int
    """Of an eigenvalue, from 0 for the greatest."""
    scale: float
    channel: int


def feature_names(ndim: int, channels: int) -> list[str]:
    """The features with which a model is trained."""
    scales, ranks = SCALES[ndim], range(1, ndim + 1)
    kinds = ["smooth", "gradient", *(f"hessian{rank}" for rank in ranks)]
    names = []
    for c in range(channels):
        names += [f"{kind}_{scale}_c{c}" for kind in kinds for scale in scales]
        names += [f"structure{rank}_{WINDOW}_c{c}" for rank in ranks]
        # A tree compares one feature with a number, so it cannot take these differences itself.
        names += [f"smooth_{scale}_c{c}-smooth_{scales[-1]}_c{c}" for scale in scales[:3]]
    pairs = combinations(range(channels), 2) if channels <= 4 else pairwise(range(channels))
    return names + [f"smooth_{s}_c{a}-smooth_{s}_c{b}" for a, b in pairs for s in scales]


def terms_of(name: str, ndim: int, channels: int) -> list[Term]:
    """The one or two terms of a feature, or a ValueError that says what is wrong with its name."""
    terms = []
    for part in name.split("-", 1):
        match = _TERM.fullmatch(part)
        if not match or (match[2] and match[1] in ("smooth", "gradient")):
            raise ValueError('is no feature, such as "gradient_1.5_c0"')
        term = Term(match[1], int(match[2] or 1) - 1, float(match[3]), int(match[4]))
        if term.rank >= ndim or term.channel >= channels:
            raise ValueError(f"needs more than the model's {ndim} axes and {channels} channel(s)")
        if not SCALE_RANGE[0] <= term.scale <= SCALE_RANGE[1]:
            raise ValueError(f"has a scale outside {SCALE_RANGE[0]} to {SCALE_RANGE[1]}")
        terms.append(term)
    if terms[1:] and any(term.kind != "smooth" for term in terms):
        raise ValueError('is a difference, which only "smooth" features have')
    return terms
