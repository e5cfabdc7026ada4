"""The paths of a batch: which inputs there are, and where the results of each go."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath

from gfflow.core.paths import is_url, local_path, matching
from gfflow.errors import InputError, nearest
from gfflow.jobs.scenes import Scene
from gfflow.jobs.side_files import canonical

_SUFFIX = re.compile(
    r"(?<=.)(\.ome)?(\.zarr(?=\.zip$))?\.[a-z][a-z0-9]{0,5}(\.gz|\.bz2)?$", re.IGNORECASE
)


def expand(texts: Iterable[str]) -> list[str]:
    """The inputs, each once. Every match of a glob is one of its own, in natural order."""
    found: dict[tuple[str, str], str] = {}
    for text in texts:
        path, colons, inner = text.partition("::")
        matches = [path]
        if re.search(r"[*?[]", path) and not (is_url(path) or os.path.exists(local_path(path))):
            is_uri = path.startswith(("file:", "local://"))
            names = matching(local_path(path) if is_uri else os.path.expanduser(path))
            matches = sorted(names, key=_natural)
            if not matches:
                raise InputError(f"{text}: matches no file. Check the pattern and the folder.")
        for match in matches:
            # Links of two names to one file are two inputs, as they have two outputs.
            key = match if is_url(match) else local_path(match)
            found.setdefault((key, inner), match + colons + inner)
    return list(found.values())


def _natural(text: str) -> list[str | int]:
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", text))]


def fill(pattern: str, item: str) -> str:
    """`pattern` with the input's {name}, less its suffix, and the name of its {parent} folder.

    {series} is the ID after "::". Where a pattern lacks it, that of a `Scene` ends the {name}.
    """
    path, _, series = item.removeprefix("sample:").partition("::")
    place = PurePath(path if is_url(path) else local_path(path))
    fields = {"name": _SUFFIX.sub("", place.name), "parent": place.parent.name}
    fields["series"] = re.sub(r"[^\w-]+", "_", series)
    if isinstance(item, Scene) and "{series}" not in pattern:
        fields["name"] += f"_{fields['series']}"

    def value(match: re.Match[str]) -> str:
        if match[1] not in fields:
            hint = nearest(match[1], fields)
            raise InputError(f"{pattern}: there is no field {match[0]}. {hint}")
        return fields[match[1]]

    return re.sub(r"\{(\w*)\}", value, pattern)


def check_distinct(written: Mapping[str, Sequence[str]], read: Iterable[str]) -> None:
    """Refuse two results at one place, or one in or over an input. `written` is by input."""
    inputs = {canonical(path): path for path in read}
    holders = {folder: path for place, path in inputs.items() for folder in _folders(place)}
    owners: dict[str, str] = {}
    for item, paths in written.items():
        for path in paths:
            place = canonical(path)
            if place in owners:
                both = item if owners[place] == item else f"both {owners[place]} and {item}"
                raise InputError(
                    f"{path}: would be written twice, for {both}. Tell the paths apart with "
                    "{name} and {parent}, as in -o 'out/{parent}-{name}.tif'."
                )
            if victim := inputs.get(place) or holders.get(place):
                raise InputError(
                    f"{path}: would replace the input {victim}. Write to another folder, or "
                    "leave earlier results out of the inputs."
                )
            if holder := next((inputs[f] for f in _folders(place) if f in inputs), None):
                raise InputError(
                    f"{path}: lies inside the input {holder}. Write to another folder."
                )
            if "::" in path:
                raise InputError(f'{path}: a batch writes whole files. Leave out the "::…".')
            owners[place] = item


def _folders(place: str) -> list[str]:
    return [place[: match.start()] for match in re.finditer("/", place)]
