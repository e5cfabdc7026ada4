"""NRRD, gzipped, with its header attached."""

from collections.abc import Iterable
from math import prod

from gfflow.core.grid import BATCH
from gfflow.core.spec import Spec
from gfflow.core.units import LENGTHS, nearest_of
from gfflow.io import spec_text
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import is_colour, is_flat, stored_dtype
from gfflow.io.writers.parallel_gzip import write_gzip
from gfflow.io.writers.voxel_stream import VoxelStream

_TYPES = {"float32": "float", "float64": "double"}


def write(job: WriteJob) -> None:
    spec = job.source.spec
    order = ["t", "z", "y", "x", "component", "component2"]
    order.insert(len(order) if is_colour(spec) else 1, "c")
    stream = VoxelStream.of(job, job.source, order, stored_dtype(spec))
    write_gzip(job, stream, before=_header(spec).encode())


def _vector(parts: Iterable[float]) -> str:
    return f"({','.join(repr(float(part) + 0.0) for part in parts)})"


def _header(spec: Spec) -> str:
    grid, dtype = spec.grid, stored_dtype(spec)
    affine, sizes = grid.affine, grid.sizes
    rank = 2 if is_flat(spec) else 3
    # The size, kind, direction and label of each axis, fastest first.
    axes = [
        (sizes.get(dim, 1), "domain", _vector(affine[:rank, k]), dim)
        for k, dim in enumerate("xyz"[:rank])
    ]
    if is_colour(spec):
        axes.insert(0, (sizes["c"], f"{'RGBA'[: sizes['c']]}-color", "none", "c"))
    if spec.components:
        axes.insert(0, (prod(spec.components), "vector", "none", "component"))
    lists = [
        dim for dim in reversed(BATCH) if dim in sizes and not (dim == "c" and is_colour(spec))
    ]
    axes += [(sizes[dim], "list", "none", dim) for dim in lists]
    lengths, kinds, directions, labels = zip(*axes, strict=True)
    unit = nearest_of(grid.unit, LENGTHS)[0]
    fields = {
        "type": _TYPES.get(dtype.name, dtype.name),
        "dimension": len(axes),
        **({"space dimension": 2} if rank == 2 else {"space": "left-posterior-superior"}),
        "sizes": " ".join(map(str, lengths)),
        "space directions": " ".join(directions),
        "kinds": " ".join(kinds),
        "labels": " ".join(f'"{label}"' for label in labels),
        **({"space units": " ".join([f'"{unit}"'] * rank)} if unit else {}),
        "space origin": _vector(affine[:rank, 3]),
        "endian": "little",
        "encoding": "gzip",
    }
    lines = [f"{name}: {value}" for name, value in fields.items()]
    lines.append(f"{spec_text.KEY}:={spec_text.to_text(spec)}")
    return "\n".join(["NRRD0005", *lines, "", ""])
