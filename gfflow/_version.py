"""The version of gfflow."""

__version__ = "0.2.0"
