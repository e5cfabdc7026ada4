"""Balls as footprints for SciPy, and the cases on which ops with a ball are tried."""

import numpy as np

CASES = [((37, 45), (1, 1)), ((21, 70), (0.9, 0.4)), ((9, 14, 17), (2.5, 1, 1))]
"""Shapes with their spacings."""


def ball(radius, spacing):
    h = np.divide(spacing, min(spacing))
    offsets = np.ix_(*(edge * np.arange(-(radius // edge), radius // edge + 1) for edge in h))
    return sum(offset**2 for offset in offsets) <= radius**2 + 1e-9
