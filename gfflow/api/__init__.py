"""The Python interface: graphs, files, and building graphs by calling ops on placeholders."""

from gfflow._moved import with_old_names

__getattr__ = with_old_names(__name__)
