"""The type of a path or URL that a user gives."""

import os

PathLike = str | os.PathLike[str]
