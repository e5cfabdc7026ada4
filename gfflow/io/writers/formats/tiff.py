"""TIFF as an ImageJ hyperstack. What ImageJ's format cannot hold gets OME's metadata instead."""

from fractions import Fraction
from typing import Any

import tifffile

from gfflow.core.units import LENGTHS, TIMES, nearest_of
from gfflow.io.writers.formats import ome_tiff
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import channel_names, stored_dtype
from gfflow.io.writers.tiff_pages import Hyperstack

_DTYPES = ("uint8", "uint16", "int16", "float32")
_SPELLINGS = {"um": "micron", "s": "sec"}


def write(job: WriteJob) -> None:
    spec = job.source.spec
    grid, pages = spec.grid, Hyperstack(spec)
    is_imagej = stored_dtype(spec).name in _DTYPES and not pages.is_big and pages.sizes["S"] < 4
    # 64-bit integers are beyond both. They get ImageJ's metadata, which tifffile reads with them.
    if not is_imagej and not ome_tiff.refusal(spec):
        ome_tiff.write(job)
        return
    spacing = {axis: grid.spacing[k] for axis, k in pages.space.items()}
    fields: dict[str, Any] = {"spacing": spacing["Z"]}
    if unit := nearest_of(grid.unit, LENGTHS)[0]:
        fields["unit"] = _SPELLINGS.get(unit, unit)
    elif set(spacing.values()) != {1}:
        fields["unit"] = "pixel"  # with no unit at all, ImageJ passes over the resolution
    if "t" in grid.dims:
        fields["finterval"] = grid.time_step
    if unit := nearest_of(grid.time_unit, TIMES)[0]:
        fields["tunit"] = _SPELLINGS.get(unit, unit)
    for axis, k in pages.space.items():
        if grid.origin[k]:  # ImageJ's origin is the index at which the coordinate is 0
            fields[f"{axis.lower()}origin"] = -grid.origin[k] / grid.spacing[k]
    if spec.port_type == "mask":
        fields |= {"min": 0, "max": 1}
    if pages.sizes["C"] > 1:
        fields["mode"] = "grayscale" if spec.components else "composite"
    shape = tuple(pages.sizes.values())
    description = tifffile.imagej_description(shape, "TZCYXS", rgb=shape[-1] > 1, **fields)
    names = channel_names(spec) if pages.sizes["C"] > 1 else None
    labels = {"Labels": names * (pages.count // len(names))} if names else {}
    pages.write(
        job,
        description,
        tifffile.imagej_metadata_tag(labels, "<"),
        resolution=(_per_unit(spacing["X"]), _per_unit(spacing["Y"])),
        resolutionunit="NONE",
    )


def _per_unit(spacing: float) -> tuple[int, int]:
    """1 / spacing as two 32-bit numbers. They are exact if the spacing is a short decimal."""
    most, exact = 2**32 - 1, Fraction(str(spacing))
    below_one = min(exact, 1 / exact).limit_denominator(most) or Fraction(1, most)
    return (below_one if exact > 1 else 1 / below_one).as_integer_ratio()
