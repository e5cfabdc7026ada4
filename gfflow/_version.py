"""The version of gfflow."""

__version__ = "0.1.0"
