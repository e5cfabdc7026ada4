"""DICOM: series, frame headers, geometry and pixel data."""
