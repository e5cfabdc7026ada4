"""The keyword arguments that the functions of the Python interface share."""

import inspect
import os
import reprlib
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, TypeVar, get_args

from gfflow.core.paths import PathLike
from gfflow.errors import InputError, nearest

if TYPE_CHECKING:
    from gfflow.io.opening import ReadOptions
    from gfflow.run.settings import Settings


Function = TypeVar("Function", bound=Callable[..., Any])


class ReadKeywords(TypedDict, total=False):
    """What overrides, or chooses among, an input's metadata."""

    axes: Annotated[str | None, 'The order of its axes, such as "zyx" or "yxc".']
    spacing: Annotated[
        Sequence[float | str] | str | None,
        'The spacing, in the order z, y, x: (2, 0.5, 0.5), or with a unit "2,0.5,0.5um".',
    ]
    channel: Annotated[
        int | str | Sequence[int | str] | Mapping[str, Any] | None,
        "The channel to read, by name or by index from 0; or a list of them. With a dict by "
        'input, as in {"nuclei": 0, "cells": 1}, one file feeds several inputs.',
    ]
    region: Annotated[
        str | Mapping[str, Any] | None,
        'The part to read, in voxels: "z=10:40,y=0:512", or {"z": (10, 40)}.',
    ]
    series: Annotated[str | None, "The series to read, where a file or folder has several."]
    nan: Annotated[
        float | None, "The value that replaces NaN and infinity. Without it they are refused."
    ]
    uneven: Annotated[
        str | None, 'For uneven or tilted DICOM slices: "accept" (default), "resample" or "refuse".'
    ]


class RunKeywords(ReadKeywords, total=False):
    """How to run. Beyond the reading and `align`, none of it changes a result."""

    align: Annotated[
        str | None,
        'How the inputs of a node are paired: "physical" (default), by place, or "index".',
    ]
    memory: Annotated[
        int | str | None,
        'The budget of each process, such as "2GB". Arrays that the caller holds come on top.',
    ]
    chunks: Annotated[
        int | Sequence[int] | None, "The shape of a block. By default the planner chooses it."
    ]
    workers: Annotated[
        int | None, 'The number of threads, or with `scheduler="local"` of processes.'
    ]
    scheduler: Annotated[
        Any,
        '"threads", "local", an address, a Client or an executor of `concurrent.futures`. By '
        "default, the active Client or threads.",
    ]
    cache: Annotated[
        PathLike | bool | None,
        "A folder or URL; True for the user's cache folder; None for no cache.",
    ]
    cache_size: Annotated[int | str | None, "The size to which the cache is pruned."]
    scratch: Annotated[
        PathLike | None, "With no cache, where results go that do not fit in memory."
    ]
    fuse: Annotated[
        bool, "False stores the result of every step, which is slow and serves to test ops."
    ]
    progress: Annotated[
        bool | None, "Whether to show progress. By default only Jupyter does, for a long run."
    ]


_DEFAULTS = {"cache": True, "fuse": True}
"""Those of the other options are None."""
_FLAGS = {"set": "params={…}", "output": "to=PATH in Graph.run", "no_cache": "cache=None"}
"""The flags that have another name in Python."""


def split(
    how: Mapping[str, Any], allowed: Any = RunKeywords, params: Collection[str] = ()
) -> tuple["ReadOptions", "Settings"]:
    """`params` are those of the graph, which callers may take for keywords."""
    from gfflow.io.opening import ReadOptions
    from gfflow.run.settings import Settings

    for name in how:
        if name not in allowed.__annotations__:
            meant = f'params={{"{name}": …}}' if name in params else _FLAGS.get(name)
            hint = f"Write {meant}." if meant else nearest(name, allowed.__annotations__)
            raise InputError(f'Unknown argument "{name}". {hint}')
    reading = {field.name for field in fields(ReadOptions)}
    return (
        ReadOptions(**{name: value for name, value in how.items() if name in reading}),
        Settings(**{name: value for name, value in how.items() if name not in reading}),
    )


def shows_options(function: Function) -> Function:
    """Write the options that `**how` takes into the signature and docstring that `help` shows.

    Editors and type checkers get them from the annotation itself.
    """
    signature = inspect.signature(function)
    *arguments, how = signature.parameters.values()
    [options] = get_args(how.annotation)
    lines = []
    for name, hint in options.__annotations__.items():
        annotation, text = get_args(hint)
        default = _DEFAULTS.get(name)
        arguments.append(
            inspect.Parameter(name, how.KEYWORD_ONLY, default=default, annotation=annotation)
        )
        lines += [name, *(f"    {line}" for line in textwrap.wrap(text, 88))]
    vars(function)["__signature__"] = signature.replace(parameters=arguments)
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options", "-------", *lines])
    return function


def check_argument_types(**arguments: Any) -> None:
    """Refuse an argument of `Graph`'s methods that is of the wrong kind. None is always right."""
    for name, value in arguments.items():
        is_right, wanted = _ARGUMENT_TYPES[name]
        if value is not None and not is_right(value):
            raise InputError(f"{name}: needs {wanted}, not {reprlib.repr(value)}.")


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _are_paths(value: Any) -> bool:
    return all(map(_is_path, value.values() if isinstance(value, Mapping) else [value]))


def _are_names(value: Any) -> bool:
    is_list = isinstance(value, Collection) and not isinstance(value, Mapping)
    return is_list and all(isinstance(name, str) for name in value)


_ARGUMENT_TYPES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "params": (lambda value: isinstance(value, Mapping), 'a dict, such as {"sigma": 2}'),
    "vary": (lambda value: isinstance(value, Mapping), 'a dict, such as {"sigma": [1, 2]}'),
    "outputs": (_are_names, "a name or a list of names (paths go in to=)"),
    **dict.fromkeys(("to", "sheet"), (_are_paths, "a path, or a dict of paths by output")),
    **dict.fromkeys(("record", "report"), (_is_path, "a path")),
}
