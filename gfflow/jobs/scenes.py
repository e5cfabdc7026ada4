"""The positions, wells, fields and scenes of a file, as inputs of their own for a batch."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase

from gfflow.errors import GfflowError, InputError
from gfflow.io.opening import ReadOptions
from gfflow.io.readers.dispatch import find, may_hold_scenes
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
        elif pattern or options.series:
            found.append(item)
        else:
            found += _scenes(path) or [item]
    return list(dict.fromkeys(found))


def _scenes(path: str) -> list[Scene]:
    with suppress(OSError):
        if may_hold_scenes(path) and (error := _several(path)) and error.are_scenes:
            return [Scene(f"{path}::{key}") for key in error.choices]
    return []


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
