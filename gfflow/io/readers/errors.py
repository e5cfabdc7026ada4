"""The errors that all readers raise: a damaged file, and a choice that is not made."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from gfflow.errors import GfflowError, InputError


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


def choose(name: str, what: str, choices: Mapping[str, str], wanted: str | None) -> str:
    """The `wanted` one of `choices`, or the only one. Their values describe them."""
    if wanted in choices or (wanted is None and len(choices) == 1):
        return wanted or next(iter(choices))
    if not choices:
        raise InputError(f"{name}: holds no image. Check the path.")
    width = max(map(len, choices))
    lines = [f"  {key:{width}}  {text}" for key, text in choices.items()]
    listing = "\n".join(lines[:60] + ["  …"] * (len(lines) > 60))
    problem = (
        f"holds {len(choices)} {what}" if wanted is None else f"has no such ID among its {what}"
    )
    raise InputError(f"{name}: {problem}. Choose one with --series ID, or as PATH::ID.\n{listing}")


def size_text(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))
