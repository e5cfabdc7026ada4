"""What a run asks of the place where its tasks run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gfflow.errors import RunError
from gfflow.io.files.folder import Folder
from gfflow.io.source import Source
from gfflow.node.hashing.dependencies import Dependencies
from gfflow.plan.memory import Budget
from gfflow.plan.steps import Step
from gfflow.run.executors import heap

Task = Callable[[Any], Any]
Done = Callable[[], None]


@dataclass(frozen=True)
class Needs:
    """What the tasks of a run need wherever they run."""

    store: Callable[[], Folder]
    """Gives the run's own folder in the cache. That is made only if it is asked for."""
    paths: Sequence[str] = ()
    """The inputs' files, and the folders of the outputs."""
    steps: Sequence[Step] = ()
    dependencies: Sequence[Dependencies] = ()


class Executor(ABC):
    """The defaults are those of tasks that run in this process."""

    is_remote = False
    """Whether tasks may run on other machines."""
    patience: float | None = None
    """The seconds for which a failed run waits for its other tasks, if they may never end."""
    scheduler: Any = None
    """What `scheduler=` must be for another run to share these workers, if there are any."""

    @abstractmethod
    def budget(self, given: int | None, default: int, copies: int) -> Budget:
        """`given` is the user's memory for each process, and `default` that of this machine."""

    def can_read(self, source: Source) -> bool:
        """Whether tasks can read `source` as it is. If not, it has to be stored for them."""
        return True

    def prepare(self, needs: Needs) -> None:  # noqa: B027
        """Before the first task. Raises InputError if a worker lacks anything."""

    def map(
        self, task: Task, items: Iterable[Any], threads: int, advance: Done = lambda: None
    ) -> Iterator[Any]:
        """The result for each item, in any order. Calls `advance` as each is done.

        It ends only when every item has given a result, so no stage is ever read half done.
        """
        items, done = items if isinstance(items, Sequence) else list(items), 0
        for result in self._map(task, items, threads, advance):
            done += 1
            yield result
        if done != len(items):
            raise RunError(f"Only {done} of {len(items)} tasks have given a result. Run again.")

    @abstractmethod
    def _map(self, task: Task, items: Sequence[Any], threads: int, done: Done) -> Iterator[Any]: ...

    def settle(self) -> None:  # noqa: B027
        """After a failure, wait for the tasks that could still disturb this process's memory."""

    def peak_memory(self) -> int:
        """The most that any process with tasks has taken."""
        return heap.peak_memory()

    @abstractmethod
    def close(self) -> None:
        """Drop the tasks that have not started, and let go of what was made for the run."""
