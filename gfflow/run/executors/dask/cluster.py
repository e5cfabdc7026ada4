"""Running a stage's tasks on a Dask cluster, whose workers may come and go."""

import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import islice
from operator import length_hint
from time import monotonic, sleep
from typing import Any

import cloudpickle

from gfflow._version import __version__
from gfflow.errors import GfflowWarning, InputError
from gfflow.io.files.changes import Watched
from gfflow.io.files.folder import Folder
from gfflow.io.remote.faults import StoreError
from gfflow.io.source import ArraySource, Source
from gfflow.node.hashing.code_hash import code_hash, imported_by
from gfflow.node.op import Op
from gfflow.plan.memory import Budget
from gfflow.run.executors.dask import local_cluster
from gfflow.run.executors.dask.submitted import (
    LOOK_SECONDS,
    Submitted,
    explained,
    require_connection,
)
from gfflow.run.executors.dask.surroundings import worker_thread_freed

CONNECT_SECONDS = 10
CHECK_SECONDS = 5
"""A worker that has not answered the check by then is checked before its first task."""
RECIPE_BYTES = 50_000
"""A pickled source of up to this size is taken for a recipe, such as a Dask graph."""
LEAST_TASKS, TASKS_PER_THREAD = 1024, 32
"""How many tasks the scheduler holds. It scales up, and feeds new workers, from those alone."""
THREADS_PER_ITEM, LEAST_ROUNDS = 32, 8
"""A scheduler manages some hundred tasks a second. So a task takes one item for every 32 threads of
the cluster, as long as each thread still gets 8 tasks."""
MOST_EXPECTED = 64
"""Blocks are made smaller for at most this many workers that are not there yet."""
LEAST_EXPECTED = 4
"""And for this many on a cluster that is known only by its address, and may grow."""
PATHS_PER_FOLDER, MOST_PATHS = 4, 64
"""Of the paths that a worker must see. They travel with every task."""

# As source text, since a worker with another gfflow or none could not unpickle a function of ours.
# Gives the host, its version of gfflow, and if that is ours, what `name` of worker.py gives.
_ON_WORKER = """(
    __import__("socket").gethostname(),
    theirs := __import__("importlib.util").util.find_spec("gfflow")
    and __import__("gfflow").__version__,
    theirs == version
    and getattr(__import__("gfflow.run.executors.dask.worker", fromlist=[name]), name)(*arguments),
)"""


def holds_voxels(source: Source) -> bool:
    """Whether `source` is in this process alone, or would take its voxels along in every task."""
    source = source.source if isinstance(source, Watched) else source
    if isinstance(source, ArraySource):
        return True
    if source.paths:
        return False
    scale = _Scale()
    try:
        cloudpickle.dump(source, scale)
    except Exception:  # whatever an open file or a lock raises
        return True
    return scale.bytes > max(RECIPE_BYTES, source.spec.nbytes / 100)


class _Scale:
    bytes = 0

    def write(self, content: Any) -> None:
        self.bytes += memoryview(content).nbytes


class Cluster:
    """The workers of a `distributed.Client`."""

    def __init__(self, client: Any, is_own: bool = False) -> None:
        _wait_until_started(client)
        self.client = client
        self.notify: Callable[[str], None] = lambda text: warnings.warn(
            text, GfflowWarning, stacklevel=2
        )
        self.peak_memory = 0
        """The highest of the workers that have run a task."""
        self._requirements = b""
        self._share = self._baseline = self._given_memory = 0
        self._threads, self._counted = 0, monotonic()
        self._is_waiting = False
        self._closing = ExitStack()
        if is_own:
            self._closing.callback(client.close)
        self._closing.enter_context(worker_thread_freed())

    @classmethod
    def connect(cls, address: str) -> "Cluster":
        from distributed import Client

        try:
            return cls(Client(address, timeout=CONNECT_SECONDS, set_as_default=False), True)
        except (OSError, ValueError) as error:
            raise InputError(
                f'--scheduler: no Dask scheduler answers at "{address}" ({error}). Give an '
                'address such as tcp://HOST:8786, or "local" or "threads".'
            ) from None

    @classmethod
    def start(cls, workers: int) -> "Cluster":
        return cls(local_cluster.start(workers), True)

    def workers(self) -> list[dict[str, Any]]:
        """What the scheduler knows of each worker, such as "nthreads" and "memory_limit".

        Waits for the first. An asynchronous client cannot wait, and gives what it last heard.
        """
        if self.client.asynchronous:
            return list(self.client.scheduler_info().get("workers", {}).values())
        first = None
        while not (workers := self._count_workers()):
            if first is None:
                # An adaptive cluster starts a worker only for a task. While the result is held, it
                # keeps that worker, as for the time that planning takes.
                first = self.client.submit(int, key=f"gfflow-start-{uuid.uuid4().hex}")
                self._closing.callback(first.release)
            try:
                first.result(timeout=LOOK_SECONDS)
            except TimeoutError:
                continue
            except Exception as error:
                raise explained(error)  # noqa: B904 (it has its cause)
            first = None
        return workers

    def _count_workers(self) -> list[dict[str, Any]]:
        """The workers that are there now. Says so when there has come to be none."""
        require_connection(self.client)
        workers = list(self.client.scheduler_info(n_workers=-1)["workers"].values())
        self._threads, self._counted = sum(w["nthreads"] for w in workers), monotonic()
        if not workers and not self._is_waiting:
            self.notify(
                "Waiting for workers: the cluster has none at the moment. The run goes on when one "
                "joins. If none is on its way, call scale() or adapt() on the cluster."
            )
        self._is_waiting = not workers
        return workers

    def expected_workers(self, present: int) -> int:
        """How many workers to make blocks for: those present, and those that may join."""
        if (manager := self.client.cluster) is None:
            return max(present, LEAST_EXPECTED)
        adaptive = getattr(manager, "_adaptive", None)
        most = max(len(getattr(manager, "plan", ())), getattr(adaptive, "maximum", 0))
        return max(present, int(min(most, MOST_EXPECTED)))

    def keep_within(self, budget: Budget, is_given: bool) -> None:
        """Have each worker run as many tasks at once as fit its own limit, or a given budget."""
        self._share, self._baseline = budget.room // budget.threads, budget.baseline
        self._given_memory = budget.memory if is_given else 0

    def check(self, ops: Iterable[Op], store: Folder, paths: Sequence[str]) -> None:
        """Refuse workers that lack this gfflow, one of `ops`, the store or one of `paths`.

        Those that are there are checked now, and any other before its first task.
        """
        from gfflow.run.executors.dask.worker import Requirements

        self._require_blocking()
        probe = f"{uuid.uuid4().hex}.probe"
        store.write(probe, b"?")
        self._closing.callback(_remove, store / probe)
        requirements = Requirements(_imported(ops), store, probe, _some_of(paths))
        self._requirements = cloudpickle.dumps(requirements)
        answers = {}
        with suppress(TimeoutError):
            answers = self.client.run(
                eval,
                _ON_WORKER,
                _call("unmet", self._requirements),
                on_error="ignore",  # it has just died, or its first task will tell
                callback_timeout=CHECK_SECONDS,
            )
        _refuse({f"Worker {at}": _faults(*answer[1:]) for at, answer in answers.items()})

    def _require_blocking(self) -> None:
        if self.client.asynchronous:
            raise InputError(
                "The Dask client is asynchronous, and this call would block the event loop that it "
                "needs. Call it in a thread, as in: await asyncio.to_thread(graph.run, image). Or "
                'compute graph.lazy(image) with the client, or give scheduler="threads".'
            )
        require_connection(self.client)

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        threads: int,
        advance: Callable[[], None],
    ) -> Iterator[Any]:
        self._require_blocking()
        # Pickled here once, as bytes: Dask would do it again for every task, to hash it.
        shared = self._requirements, self._memory_of(function), cloudpickle.dumps(function)
        pending, count = iter(items), length_hint(items)
        with closing(Submitted(self.client)) as tasks:
            while True:
                most = max(LEAST_TASKS, TASKS_PER_THREAD * self._threads)
                if len(tasks) <= 0.9 * most:  # A message costs more than a task does.
                    groups = islice(self._groups(pending, count), most - len(tasks))
                    calls = [_call("run", *shared, cloudpickle.dumps(each)) for each in groups]
                    tasks.add(eval, [_ON_WORKER] * len(calls), calls)
                if not tasks:
                    return
                host, version, answer = tasks.next(self._count_workers)
                errors, results, peak = answer or ([], [], 0)
                _refuse({f"A worker on {host}": _faults(version, errors)})
                self.peak_memory = max(self.peak_memory, peak)
                if monotonic() - self._counted > 5 * LOOK_SECONDS:
                    self._count_workers()
                for result in results:
                    advance()
                    yield result

    def _groups(self, pending: Iterator[Any], count: int) -> Iterator[list[Any]]:
        """The items of each task. `count` is that of all items, or 0 if it is not known."""
        threads = max(self._threads, 1)
        size = max(min(threads // THREADS_PER_ITEM, count // (LEAST_ROUNDS * threads)), 1)
        while group := list(islice(pending, size)):
            yield group

    def _memory_of(self, function: Callable[[Any], Any]) -> tuple[int, int, int]:
        """What a task needs, what its process needs beside it, and any budget that is given."""
        planned = getattr(getattr(function, "stage", None), "task_bytes", 0)
        return planned or self._share, self._baseline, self._given_memory

    def close(self) -> None:
        self._closing.close()


def _wait_until_started(client: Any) -> None:
    """The tasks of a worker share one client, and Dask hands it out while it is still starting."""
    deadline = monotonic() + CONNECT_SECONDS
    while client.status in ("newly-created", "connecting") and not client.asynchronous:
        if monotonic() > deadline:
            return
        sleep(0.01)


def _call(name: str, *arguments: Any) -> dict[str, Any]:
    """The variables of `_ON_WORKER`."""
    return {"version": __version__, "name": name, "arguments": arguments}


def _faults(version: str | None, errors: list[str]) -> list[str]:
    if version != __version__:
        return [f"has gfflow {version or 'missing'}, not {__version__}"]
    return errors


def _refuse(faults: Mapping[str, Sequence[str]]) -> None:
    if lines := [f"{who} {error}." for who, errors in faults.items() for error in errors]:
        raise InputError(
            "\n".join(lines[:10]) + "\nGive all workers the packages that this process has, "
            "and keep inputs, outputs and --cache (or --scratch) where they all see them."
        )


def _some_of(paths: Sequence[str]) -> list[str]:
    """A few of each folder. The last are the folders of the outputs."""
    folders: dict[str, list[str]] = {}
    for path in dict.fromkeys(paths):
        folders.setdefault(os.path.dirname(path), []).append(path)
    some = [path for inside in folders.values() for path in _ends(inside, PATHS_PER_FOLDER)]
    return _ends(some, MOST_PATHS)


def _ends(items: list[str], count: int) -> list[str]:
    return items if len(items) <= count else items[: count // 2] + items[-count // 2 :]


def _remove(probe: Folder) -> None:
    with suppress(OSError, StoreError):  # it goes with the run's folder in any case
        probe.remove()


def _imported(ops: Iterable[Op]) -> list[tuple[str, str, str, bool]]:
    """The module, name and code hash of all that workers import for themselves to run `ops`.

    An op from a notebook travels as code, but what it takes from the user's modules does not.
    """
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    places: set[tuple[str, str]] = set()
    for op in ops:
        places |= {(op.__module__, op.name)} if op.is_importable else imported_by(op)
    items = [
        (module, name, vars(sys.modules[module])[name])
        for module, name in sorted(places)
        if not any(f"{module}.".startswith(f"{each}.") for each in by_value)
        if {name, "__file__"} <= vars(sys.modules.get(module, object)).keys()
    ]
    return [(module, name, code_hash(item), isinstance(item, Op)) for module, name, item in items]
