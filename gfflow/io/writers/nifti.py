"""NIfTI-1, or NIfTI-2 where an axis is too long for it. The axes are x, y, z, t, then the rest."""

import io
from math import prod
from typing import Any

import nibabel
import numpy as np

from gfflow.core.spec import Spec
from gfflow.core.units import nearest_of
from gfflow.io import spec_text
from gfflow.io.writers.job import Job
from gfflow.io.writers.layout import is_colour, is_flat, stored_dtype
from gfflow.io.writers.parallel_gzip import write_gzip
from gfflow.io.writers.voxel_stream import VoxelStream, write_raw

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_LENGTHS = {"m": "meter", "mm": "mm", "um": "micron"}
_TIMES = {"s": "sec", "ms": "msec", "us": "usec", "Hz": "hz", "ppm": "ppm", "rad/s": "rads"}
_LONGEST_IN_NIFTI_1 = 32767


def write(job: Job) -> None:
    spec = job.source.spec
    order = ["component", "component2", "t", "z", "y", "x"]
    order.insert(len(order) if is_colour(spec) else 0, "c")
    stream = VoxelStream.of(job, job.source, order, stored_dtype(spec))
    header = _header(spec)
    if not header["qform_code"]:
        job.notices.append(
            f"{job.shown}: the image's axes are sheared, which only NIfTI's sform holds and "
            "programs built on ITK may refuse. NRRD holds any axes."
        )
    comment = f"{spec_text.KEY}:={spec_text.to_text(spec)}"
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment.encode()))
    header.write_to(block := io.BytesIO())
    if job.shown.lower().endswith(".gz"):
        write_gzip(job, stream, inside=block.getvalue())
    else:
        write_raw(job, block.getvalue(), stream)


def _shape(spec: Spec) -> list[int]:
    sizes = spec.grid.sizes
    further = [prod(spec.components)] if spec.components else []
    further += [sizes["c"]] if "c" in sizes and not is_colour(spec) else []
    rank = 4 if further or "t" in sizes else 2 if is_flat(spec) else 3
    return [sizes.get(dim, 1) for dim in "xyzt"[:rank]] + further


def _header(spec: Spec) -> Any:
    grid, shape = spec.grid, _shape(spec)
    kind = nibabel.Nifti2Header if max(shape) > _LONGEST_IN_NIFTI_1 else nibabel.Nifti1Header
    header: Any = kind(endianness="<")
    header.set_data_shape(shape)
    colours = np.dtype([(name, "u1") for name in "RGBA"[: grid.sizes.get("c")]])
    header.set_data_dtype(colours if is_colour(spec) else stored_dtype(spec))
    header.set_slope_inter(1, 0)
    if spec.components:
        header.set_intent("vector", name=spec.port_type)
    elif spec.port_type == "labels":
        header.set_intent("label")

    length, scale = nearest_of(grid.unit, _LENGTHS)
    time, rate = nearest_of(grid.time_unit, _TIMES)
    header.set_xyzt_units(_LENGTHS.get(length or ""), _TIMES.get(time or ""))
    affine = _LPS_TO_RAS @ grid.affine
    affine[:3] *= scale
    header.set_sform(affine + 0.0, "scanner")
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    if np.allclose(axes.T @ axes, np.eye(3), atol=1e-4):
        header.set_qform(affine, "scanner")
    header["pixdim"][1:5] = [*(scale * step for step in grid.spacing[::-1]), rate * grid.time_step]
    header["toffset"] = rate * grid.time_origin
    return header
