"""Running a stage's tasks on a Dask cluster, and checking first that it can."""

import logging
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from importlib import import_module
from itertools import islice
from typing import Any

import cloudpickle

from gfflow._version import __version__
from gfflow.errors import InputError, RunError
from gfflow.io.changes import Watched
from gfflow.io.folder import Folder, is_url
from gfflow.io.source import ArraySource, Source
from gfflow.node.code_hash import code_hash, imported_by
from gfflow.node.op import Op
from gfflow.run.executors import heap
from gfflow.run.executors.interrupts import interrupts_held

CONNECT_SECONDS = 10
RECIPE_BYTES = 50_000
"""A pickled source of up to this size is taken for a recipe, such as a Dask graph."""


def active_client() -> Any:
    """The default `distributed.Client`, if the user has made one."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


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
        self.client, self._is_own = client, is_own
        self._running: set[Any] = set()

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
        """One-thread workers on this machine. The plan, not Dask, keeps them within the budget."""
        from distributed import Client

        with ExitStack() as if_interrupted:
            with interrupts_held():
                client = Client(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=0,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",  # any free port
                    silence_logs=logging.CRITICAL,  # a task's error reaches the user through us
                    set_as_default=False,
                )
                if_interrupted.callback(client.close)
            if_interrupted.pop_all()
        return cls(client, True)

    def workers(self) -> list[dict[str, Any]]:
        """What the scheduler knows of each worker, such as "nthreads" and "memory_limit"."""
        try:
            self.client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError("The cluster has no workers. Start some, then run again.") from None
        return list(self.client.scheduler_info(n_workers=-1)["workers"].values())

    def check(self, ops: Iterable[Op], store: Folder, paths: Sequence[str]) -> None:
        """Refuse workers that lack this gfflow, one of `ops`, the store or one of `paths`."""
        token = f"{uuid.uuid4().hex}.probe"
        store.write(token, b"?")
        installed = _imported(ops)
        try:
            # As source text, since a worker without gfflow could not unpickle a function of it.
            found = self.client.run(eval, _VERSION_PROBE)
            problems = {
                address: [f"has gfflow {theirs or 'missing'}, not {__version__}"]
                for address, theirs in found.items()
                if theirs != __version__
            }
            problems = problems or self.client.run(_probe, installed, store, token, paths)
        finally:
            (store / token).remove()
        if lines := [
            f"Worker {at} {error}." for at, errors in problems.items() for error in errors
        ]:
            raise InputError(
                "\n".join(lines[:10]) + "\nGive all workers the packages that this process has, "
                "and keep inputs, outputs and --cache (or --scratch) where they all see them."
            )

    def map(
        self,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        threads: int,
        advance: Callable[[], None],
    ) -> Iterator[Any]:
        from distributed import KilledWorker, as_completed

        # Pickled here once, as bytes: Dask would do it again for every task, to hash it.
        payload = cloudpickle.dumps(function)
        pending, done = iter(items), as_completed(loop=self.client.loop)

        def submit(count: int) -> None:
            for item in islice(pending, count):
                key = f"gfflow-{uuid.uuid4().hex}"
                future = self.client.submit(_run, payload, cloudpickle.dumps(item), key=key)
                self._running.add(future)
                done.add(future)

        submit(max(16, 4 * sum(self.client.nthreads().values())))
        for future in done:
            self._running.discard(future)
            try:
                result = future.result()
            except KilledWorker as error:
                raise RunError(
                    "Workers died again and again on one task. If they ran out of memory, give a "
                    "--memory below their limit."
                ) from error
            advance()
            submit(1)
            yield result

    def close(self) -> None:
        if self._running:
            self.client.cancel(list(self._running))
            self._running.clear()
        if self._is_own:
            self.client.close()


_VERSION_PROBE = (
    "__import__('importlib.util').util.find_spec('gfflow') and __import__('gfflow').__version__"
)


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


def _run(function: bytes, item: bytes) -> Any:
    result = cloudpickle.loads(function)(cloudpickle.loads(item))
    heap.release()  # a worker is not told when a stage ends
    return result


def _probe(
    ops: Sequence[tuple[str, str, str, bool]], store: Folder, token: str, paths: Sequence[str]
) -> list[str]:
    errors = []
    for module, name, expected, is_op in ops:
        what = f'the op "{name}"' if is_op else f'"{name}"'
        try:
            if code_hash(getattr(import_module(module), name)) != expected:
                errors.append(f"has another version of {what} of {module}")
        except (ImportError, AttributeError):
            errors.append(f"lacks {what} of {module}")
    try:
        sees_store = store.read(token) is not None
    except Exception:  # whatever the file system raises for missing credentials
        sees_store = False
    unseen = [path for path in paths if not is_url(path) and not os.path.exists(path)]
    if not sees_store:
        errors.append(f"cannot see {store.url}")
    if unseen:  # only what they share: the names of a scan's files may be those of a patient
        errors.append(f"cannot see {'files in ' * (len(unseen) > 1)}{os.path.commonpath(unseen)}")
    return errors
