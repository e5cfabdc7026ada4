"""Imported last by the process whose forks are local workers. It does what each of them would."""

import gc
from contextlib import suppress

import gfflow.run.executors.dask.worker  # noqa: F401

with suppress(Exception):  # Numba does the same before it loads its first kernel
    from numba.core.registry import cpu_target

    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()

gc.freeze()  # The collector would visit all these objects again and again, and copy their pages.
