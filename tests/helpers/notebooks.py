"""Ops as a notebook declares them, for the fixture `cell`."""

import os

import numpy as np

import gfflow
from support import record_of

OP = "\n@gfflow.local()\ndef _op(image: gfflow.Image) -> gfflow.Image: return image * 0 + ({})\n"
IMPORTS = (
    "import collections, dataclasses, enum, functools, math, operator, os, pathlib, re, sys\n"
    "import gfflow, numba, types, typing, numpy as np\nfrom scipy import interpolate, stats\n"
    "import numba.experimental, numba.extending"
)


def result(notebook, **how):
    """The value that the op `_op` gives, and what the record says of it."""
    notebook._op.name = "toy_notebook"
    gfflow.node.registry.add(notebook._op)
    graph = gfflow.build(out=notebook._op(gfflow.input()).named("it"))
    found = graph.run(np.ones((2, 2)), **{"cache": os.path.abspath("cache"), **how})
    return found["out"].values[0, 0], record_of(found)["nodes"]["it"]
