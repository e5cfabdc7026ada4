"""The errors and warnings that users see. Each message names a place, a cause and a remedy."""

import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class GfflowError(Exception):
    """The base of every error that gfflow raises on purpose."""


class InputError(GfflowError, ValueError):
    """A bad graph, argument or input. The command line exits with 2."""


class GraphError(InputError):
    """All that is wrong with a graph, one problem a line."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(GfflowError, RuntimeError):
    """A run that failed though its graph and inputs were sound. The command line exits with 1."""


class GfflowWarning(UserWarning):
    """The class of every warning that gfflow gives."""


def warn(message: str, stacklevel: int = 1) -> None:
    warnings.warn(message, GfflowWarning, stacklevel=stacklevel + 1)


def nearest(name: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """A sentence that offers the one of `choices` that is near, else `otherwise`, else the list."""
    names = list(choices)
    if close := closest(name, names):
        return f'Did you mean "{close}"?'
    if otherwise:
        return otherwise
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:12])}{', …' if len(names) > 12 else '.'}"


def closest(name: str, choices: Iterable[str]) -> str | None:
    """The choice that `name` is a misspelling of, the start of, or a word of; if there is one."""
    name, by_lower = name[:100].lower(), {choice.lower(): choice for choice in choices}
    close = get_close_matches(name, by_lower, n=1, cutoff=0.75)
    if not close and len(name) >= 3:
        close = [c for c in by_lower if c.startswith(name) or name in re.split(r"[\W_]", c)]
    return by_lower[min(close, key=len)] if close else None
