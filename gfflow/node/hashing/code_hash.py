"""An op's code hash: a hash of its function and of all that the function uses.

Comments and line numbers do not count. Whatever the hash cannot account for in full is a reason
not to reuse the op's results.
"""

import inspect
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from types import NoneType
from typing import Any

import numpy as np

from gfflow.core.digest import digest
from gfflow.errors import warn
from gfflow.node import callables
from gfflow.node.hashing import bytecode, files, jit, libraries
from gfflow.node.hashing.code_walk import Findings, Walk
from gfflow.node.hashing.dependencies import Dependencies, NamedFile, hidden_value
from gfflow.node.op import Op
from gfflow.node.registry import is_standard


class Hasher:
    """Looks at code and files at one moment, such as the planning of a run, and at each once.

    It also has kernels compiled again, and memos emptied, that are older than an edit. They would
    put the results of the old code under the key of the new.
    """

    def __init__(self, names_standard: bool = False) -> None:
        self.names_standard = names_standard
        self._walks: dict[int, tuple[Any, Walk]] = {}
        self._versions = cache(lambda packages: digest(libraries.versions(packages)))
        self._file = cache(NamedFile.at)
        self._forget_other_files = cache(_forget_other_files)

    def walk(self, item: Any) -> Walk:
        if id(item) not in self._walks:
            if is_fixed(item) and not self.names_standard:
                walk = _standard_walk(item)
            else:
                walk = Walk(item, names_standard=self.names_standard)
            refresh(walk.found)
            self._walks[id(item)] = item, walk  # Holding the item keeps its id from being reused.
        return self._walks[id(item)][1]

    def code_of(self, op: Op) -> tuple[str, str]:
        """The code hash of a standard op, and a digest of the versions behind it."""
        walk = self.walk(op)
        return walk.digest, self._versions(frozenset(walk.found.packages))

    def dependencies(
        self, item: Any, params: Mapping[str, Any], vouched: Sequence[str] | None = None
    ) -> Dependencies:
        """Of an op or a function that is called with `params`. Their plain values are left out.

        `vouched` are the paths that `depends_on` gives.
        """
        name, is_own = getattr(item, "__name__", "a function"), not is_fixed(item)
        walks = [self.walk(each) for each in (item, *leaves(dict(params))) if not is_plain(each)]
        found = [walk.found for walk in walks]
        quiet = _quiet_params(item) if is_own else set()
        given = leaves({key: value for key, value in params.items() if key not in quiet})
        given = {os.fspath(each) for each in given if isinstance(each, str | os.PathLike)}
        texts = given.union(*(each.texts for each in found))
        packages = frozenset().union(*(each.packages for each in found))
        reasons: dict[str, str | None] = {reason: "" for each in found for reason in each.reasons}

        environment, variables, ignored = None, {}, set[str]()
        if any(each.reads_variables for each in found):
            variables = {t: os.environ.get(t) for t in sorted(texts) if t.isidentifier()}
            ignored = ignored.union(*(each.quiet_texts for each in found)) - texts
            environment = {key: hidden_value(key) for key in os.environ}

        folders = given.union(*(each.read_paths for each in found))
        may_be_path, named = files.may_be_path if is_own else files.looks_like_path, {}
        candidates = texts.union(folders, *(each.held_paths for each in found))
        for text in sorted(filter(may_be_path, candidates)):
            if text in texts or text in folders or os.path.exists(os.path.expanduser(text)):
                named[text] = self._file(text, files.MOST_FILES * (text in folders))

        if vouched is not None:
            named |= {path: self._file(path, math.inf) for path in vouched}
            missing = [path for path in vouched if named[path].content is None]
            reasons = {f"depends_on of {name} gives a path with no file": path for path in missing}
        outside = digest([(path, f.content) for path, f in named.items() if f.content], variables)
        for memo in (memo for each in found for memo in each.memos):
            self._forget_other_files(memo, outside)
        return Dependencies(
            name=name,
            package=libraries.package_of(getattr(item, "__module__", "")),
            code=digest([walk.digest for walk in walks], outside),
            versions=self._versions(packages),
            files=named,
            variables={**dict.fromkeys(variables, True), **dict.fromkeys(ignored, False)},
            environment=environment,
            is_vouched=vouched is not None or not is_own,
            reasons=reasons,
        )

    def trust_memos(self, item: Any) -> None:
        """After a run in which all that `item` has read was known, keep what its memos hold."""
        for memo in self.walk(item).found.memos:
            vars(memo)["_gfflow_misses"] = memo.cache_info().misses


def is_plain(item: Any) -> bool:
    """Whether a key can hold a parameter's value itself. Anything else counts by its code hash."""
    if type(item) is np.ndarray:
        return not item.dtype.hasobject
    return type(item) in (str, int, float, bool, NoneType) or isinstance(item, np.number | np.bool_)


def leaves(item: Any) -> Iterable[Any]:
    """What a parameter holds in its lists, tuples and dicts, but for Python's numbers."""
    if type(item) is dict:
        item = [item[key] for key in sorted(item, key=repr)]
    if type(item) not in (list, tuple):
        return [item]
    return [leaf for part in item if type(part) not in (int, float) for leaf in leaves(part)]


def _quiet_params(item: Any) -> set[str]:
    """The parameters that an op uses only where they cannot decide a result."""
    if not isinstance(item, Op):
        return set()
    code = getattr(inspect.unwrap(callables.definition_of(item.function)), "__code__", None)
    uses = bytecode.effects(code).uses if code else ()
    return {use.name for use in uses if use.is_quiet} - {u.name for u in uses if not u.is_quiet}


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
    """Drop what older code has left in kernels and memos, or give that as a reason."""
    jit.refresh(found.kernels)
    for memo in found.memos:
        # What it has gained outside a run may come from any file.
        is_trusted = memo.cache_info().misses in (0, vars(memo).get("_gfflow_misses"))
        if vars(memo).get("_gfflow_code") != (code := Walk(memo).digest) or not is_trusted:
            memo.cache_clear()
            vars(memo).update(_gfflow_code=code, _gfflow_misses=0)
    for item in found.frozen:
        name, walk = getattr(item, "__name__", "a stencil"), Walk(item)
        if not walk.found.has_own_values:
            continue
        reason = f"Numba has compiled outer variables into {name}, and does not say when"
        found.reasons[reason] = None
        if _first_digests.setdefault(id(item), (item, walk.digest))[1] != walk.digest:
            warn(
                f"Something that {name} uses has changed, but Numba keeps what it compiled "
                "before. Run its definition again."
            )


_first_digests: dict[int, tuple[Any, str]] = {}
"""By id. Holding the object keeps its id from being used again."""


def _forget_other_files(memo: Any, outside: str) -> None:
    """A memo may hold a model from a file that has changed since."""
    if vars(memo).setdefault("_gfflow_outside", outside) != outside:
        memo.cache_clear()
        vars(memo)["_gfflow_outside"] = outside


def is_fixed(item: Any) -> bool:
    """Whether it is a standard op or one of the planner's, which nobody edits in a process."""
    if not isinstance(item, Op):
        return False
    is_builtin = libraries.package_of(item.__module__) == "gfflow" and libraries.name_of(item)
    return is_standard(item) or bool(is_builtin)


@cache
def _standard_walk(op: Op) -> Walk:
    walk = Walk(op)
    walk.found.held_paths.clear()  # messages and names, but never a file that the op reads
    return walk
