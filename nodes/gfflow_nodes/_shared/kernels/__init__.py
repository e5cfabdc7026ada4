"""Building blocks of Numba kernels."""
