"""Computing again what is found damaged, in the run that finds it.

A read that fails its checksum raises `Damaged`. All of that store is then checked, and its bad
pieces are removed. The run is planned anew from what is left, as after an interrupt, so only what
is missing is computed.
"""

import errno
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gfflow.core.grid import Region
from gfflow.errors import RunError
from gfflow.io.source import Source
from gfflow.plan.stages import Plan
from gfflow.run.runner import Runner, StageStats
from gfflow.run.storage.cache import Cache
from gfflow.run.storage.damage import Damaged, discard_if_damaged

T = TypeVar("T")

DISK_FULL = errno.ENOSPC, errno.EDQUOT
MOST_REPAIRS = 3
"""Of one store. A disk that spoils it more often than this is not to be trusted."""


def _count(repairs: Counter[str], damage: Damaged) -> None:
    repairs[url := damage.store.folder.url] += 1
    if repairs[url] > MOST_REPAIRS:
        raise RunError(
            f"{url}/{damage.name} is still damaged or missing after {MOST_REPAIRS} attempts to "
            "compute it again. Check that disk, or give --cache (or --scratch) another place."
        ) from None


@dataclass
class Repairs:
    """Those of one session, whose `map` and `notify` it is given."""

    map: Callable[[Callable[[Any], Any], Iterable[Any], int, str], list[Any]]
    notify: Callable[[str], None]
    settle: Callable[[], None]
    """Waits for the tasks that were running beside the one that failed."""
    cache: Cache
    counts: Counter[str] = field(default_factory=Counter)

    def discard(self, damage: Damaged) -> None:
        """Remove all that is damaged in the store where `damage` was found."""
        self.settle()
        store, names = damage.store, damage.store.pieces()
        bad = sum(self.map(partial(discard_if_damaged, store), names, len(names), "check"))
        count = bad + (damage.name not in names)
        what = "1 stored piece is" if count == 1 else f"{count} stored pieces are"
        if count:
            self.notify(f"{store.folder.url}: {what} damaged or gone, and will be computed again.")

    def until_computed(self, compute: Callable[[], T]) -> T:
        """`until_sound`. While `compute` finds the disk full, the cache makes room for it."""
        while True:
            try:
                return self.until_sound(compute)
            except OSError as error:
                self.settle()
                if error.errno not in DISK_FULL or not self.cache.evict_half():
                    raise

    def until_sound(self, act: Callable[[], T], compute: Callable[[], Any] = lambda: None) -> T:
        """The result of `act`. After damage, `compute` fills the gaps and `act` starts again."""
        is_first = True
        while True:
            try:
                if not is_first:
                    compute()
                return act()
            except Damaged as error:
                damage = error.with_traceback(None)  # which holds the arrays of the failed task
            _count(self.counts, damage)
            self.discard(damage)
            is_first = False


def as_one(attempts: Sequence[tuple[Plan, Runner]]) -> tuple[Plan, list[StageStats]]:
    """For the record: a plan of the stages that each attempt began, and what they did."""
    stages = tuple(s for plan, runner in attempts for s in plan.stages[: len(runner.stage_stats)])
    given = tuple(value for plan, _ in attempts for value in plan.given)
    views = {key: step for plan, _ in attempts for key, step in plan.views.items()}
    whole = replace(attempts[0][0], stages=stages, given=given, views=views)
    return whole, [stats for _, runner in attempts for stats in runner.stage_stats]


class SelfRepairing(Source):
    """A result that is read after its session has ended. `again` repairs it, and gives it anew."""

    def __init__(self, source: Source, again: Callable[[Damaged], Source]) -> None:
        self.source, self.again, self.spec = source, again, source.spec

    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def read(self, region: Region) -> np.ndarray:
        repairs: Counter[str] = Counter()
        while True:
            try:
                return self.source.read(region)
            except Damaged as error:
                damage = error.with_traceback(None)
            _count(repairs, damage)
            fresh = self.again(damage)
            if fresh.fingerprint() != self.fingerprint():
                raise RunError(
                    f"{damage.store.folder.url}/{damage.name} is damaged, and an input or an op "
                    "has changed since it was computed. Run again."
                )
            self.source = fresh
