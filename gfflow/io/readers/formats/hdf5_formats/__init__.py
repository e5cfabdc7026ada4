"""The formats that are built on HDF5: Imaris, BigDataViewer and MINC 2."""
