"""How a run's ops reach other processes: in one file of the store, which each reads once.

Tasks then refer to the ops, and to the models that they hold, by number. A worker that joins late
needs no message. The file's name is its SHA-256, so whoever can write to the store cannot have
other code run.
"""

import hashlib
import io
import os
import pickle
import sys
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import cloudpickle

from gfflow.errors import InputError, RunError
from gfflow.io.files.folder import Folder, is_url
from gfflow.node.hashing.code_hash import code_hash, imported_by
from gfflow.node.op import Op
from gfflow.run.executors.protocol import Needs

PATHS_PER_FOLDER, MOST_PATHS = 4, 64
"""Of the paths that a worker must see."""


@dataclass(frozen=True)
class Parcel:
    store: Folder
    name: str
    paths: tuple[str, ...]
    """Some of those that a worker must see. They are not stored, as they may name patients."""
    code: tuple[tuple[str, str, str, bool], ...]
    """The module, name and code hash of each thing that it imports, and whether that is an op."""

    @classmethod
    def send(cls, needs: Needs) -> tuple["Parcel", list[Any]]:
        """Write the file. Also gives the objects in it, for `dumps`."""
        ops = list(dict.fromkeys(step.op for step in needs.steps))
        params = [value for step in needs.steps for value in step.params.values()]
        large = [each for each in params if not isinstance(each, int | float | str | None)]
        objects = [*ops, *large, *needs.dependencies, uuid.uuid4()]
        content = pickled(objects, ops)
        parcel = cls(needs.store(), _name_of(content), _some_of(needs.paths), _imported(ops))
        parcel.store.write(parcel.name, content)
        return parcel, objects

    def lacking(self) -> list[str]:
        """What this process lacks or cannot see."""
        errors = [] if self.is_there() else [f"cannot see {self.store.url}"]
        for module, name, expected, is_op in self.code:
            what = f'the op "{name}"' if is_op else f'"{name}"'
            try:
                if code_hash(getattr(import_module(module), name)) != expected:
                    errors.append(f"has another version of {what} of {module}")
            except (ImportError, AttributeError):
                errors.append(f"lacks {what} of {module}")
        # Only what they share: the names of a scan's files may be those of a patient.
        if unseen := [path for path in self.paths if not (is_url(path) or os.path.exists(path))]:
            errors.append(
                f"cannot see {'files in ' * (len(unseen) > 1)}{os.path.commonpath(unseen)}"
            )
        return errors

    def open(self) -> list[Any]:
        if _name_of(content := self.store.read(self.name) or b"") != self.name:
            raise RunError(f"{self.store.url}: the run's ops were removed or altered. Run again.")
        try:
            return list(pickle.loads(content))
        except Exception as error:  # a class may do anything as it is rebuilt
            raise InputError(f"A worker cannot load the ops: {error!r}") from error

    def is_there(self) -> bool:
        with suppress(Exception):  # whatever the file system raises for missing credentials
            return (self.store / self.name).exists()
        return False

    def remove(self) -> None:
        with suppress(Exception):  # it goes with the run's folder in any case
            (self.store / self.name).remove()


def _name_of(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}.ops"


def pickled(item: Any, ops: Iterable[Op]) -> bytes:
    """`item`, which holds `ops`. The error names the one that cannot be pickled."""
    try:
        return bytes(cloudpickle.dumps(item))
    except Exception as error:  # whatever a lock, an open file or a library's object raises
        culprit = next((f'The op "{op.name}"' for op in ops if not _can_pickle(op)), "A parameter")
        raise InputError(
            f"{culprit} cannot be sent to the workers: {error}. Make that object inside the op, "
            'or in a function marked @gfflow.once_per_worker; or give scheduler="threads".'
        ) from error


def _can_pickle(op: Op) -> bool:
    with suppress(Exception):
        return bool(cloudpickle.dumps(op))
    return False


def dumps(task: Any, objects: Sequence[Any]) -> bytes:
    """`task`, with a number in place of each of a parcel's `objects`."""
    numbers = {id(each): number for number, each in enumerate(objects)}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            return numbers.get(id(item))

    Pickler(file := io.BytesIO()).dump(task)
    return file.getvalue()


def loads(task: bytes, objects: Sequence[Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return objects[number]

    return Unpickler(io.BytesIO(task)).load()


def _some_of(paths: Sequence[str]) -> tuple[str, ...]:
    """A few of each folder. The last are the folders of the outputs."""
    folders: dict[str, list[str]] = {}
    for path in dict.fromkeys(paths):
        folders.setdefault(os.path.dirname(path), []).append(path)
    some = [path for inside in folders.values() for path in _ends(inside, PATHS_PER_FOLDER)]
    return tuple(_ends(some, MOST_PATHS))


def _ends(items: list[str], count: int) -> list[str]:
    return items if len(items) <= count else items[: count // 2] + items[-count // 2 :]


def _imported(ops: Iterable[Op]) -> tuple[tuple[str, str, str, bool], ...]:
    """All that workers import for themselves to run `ops`.

    An op from a notebook travels as code, but what it takes from the user's modules does not.
    """
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    places: set[tuple[str, str]] = set()
    for op in ops:
        places |= {(op.__module__, op.name)} if op.is_importable else imported_by(op)
    items = [
        ((module, name), vars(sys.modules[module])[name])
        for module, name in sorted(places)
        if not any(f"{module}.".startswith(f"{each}.") for each in by_value)
        if {name, "__file__"} <= vars(sys.modules.get(module, object)).keys()
    ]
    return tuple((*place, code_hash(item), isinstance(item, Op)) for place, item in items)
