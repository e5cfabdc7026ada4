"""NIfTI-1, or NIfTI-2 where an axis is too long for it. The axes are x, y, z, t, then the rest."""

import io
from math import prod
from typing import Any

import nibabel
import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.core.units import nearest_of
from gfflow.io import spec_text
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import is_colour, is_flat, stored_dtype
from gfflow.io.writers.parallel_gzip import write_gzip
from gfflow.io.writers.voxel_stream import VoxelStream, write_raw

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_LENGTHS = {"m": "meter", "mm": "mm", "um": "micron"}
_TIMES = {"s": "sec", "ms": "msec", "us": "usec", "Hz": "hz", "ppm": "ppm", "rad/s": "rads"}
_LONGEST_IN_NIFTI_1 = 32767


def write(job: WriteJob) -> None:
    spec = job.source.spec
    order = ["component", "component2", "t", "z", "y", "x"]
    order.insert(len(order) if is_colour(spec) else 0, "c")
    stream = VoxelStream.of(job, job.source, order, stored_dtype(spec))
    header = _header(spec)
    if _is_sheared(spec.grid.affine):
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
    _set_forms(header, grid, scale)
    header["pixdim"][1:5] = [*(scale * step for step in grid.spacing[::-1]), rate * grid.time_step]
    header["toffset"] = rate * grid.time_origin
    return header


def _is_sheared(affine: np.ndarray) -> bool:
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return not np.allclose(axes.T @ axes, np.eye(3), atol=1e-4)


def _set_forms(header: Any, grid: Grid, scale: float) -> None:
    """The sform and the qform, in the spaces of the input if that was NIfTI."""
    sform_code, qform_code, *between = grid.nifti_space or (1, 1)
    if not (sform_code or qform_code) and (grid.direction or any(grid.origin)):
        sform_code = qform_code = 1  # without a code, the place that it has gained would be lost
    sform = _LPS_TO_RAS @ grid.affine
    qform = np.vstack([np.reshape(between, (3, 4)), [0, 0, 0, 1]]) @ sform if between else sform
    sform, qform = (np.diag([scale, scale, scale, 1]) @ form + 0.0 for form in (sform, qform))
    # A qform has no shear, and takes its steps from pixdim, which holds those of the sform.
    has_same_steps = np.allclose(*(np.linalg.norm(f[:3, :3], axis=0) for f in (sform, qform)))
    if _is_sheared(qform) or not has_same_steps:
        sform_code, qform_code = sform_code or qform_code, 0
    if sform_code:
        header.set_sform(sform, int(sform_code))
    if qform_code:
        header.set_qform(qform, int(qform_code))
