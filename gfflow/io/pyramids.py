"""The coarser levels that a file stores of its image."""

import os
from dataclasses import replace

from gfflow.io.readers.dispatch import find
from gfflow.io.readers.formats.tiff.series import coarser_voxels
from gfflow.io.readers.interface import ReadOptions
from gfflow.io.readers.ordered_source import OrderedSource
from gfflow.io.source import Source


def coarser_levels(given: str, options: ReadOptions) -> list[Source]:
    """From fine to coarse, with all channels. Only their voxels count, not their geometry."""
    name, finest = find(given, options)
    if "compression" in finest.details and os.path.isfile(name):  # only TIFF has this detail
        part = None if os.path.exists(given) else given.partition("::")[2]
        stored = coarser_voxels(name, part or options.series)
        # A calibrated image has another dtype than its stored levels.
        dtype = finest.voxels.dtype.name
        levels = [replace(finest, voxels=each) for each in stored if each.dtype.name == dtype]
    else:
        levels = [find(f"{name}::{part}", options)[1] for part in finest.coarser]
    return [OrderedSource(name, level, options, None) for level in levels]
