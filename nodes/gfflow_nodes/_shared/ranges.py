"""A range of values from `low` to `high`, either of which may be left out."""

from typing import Annotated, Any

import numpy as np

from gfflow import param
from gfflow_nodes._shared.integers import Numeric, above, under
from gfflow_nodes._shared.placeholders import check_levels

Low = Annotated[Numeric | None, param("The least value to keep. The default is any.", port=True)]
High = Annotated[
    Numeric | None, param("The greatest value to keep. The default is any.", port=True)
]


def check_range(low: Any, high: Any) -> None:
    if low is None and high is None:
        raise ValueError('needs "low", "high" or both.')
    check_levels(low, high)


def within(values: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """low ≤ value ≤ high, where either end may be None. NaN is in no range."""
    inside = values == values
    if low is not None:
        inside &= ~under(values, low)
    if high is not None:
        inside &= ~above(values, high)
    return inside
