"""An op's code hash: a hash of its function and of all that the function uses.

Comments and line numbers do not count. What the hash cannot account for in full is a doubt, and
the results of an op with a doubt are never reused.
"""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from gfflow.core.digest import digest
from gfflow.errors import GfflowWarning
from gfflow.node.hashing import jit, libraries, outside
from gfflow.node.hashing.code_walk import Findings, Memo, Walk
from gfflow.node.op import Op
from gfflow.node.registry import is_standard


@dataclass(frozen=True)
class Account:
    """All that decides what some code gives."""

    code: str
    """Of the code and its data, and of the files and environment variables that it reads."""
    versions: str
    """Of the versions of Python, gfflow and the libraries that the code uses."""
    doubts: tuple[str, ...]


class Accountant:
    """Gives accounts at one moment, such as the planning of a run. It looks at each thing once.

    It also has kernels compiled again, and memos emptied, that are older than an edit. They would
    put the results of the old code under the key of the new.
    """

    def __init__(self, names_standard: bool = False) -> None:
        self.names_standard = names_standard
        self._walks: dict[int, tuple[Any, Walk, str]] = {}
        self._versions: dict[frozenset[str], str] = {}
        self._files: dict[tuple[Any, bool], str | None] = {}

    def walk(self, item: Any) -> tuple[Walk, str]:
        """The walk from `item`, and a digest of the versions behind it."""
        if id(item) not in self._walks:
            if is_fixed(item) and not self.names_standard:
                walk = _standard_walk(item)
            else:
                walk = Walk(item, names_standard=self.names_standard)
            refresh(walk.found)
            if (packages := frozenset(walk.found.packages)) not in self._versions:
                self._versions[packages] = digest(libraries.versions(packages))
            self._walks[id(item)] = item, walk, self._versions[packages]
        return self._walks[id(item)][1:]

    def account(self, item: Any, params: Mapping[str, Any] | None = None) -> Account:
        """Of an op that is called with `params`, or of any other object."""
        walk, versions = self.walk(item)
        found, params = walk.found, params or {}
        read = [*found.reads.files.items()]
        given = [(params.get(name, ""), doubt) for name, doubt in found.reads.params.items()]
        read += [(path, doubt) for path, doubt in given if path is not None]
        contents = [self._content(path, folders=True) for path, _ in read]
        unread = [doubt for (_, doubt), content in zip(read, contents, strict=True) if not content]
        if not found.writes_files:  # a library may read any file whose name it is given
            named = [params[name] for name in sorted(params) if outside.may_be_file(params[name])]
            contents += [self._content(path, False) for path in [*sorted(found.mentioned), *named]]
        if found.keepers:
            _forget_older_files(found.keepers, [content for content in contents if content])
        variables = [(name, os.environ.get(name)) for name in sorted(found.variables)]
        doubts = tuple(dict.fromkeys([*found.doubts, *unread]))
        return Account(digest(walk.digest, contents, variables), versions, doubts)

    def _content(self, path: Any, folders: bool) -> str | None:
        if not isinstance(path, str | os.PathLike):
            return None
        if (path, folders) not in self._files:
            self._files[path, folders] = outside.content_of(path, folders=folders)
        return self._files[path, folders]


def fingerprint(item: Any) -> str:
    """A digest of any object, with the code, the data and the files behind it."""
    return Accountant().account(item).code


def code_hash(item: Any) -> str:
    """A digest that is the same wherever the code and the constants behind `item` are.

    It leaves out what differs between a cluster's workers: versions, files, and the state that the
    code itself writes, such as a model that it has loaded.
    """
    if is_fixed(item):
        return _standard_walk(item).digest
    walk = Walk(item)
    refresh(walk.found)
    return Walk(item, frozenset(walk.found.written)).digest if walk.found.written else walk.digest


def imported_by(op: Op) -> set[tuple[str, str]]:
    """The module and the name of all that `op` takes from the user's files."""
    if is_standard(op):
        return set()
    found = Walk(op).found
    return {(module, name) for module, name in found.imported if name not in found.written}


def refresh(found: Findings) -> None:
    """Drop what older code has left in kernels and memos. Where that cannot be done, doubt."""
    jit.refresh([each for each in found.keepers if type(each) is not Memo])
    for memo in (each for each in found.keepers if type(each) is Memo):
        if _has_moved(memo, "code", Walk(memo).digest, at_first=True):
            memo.cache_clear()
    for item in found.frozen:
        name, walk = getattr(item, "__name__", "a stencil"), Walk(item)
        if not walk.found.has_own_values:
            continue
        found.doubts[f"Numba has compiled outer variables into {name}, and does not say when"] = (
            None
        )
        if _first_digests.setdefault(id(item), (item, walk.digest))[1] != walk.digest:
            warnings.warn(
                f"Something that {name} uses has changed, but Numba keeps what it compiled "
                "before. Run its definition again.",
                GfflowWarning,
                stacklevel=2,
            )


_first_digests: dict[int, tuple[Any, str]] = {}
"""By id. Holding the object keeps its id from being used again."""


def _forget_older_files(keepers: list[Any], contents: list[str]) -> None:
    """A memoised function may hold a model that it has read from a file that has changed since."""
    for memo in (each for each in keepers if type(each) is Memo and contents):
        if _has_moved(memo, "files", digest(contents), at_first=False):
            memo.cache_clear()


def _has_moved(memo: Any, what: str, digest: str, at_first: bool) -> bool:
    before = vars(memo).get(f"_gfflow_{what}")
    vars(memo)[f"_gfflow_{what}"] = digest
    return at_first if before is None else before != digest


def is_fixed(item: Any) -> bool:
    """Whether it is a standard op or one of the planner's, which nobody edits in a process."""
    if not isinstance(item, Op):
        return False
    is_builtin = libraries.package_of(item.__module__) == "gfflow" and libraries.name_of(item)
    return is_standard(item) or bool(is_builtin)


@cache
def _standard_walk(op: Op) -> Walk:
    walk = Walk(op)
    walk.found.mentioned.clear()  # docstrings and messages, but never a file that the op reads
    return walk
