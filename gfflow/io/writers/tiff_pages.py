"""What ImageJ's TIFF and OME-TIFF share: uncompressed pages in one run of bytes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import tifffile

from gfflow.core.grid import SPACE
from gfflow.core.spec import Spec
from gfflow.io import spec_text
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import is_colour, stored_dtype
from gfflow.io.writers.voxel_stream import VoxelStream

CLASSIC_BYTES = 2**32 - 2**25
STRIP_BYTES = 2**18
_PAGE_BYTES = 400
"""More than a page's tags take."""


@dataclass(frozen=True)
class Hyperstack:
    """An array as a hyperstack. A field's components count as channels."""

    spec: Spec

    @property
    def space(self) -> dict[str, int]:
        """For the file's Z, Y and X, the index in SPACE of the axis that lies there.

        A slice is one page, whichever two axes it has.
        """
        indices = sorted(range(3), key=lambda k: SPACE[k] in self.spec.grid.dims)
        return dict(zip("ZYX", indices, strict=True))

    @property
    def sizes(self) -> dict[str, int]:
        """In ImageJ's order."""
        grid = self.spec.grid
        z, y, x = (grid.sizes.get(SPACE[k], 1) for k in self.space.values())
        channels = prod(self.spec.components) * grid.sizes.get("c", 1)
        channels, samples = (1, channels) if is_colour(self.spec) else (channels, 1)
        return {"T": grid.sizes.get("t", 1), "Z": z, "C": channels, "Y": y, "X": x, "S": samples}

    @property
    def count(self) -> int:
        return prod(self.sizes[axis] for axis in "TZC")

    @property
    def is_big(self) -> bool:
        size = prod(self.sizes.values()) * stored_dtype(self.spec).itemsize
        return size + _PAGE_BYTES * self.count > CLASSIC_BYTES

    def write(
        self, job: WriteJob, description: str, tags: Sequence[Any] = (), **options: Any
    ) -> None:
        spec, (z, y, x) = self.spec, (SPACE[k] for k in self.space.values())
        order = ["t", z, "component", "component2", y, x]
        order.insert(len(order) if is_colour(spec) else 4, "c")
        stream = VoxelStream.of(job, job.source, order, stored_dtype(spec))
        tags = [*tags, (spec_text.TIFF_TAG, "s", 0, spec_text.to_text(spec), True)]
        options |= {"description": description.encode(), "extratags": tags}
        job.once(partial(self._write, job.path, stream, options))

    def _write(self, path: str, stream: VoxelStream, options: dict[str, Any]) -> None:
        sizes = self.sizes
        is_rgb = sizes["S"] > 1
        row_bytes = sizes["X"] * sizes["S"] * stream.dtype.itemsize
        with tifffile.TiffWriter(path, bigtiff=self.is_big, byteorder="<", ome=False) as file:
            placed = file.write(
                shape=(self.count, sizes["Y"], sizes["X"], *[sizes["S"]] * is_rgb),
                dtype=stream.dtype,
                photometric="rgb" if is_rgb else "minisblack",
                rowsperstrip=max(STRIP_BYTES // row_bytes, 1),
                metadata=None,
                software="gfflow",
                returnoffset=True,
                **options,
            )
        assert placed
        stream.write_at(path, placed[0])
