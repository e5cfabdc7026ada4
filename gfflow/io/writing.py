"""Writing a run's results where the user asked: all of them, or none."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gfflow.core.spec import Spec
from gfflow.errors import InputError, RunError
from gfflow.io.files.folder import Folder
from gfflow.io.source import Source, Values
from gfflow.io.writers import checks
from gfflow.io.writers.checks import Target
from gfflow.io.writers.formats import HDF5, OutputFormat, format_of
from gfflow.io.writers.job import WriteContext as WriteContext
from gfflow.io.writers.job import WriteJob
from gfflow.io.writers.staging import Staging


@dataclass(frozen=True)
class Destination:
    """One `-o`: a path, and the output that goes there (None if the user named none)."""

    path: str
    name: str | None = None
    among: tuple[str, ...] = ()
    """If not empty, a path with no name takes only these outputs."""


def _parts(path: str) -> tuple[str, OutputFormat, str]:
    """The file, its format and the dataset of "file.h5::dataset"."""
    file, separator, member = path.partition("::")
    if not separator:
        return path, format_of(path), ""
    if not file.lower().endswith(HDF5.suffixes) or not member.strip("/"):
        raise InputError(f'{path}: "::" belongs in FILE.h5::DATASET. Write that, or a plain path.')
    return file, HDF5, member.strip("/")


def outputs_for(destination: Destination, outputs: Sequence[str]) -> list[str]:
    """Which of a graph's outputs go to `destination`."""
    _, format, member = _parts(destination.path)
    if destination.name:
        return [destination.name]
    names = [name for name in outputs if name in (destination.among or outputs)]
    return names if format.holds_many and not member else names[:1]


def port_types_for(path: str) -> tuple[str, ...]:
    """The port types that can be written to `path`."""
    return _parts(path)[1].port_types


def folder_of(path: str) -> str:
    """The folder or URL in which a destination is written."""
    return os.path.dirname(checks.resolved(_parts(path)[0]).url)


def _targets(destinations: Sequence[Destination], outputs: Sequence[str]) -> list[Target]:
    """One for each destination, but that datasets of one HDF5 file share theirs."""
    targets: list[Target] = []
    for destination in destinations:
        file, format, member = _parts(destination.path)
        members = {member or name: name for name in outputs_for(destination, outputs)}
        target = Target(file, checks.resolved(file), format, members, is_added=bool(member))
        same = next((t for t in targets if member and t.is_added and t.place == target.place), None)
        if same and not any(checks.are_nested(member, other) for other in same.members):
            same.members.update(members)
        else:
            targets.append(target)
    return targets


def check(
    destinations: Sequence[Destination],
    specs: Mapping[str, Spec],
    sources: Iterable[Source],
    overwrite: bool,
) -> None:
    """Refuse, before anything is computed, all that could not be written."""
    if not (targets := _targets(destinations, list(specs))):
        return
    checks.check_apart(targets, [path for source in sources for path in source.paths])
    for target in targets:
        checks.check_content(target, specs)
        checks.check_writable(target)
        checks.check_free(target, overwrite)
    checks.check_disk(targets, specs)


def write(
    destinations: Sequence[Destination],
    results: Mapping[str, Source | Values],
    context: WriteContext,
    confirm: Callable[[], None] = lambda: None,
) -> None:
    """Write all destinations. All move into place at the end, unless `confirm` raises."""
    targets = _targets(destinations, list(results))
    stagings = [Staging.of(target.place) for target in targets]
    versions = [_version(target) for target in targets]
    notices = []
    with ExitStack() as stack:
        for target, staging in zip(targets, stagings, strict=True):
            stack.callback(staging.close)
            staging.open()
            notices += _draft(target, staging, results, context)
            staging.sync()
        for target, version in zip(targets, versions, strict=True):
            checks.check_free(target, context.overwrite)  # a long run gives time for it to appear
            if _version(target) != version:
                raise RunError(f"{target.shown}: was changed while it was added to. Run again.")
        confirm()
        _commit(stagings)
    for notice in notices:
        context.notify(notice)


def _version(target: Target) -> Any:
    """What tells whether another program has written to a file that is being added to."""
    if not (target.is_added and target.exists()):
        return None
    if not target.place.is_local:
        return target.place.remote.version()
    stat = os.stat(target.place.url)
    return stat.st_ino, stat.st_size, stat.st_mtime_ns


def _commit(stagings: Sequence[Staging]) -> None:
    with ExitStack() as undoing:
        # Object storage goes last, since what is replaced there cannot be brought back.
        for staging in sorted(stagings, key=lambda staging: not staging.place.is_local):
            undoing.callback(staging.undo)
            staging.commit()
        undoing.pop_all()


def _draft(
    target: Target, staging: Staging, results: Mapping[str, Source | Values], context: WriteContext
) -> list[str]:
    """Write one target under its temporary name. Gives the notices."""
    members = {member: results[name] for member, name in target.members.items()}
    base = target.place.url if target.is_added and target.exists() else None
    job = WriteJob(target.shown, staging.draft.url, staging.folder.url, members, context, base)
    format = target.format
    if staging.place.is_local or (format.is_store and not format.module.needs_scratch(job)):
        format.module.write(job)
        return job.notices
    alone = replace(job, context=replace(context, map=_in_turn, notify=print))
    return list(job.once(partial(_write_by_upload, format, alone)))


def _in_turn(function: Callable[[Any], Any], items: Iterable[Any], *_: Any) -> list[Any]:
    return [function(item) for item in items]


def _write_by_upload(format: OutputFormat, job: WriteJob) -> list[str]:
    """All in one task, since a worker's own disk is the only one that it can count on."""
    with tempfile.TemporaryDirectory(prefix="gfflow-") as scratch:
        path = job.path if format.is_store else os.path.join(scratch, os.path.basename(job.path))
        local = replace(job, path=path, scratch=scratch, notices=[])
        format.module.write(local)
        if not format.is_store:
            Folder(job.path).remote.upload(path, _part(path))
        return local.notices


def _part(path: str) -> int:
    """S3 takes an object in at most 10,000 parts."""
    return max(2**23, os.path.getsize(path) // 9000)
