"""NumPy's .npy, which keeps the voxels and nothing else."""

import io

from numpy.lib.format import write_array_header_1_0

from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.layout import sizes_of
from gfflow.io.writers.voxel_stream import VoxelStream, write_raw


def write(job: WriteJob) -> None:
    spec, header = job.source.spec, io.BytesIO()
    description = {"descr": spec.dtype.str, "fortran_order": False, "shape": spec.shape}
    write_array_header_1_0(header, description)
    write_raw(
        job, header.getvalue(), VoxelStream.of(job, job.source, list(sizes_of(spec)), spec.dtype)
    )
