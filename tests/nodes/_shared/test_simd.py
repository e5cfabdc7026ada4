"""The private Numba option that SIMD helpers use, and what happens without it."""

import os
import subprocess
import sys

from gfflow_nodes._shared.kernels import simd

WITHOUT_THE_OPTION = """
import numba.core.cpu, numpy as np
for options in numba.core.cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(options):
        del options._nrt
from gfflow import ops
from gfflow_nodes._shared.kernels import simd
assert not simd.without_reference_counts()
assert (ops.magnitude(np.stack([np.full((2, 9), 3), np.full((2, 9), 4)])) == 5).all()
"""


def test_numba_still_lets_helpers_skip_reference_counts():
    # If this fails, results are right but the kernels are slower: find the option's new name.
    assert simd.without_reference_counts() == {"_nrt": False}


def test_kernels_compile_without_the_option(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", WITHOUT_THE_OPTION], env=env, check=True)
