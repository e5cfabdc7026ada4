"""The errors that all readers raise: a damaged file, and a choice that is not made."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import MappingProxyType
from typing import Any

from gfflow.errors import GfflowError, InputError

LISTED = 60


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name}: is truncated or corrupt ({cause}). Copy or export it again.")


@contextmanager
def blamed(name: str, *, quote: bool = True) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an InputError that names the file.

    Without `quote` the library's words are left out, as they may cite the header.
    """
    try:
        yield
    except (GfflowError, MemoryError):
        raise
    except FileNotFoundError as error:
        missing = error.filename if error.filename not in (None, name) and quote else None
        cause = f"needs {missing}, which is missing" if missing else "no such file or folder"
        raise InputError(f"{name}: {cause}. Check the path.") from None
    except PermissionError:
        raise InputError(f"{name}: permission denied. Check your right to read it.") from None
    except BlockingIOError:
        raise InputError(f"{name}: is locked by a program that writes it. Close it.") from None
    except Exception as error:
        words = " ".join(str(error).split())[:200].rstrip(".") if quote else ""
        words = f"{words} is unknown or missing" if words and type(error) is KeyError else words
        raise damaged(name, words or type(error).__name__) from None


class SeveralImages(InputError):
    """An input of which one image must be chosen. `choices` describes each, by its ID."""

    choices: Mapping[str, str] = MappingProxyType({})
    are_scenes = False
    """Whether they are stage positions, wells, fields or scenes, which are analysed alike."""


def choose(
    name: str, what: str, choices: Mapping[str, str], wanted: str | None, are_scenes: bool = False
) -> str:
    """The `wanted` one of `choices`, or the only one. Their values describe them."""
    if wanted in choices or (wanted is None and len(choices) == 1):
        return wanted or next(iter(choices))
    if not choices:
        raise InputError(f"{name}: holds no image. Check the path.")
    problem = f"holds {len(choices)}" if wanted is None else "has no such ID among its"
    lines = listing(choices)[:LISTED] + ["  … (`gfflow info` lists all)"] * (len(choices) > LISTED)
    first = f"{name}: {problem} {what}. Choose one with --series ID, or as PATH::ID."
    error = SeveralImages("\n".join([first, *lines]))
    error.choices, error.are_scenes = dict(choices), are_scenes
    raise error


def listing(choices: Mapping[str, str]) -> list[str]:
    width = max(map(len, choices))
    return [f"  {key:{width}}  {text}".rstrip() for key, text in choices.items()]


def choose_scene(
    path: str, what: str, scenes: Mapping[int, tuple[str, str]], wanted: str | None
) -> int:
    """The number of a scene. `scenes` has the name and the size of each; its name serves as ID."""
    choices = {str(k): f"{size}  {name}" for k, (name, size) in scenes.items()}
    named = [k for k, (name, _) in scenes.items() if name == wanted]
    if wanted not in choices and len(named) == 1:
        return named[0]
    return int(choose(path, what, choices, wanted, are_scenes=True))


def library(module: str, path: str, extra: str) -> Any:
    """A module that only an extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{path}: needs {module} ({error}). Install it: pip install "gfflow[{extra}]"'
        ) from None


def size_text(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))
