"""Running tasks in other processes, which share nothing with this one but the store."""

import concurrent.futures as futures
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

import cloudpickle

from gfflow._version import __version__
from gfflow.errors import InputError, RunError
from gfflow.io.files.changes import Watched
from gfflow.io.source import ArraySource, Source
from gfflow.node.hashing.dependencies import Dependencies
from gfflow.plan.memory import Budget
from gfflow.run.executors import parcels
from gfflow.run.executors.protocol import Done, Executor, Needs, Task

RECIPE_BYTES = 50_000
"""A pickled source of up to this size is taken for a recipe, such as a Dask graph."""

# As source text, since a worker with another gfflow or none could not unpickle a function of ours.
# Gives the host, its version of gfflow, and if that is ours, the `Answer` of a function.
_ON_WORKER = """(
    __import__("socket").gethostname(),
    theirs := __import__("importlib.util").util.find_spec("gfflow")
    and __import__("gfflow").__version__,
    theirs == version
    and getattr(__import__(f"gfflow.run.executors.{module}", fromlist=[name]), name)(*arguments),
)"""


class Workers(Executor):
    """What all such executors share: sending the ops, and checking the workers."""

    is_remote = True
    patience = 5

    def __init__(self) -> None:
        self._parcel, self._objects = b"", list[Any]()
        self._dependencies: dict[str, Dependencies] = {}
        self._peak_memory = 0
        self._closing = ExitStack()

    def can_read(self, source: Source) -> bool:
        """Not if it is in this process alone, or would take its voxels along in every task."""
        source = source.source if isinstance(source, Watched) else source
        if isinstance(source, ArraySource):
            return False
        if source.paths:
            return True
        scale = _Scale()
        try:
            cloudpickle.dump(source, scale)
        except Exception:  # whatever an open file or a lock raises
            return False
        return scale.bytes <= max(RECIPE_BYTES, source.spec.nbytes / 100)

    def prepare(self, needs: Needs) -> None:
        parcel, self._objects = parcels.Parcel.send(needs)
        self._closing.callback(parcel.remove)
        self._parcel = cloudpickle.dumps(parcel)
        self._dependencies = {each.token: each for each in needs.dependencies}

    def _pickled(self, task: Task) -> bytes:
        return parcels.dumps(task, self._objects)

    def _call(self, function: str, *arguments: Any) -> tuple[str, dict[str, Any]]:
        """The arguments of `eval` that call a function of this package, with the parcel first."""
        module, _, name = function.rpartition(".")
        names = {"module": module, "name": name, "arguments": (self._parcel, *arguments)}
        return _ON_WORKER, {"version": __version__, **names}

    def _results(self, reply: Any) -> list[Any]:
        refuse({f"A worker on {reply[0]}": reply})
        answer = reply[2]
        self._peak_memory = max(self._peak_memory, answer.peak_memory)
        for report in answer.reports:
            if dependencies := self._dependencies.get(report.token):
                dependencies.receive(report)
        return list(answer.results)

    def peak_memory(self) -> int:
        return self._peak_memory or super().peak_memory()

    def close(self) -> None:
        self._closing.close()


def refuse(replies: Mapping[str, Any]) -> None:
    """Raise if any of these workers lacks something."""
    lines = []
    for who, (_, version, answer) in replies.items():
        other = f"has gfflow {version or 'missing'}, not {__version__}"
        lines += [f"{who} {error}." for error in (answer.errors if answer else [other])]
    if lines:
        raise InputError(
            "\n".join(lines[:10]) + "\nGive all workers the packages that this process has, "
            "and keep inputs, outputs and --cache (or --scratch) where they all see them."
        )


class _Scale:
    bytes = 0

    def write(self, content: Any) -> None:
        self.bytes += memoryview(content).nbytes


class ProcessPool(Workers):
    """So many processes behind an executor of `concurrent.futures`. Each takes a task at a time."""

    def __init__(self, count: int, pool: futures.Executor) -> None:
        super().__init__()
        self.count, self.scheduler = count, pool

    def budget(self, given: int | None, default: int, copies: int) -> Budget:
        memory = default // self.count if given is None else given
        return Budget(memory, 1, self.count, False, copies=copies)

    def _map(self, task: Task, items: Sequence[Any], threads: int, done: Done) -> Iterator[Any]:
        sent, pending, running = self._pickled(task), iter(items), set[futures.Future[Any]]()
        try:
            while True:
                for item in islice(pending, self.count - len(running)):
                    call = self._call("worker.run", sent, cloudpickle.dumps([item]))
                    running.add(self.scheduler.submit(eval, *call))
                if not running:
                    return
                ended, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
                for future in ended:
                    yield from self._results(future.result())
                    done()
        except futures.BrokenExecutor as error:
            raise RunError(
                "A process of the executor has died. If it ran out of memory, give a lower "
                "--memory. Make a new executor and run again: the cache keeps finished blocks."
            ) from error
        finally:
            futures.wait([future for future in running if not future.cancel()], self.patience)
