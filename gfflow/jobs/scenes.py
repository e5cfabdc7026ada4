"""The positions, wells, fields and scenes of a file, as inputs of their own for a batch."""

import os
import re
import warnings
from collections.abc import Iterable
from fnmatch import fnmatchcase

from gfflow.errors import GfflowError, InputError
from gfflow.io.folder import ZARR_ROOTS, is_url
from gfflow.io.opening import ReadOptions
from gfflow.io.readers.dispatch import find
from gfflow.io.readers.errors import SeveralImages


class Scene(str):
    """PATH::ID, where the batch has found the ID. The ID then belongs to the input's {name}."""


def with_scenes(items: Iterable[str], options: ReadOptions) -> list[str]:
    """`items`, with a file of several scenes, or an ID that is a glob, replaced by its images."""
    found: list[str] = []
    for item in items:
        path, _, pattern = item.partition("::")
        if re.search(r"[*?]", pattern):
            found += _matching(path, pattern)
        elif not (pattern or options.series) and _is_one_file(path) and (error := _several(path)):
            found += (
                [Scene(f"{path}::{key}") for key in error.choices] if error.are_scenes else [item]
            )
        else:
            found.append(item)
    return list(dict.fromkeys(found))


def _is_one_file(path: str) -> bool:
    """A folder of slices has no scenes, and is slow to open."""
    is_store = is_url(path) or any(os.path.isfile(os.path.join(path, n)) for n in ZARR_ROOTS)
    return is_store or os.path.isfile(path)


def _several(path: str) -> SeveralImages | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            find(path, ReadOptions())
    except SeveralImages as error:
        return error
    except (GfflowError, OSError):
        pass  # it fails again when its turn comes, and is reported then
    return None


def _matching(path: str, pattern: str) -> list[str]:
    if not (error := _several(path)):
        return [path if pattern == "*" else f"{path}::{pattern}"]
    if keys := [key for key in error.choices if fnmatchcase(key, pattern)]:
        return [Scene(f"{path}::{key}") for key in keys]
    raise InputError(f"{path}::{pattern}: matches no image. `gfflow info {path}` lists them.")
