"""OME-TIFF, as BigTIFF where it must be."""

from itertools import product
from typing import Any

import tifffile

from gfflow.core.spec import Spec
from gfflow.core.units import known
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import channel_names, stored_dtype
from gfflow.io.writers.tiff_pages import Hyperstack

_WIDE = ("int64", "uint64")


def refusal(spec: Spec) -> str | None:
    if spec.dtype.name in _WIDE:
        return f"OME-TIFF has no {spec.dtype}. Cast it to 32 bits, or write a .tif or a .zarr."
    return None


def write(job: WriteJob) -> None:
    pages = Hyperstack(job.source.spec)
    sizes, xml = pages.sizes, tifffile.OmeXml(Creator="gfflow")
    axes = "TZCYXS" if sizes["S"] > 1 else "TZCYX"
    stored = (pages.count, 1, 1, sizes["Y"], sizes["X"], sizes["S"])
    shape = tuple(sizes[axis] for axis in axes)
    xml.addimage(stored_dtype(pages.spec), shape, stored, axes=axes, **_metadata(pages))
    pages.write(job, xml.tostring(declaration=True))


def _metadata(pages: Hyperstack) -> dict[str, Any]:
    grid = pages.spec.grid
    length, time = known(grid.unit), known(grid.time_unit)
    metadata: dict[str, Any] = {}
    # With no unit stated, OME's lengths are micrometres.
    if length or grid.spacing != (1, 1, 1):
        for axis, k in pages.space.items():
            metadata[f"PhysicalSize{axis}"] = grid.spacing[k]
            metadata[f"PhysicalSize{axis}Unit"] = length.symbol if length else "pixel"
    if "t" in grid.dims and (time or grid.time_step != 1):
        metadata["TimeIncrement"] = grid.time_step
        metadata |= {"TimeIncrementUnit": time.symbol} if time else {}
    if (names := channel_names(pages.spec)) and pages.sizes["S"] == 1:
        metadata["Channel"] = {"Name": names}
    if any(grid.origin):
        planes = list(product(*(range(pages.sizes[axis]) for axis in "TZC")))
        plane = metadata.setdefault("Plane", {})
        for axis, k in pages.space.items():
            step = grid.spacing[k] if axis == "Z" else 0
            plane[f"Position{axis}"] = [grid.origin[k] + step * z for _, z, _ in planes]
            plane[f"Position{axis}Unit"] = [length.symbol if length else "pixel"] * len(planes)
    return metadata
