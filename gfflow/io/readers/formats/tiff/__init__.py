"""TIFF in its variants: series, metadata and pages."""
