"""Opening an HDF5 file for reading, also on a file system that has no locks."""

import errno
from typing import Any

import h5py

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)  # the last is Cray's


def open_hdf5(where: Any) -> h5py.File:
    """Where there are locks, a file that another program is writing is refused."""
    try:
        return h5py.File(where, "r")
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return h5py.File(where, "r", locking=False)
