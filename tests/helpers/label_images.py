"""Label images for tests, and the tables of ops."""

import numpy as np
from scipy import ndimage

from support import run_op

HUGE = [
    np.uint32(2**24 + 1),
    np.int64(2**62 + 1),
    np.uint64(2**64 - 99),
]
"""First label numbers that float32, float64 and int64 cannot hold."""


def blobs(shape, seed=0):
    """Irregular objects, many of which touch each other or the border."""
    rng = np.random.default_rng(seed)
    first, second = (ndimage.gaussian_filter(rng.standard_normal(shape), 1.5) for _ in range(2))
    mask = first > 0.2 * first.std()
    left, count = ndimage.label(mask & (second > 0))
    right = ndimage.label(mask & (second <= 0))[0]
    return (left + (right + count) * (right > 0)).astype(np.uint32)


def tables_of(op, inputs, params=None, **how):
    """The outputs of `op` by name: DataFrames for tables, and else arrays."""
    found = run_op(op, inputs, params, **how)
    return {name: v.values if v.ndim else v.item() for name, v in found.data_vars.items()}
