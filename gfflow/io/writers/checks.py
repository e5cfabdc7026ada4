"""What is refused before anything is written, so that nothing is lost."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import combinations

from gfflow.core.paths import is_desktop_file
from gfflow.core.sizes import format_bytes
from gfflow.core.spec import Spec
from gfflow.errors import InputError
from gfflow.io.files.folder import ZARR_ROOTS, Folder
from gfflow.io.writers.formats import OME_ZARR, OutputFormat
from gfflow.io.writers.staging import UNFINISHED, Staging, split


@dataclass(frozen=True)
class Target:
    """One file or store."""

    shown: str
    place: Folder
    """With links followed."""
    format: OutputFormat
    members: dict[str, str]
    """The outputs that go there, by their name inside it."""
    is_added: bool = False
    """They are added to whatever else the file holds."""

    def exists(self) -> bool:
        return self.place.exists()


def resolved(path: str) -> Folder:
    place = Folder.at(path)
    return Folder(os.path.realpath(place.url)) if place.is_local else place


def _is_within(inner: str, outer: str) -> bool:
    inner, outer = (os.path.normcase(path).replace(os.sep, "/") + "/" for path in (inner, outer))
    return inner.startswith(outer)


def are_nested(a: str, b: str) -> bool:
    """Whether two paths are the same, or one lies inside the other."""
    return _is_within(a, b) or _is_within(b, a)


def check_content(target: Target, specs: Mapping[str, Spec]) -> None:
    if target.format is OME_ZARR and not any(specs[n].is_array for n in target.members.values()):
        raise InputError(f"{target.shown}: OME-Zarr needs an image. Write to a plain .zarr.")
    for name in target.members.values():
        if refusal := target.format.refusal(specs[name]):
            raise InputError(f'{target.shown}: cannot hold "{name}": {refusal}')
        is_named = target.format.holds_many and not target.is_added
        if is_named and (not name or set(name) & set("/\\") or name.startswith((".", "__"))):
            raise InputError(f'{target.shown}: "{name}" cannot name an array there. Rename it.')


def check_apart(targets: Sequence[Target], inputs: Iterable[str]) -> None:
    """No output may touch an input or another output."""
    for a, b in combinations(targets, 2):
        if are_nested(a.place.canonical(), b.place.canonical()):
            raise InputError(
                f"{b.shown}: two outputs would be written there ({a.shown} is the other). Give "
                "each its own path, or write all to one .zarr."
            )
    for given in inputs:
        place = Folder.at(re.sub(r"::(?!.*://).*", "", given))
        spellings = {place.url, resolved(place.url).url if place.is_local else place.canonical()}
        for target in targets:
            output = target.place.url if target.place.is_local else target.place.canonical()
            if relation := _relation(output, spellings):
                # The input is not named, since its files' names may hold a patient's.
                raise InputError(f"{target.shown}: {relation} an input. Write to another path.")


def _relation(output: str, spellings: set[str]) -> str | None:
    for path in spellings:
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            return "is"
        if _is_within(path, output):
            return "is" if path == output else "contains"
        if _is_within(output, path):
            return "lies inside"
    return None


def check_writable(target: Target) -> None:
    """Also clears what a killed run left there."""
    place = target.place
    if place.url.startswith(("http:", "https:")):
        raise InputError(f"{target.shown}: cannot write over HTTP. Give a path or an s3:// URL.")
    if place.is_local and not os.path.isdir(split(place)[0].url):
        raise InputError(
            f"{target.shown}: its folder does not exist. Create it, or give another path."
        )
    try:
        with closing(Staging.of(place)) as staging:
            staging.clear_leftovers()
            staging.open()
    except InputError:
        raise
    except Exception as error:  # each remote file system has errors of its own
        what = "folder's permissions" if place.is_local else "bucket and your credentials"
        cause = getattr(error, "cause", None) or getattr(error, "strerror", None) or error
        raise InputError(
            f"{target.shown}: cannot write there ({cause}). Check the {what}, or give another path."
        ) from None


def check_free(target: Target, overwrite: bool) -> None:
    """Refuse to replace what is there, unless that is asked for and it is the like of an output."""
    if not target.exists():
        return
    # On object storage one name may be that of an object and of a folder.
    place = target.place
    names = {name for name in place.names() if not is_desktop_file(name)}
    if names or (os.path.isdir(place.url) if place.is_local else not place.is_file()):
        if target.format.is_store and (not names or UNFINISHED in names):
            return
        if not (target.format.is_store and names & set(ZARR_ROOTS)):
            what = " and no Zarr store" if target.format.is_store else ""
            raise InputError(
                f"{target.shown}: is a folder{what}, which is never replaced. Give another path."
            )
    if target.is_added:
        taken = target.format.module.taken(place, target.members, target.shown)
        if taken and not overwrite:
            raise _exists(f"{target.shown}::{taken[0]}")
    elif not overwrite:
        raise _exists(target.shown)


def _exists(shown: str) -> InputError:
    return InputError(
        f"{shown}: exists. Give --overwrite (overwrite=True in Python) to replace it, or another "
        "path."
    )


def check_disk(targets: Sequence[Target], specs: Mapping[str, Spec]) -> None:
    needed: Counter[int] = Counter()
    for target in targets:
        folder = split(target.place)[0]
        if (free := folder.free_bytes()) is None:
            continue
        disk = os.stat(folder.url).st_dev
        needed[disk] += sum(target.format.least_bytes(specs[n]) for n in target.members.values())
        if target.is_added and target.exists():
            needed[disk] += os.path.getsize(target.place.url)
        if needed[disk] > free:
            raise InputError(
                f"{target.shown}: the outputs need at least {format_bytes(needed[disk])} of that "
                f"disk, but only {format_bytes(free)} is free. Free some, or give another path."
            )
