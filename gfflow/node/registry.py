"""The ops that graphs can name: those installed, and those declared in this process."""

import importlib.util
import inspect
import sys
import threading
import traceback
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from gfflow.errors import InputError, warn
from gfflow.node.op import Op, OpSlot

_ops: dict[str, Op] = {}
_hidden: dict[str, Op] = {}
_slots: WeakValueDictionary[str, OpSlot] = WeakValueDictionary()
_loading = threading.RLock()


def add(op: Op, beside: Sequence[Any] = ()) -> None:
    """Offer `op` to graphs. A later declaration takes the name of an earlier one.

    A user's op also wins over a standard one, whichever came first, so that a release which adds
    an op of the same name does not change their graphs. `beside` holds the code of the functions
    that the declaring script or cell defines.
    """
    earlier, op.is_hidden = _ops.get(op.name), False
    if earlier and earlier.__module__ != op.__module__:
        op, hidden = (earlier, op) if is_standard(op) else (op, earlier)
        warn(f'The op "{op.name}" of {op.__module__} hides that of {hidden.__module__}.', 3)
    elif earlier and _is_edit(earlier, op, beside):
        op.slot, earlier.slot = earlier.slot, op.slot
        op.slot.op, earlier.slot.op = op, earlier
    _ops[op.name] = op


def _is_edit(earlier: Op, later: Op, beside: Sequence[Any]) -> bool:
    """Whether a `def` at the top of a module or a notebook has been run anew.

    Ops from a factory or a loop, methods, and two definitions in one script only share a name.
    """
    functions = [inspect.unwrap(op.function) for op in (earlier, later)]
    if not all(inspect.isfunction(each) and "." not in each.__qualname__ for each in functions):
        return False
    if any(map(inspect.ismethod, (earlier.function, later.function))):
        return False
    return all(functions[0].__code__ is not code for code in (functions[1].__code__, *beside))


def slot_of(op: Op) -> OpSlot:
    """The slot by which a graph may refer to `op`, for as long as it holds that."""
    _slots[op.slot.alias] = op.slot
    return op.slot


def slot_named(alias: Any) -> OpSlot | None:
    return _slots.get(alias)


def public_name(op: Op) -> str:
    """What a document calls `op`: its name, unless that has gone to another op."""
    return op.name if ops().get(op.name, op) is op else slot_of(op).alias


def add_hidden(op: Op) -> None:
    """Keep an op that graphs cannot name, for `hidden_op`."""
    op.is_hidden = True
    if is_standard(op):
        _hidden[f"{op.__module__.removeprefix('gfflow_nodes.')}.{op.name}"] = op


def hidden_op(path: str) -> Op:
    """A standard op that only gfflow itself runs, by its path within `gfflow_nodes`."""
    ops()
    return _hidden[path]


def is_standard(op: Op) -> bool:
    return is_standard_module(op.__module__)


def is_standard_module(name: str | None) -> bool:
    return (name or "").partition(".")[0] == "gfflow_nodes"


def ops() -> Mapping[str, Op]:
    """Every op, by name."""
    with _loading:
        _load_installed()
    return _ops


@cache
def _load_installed() -> None:
    for entry in entry_points(group="gfflow.nodes"):
        try:
            entry.load()
        except Exception as error:
            if entry.module == "gfflow_nodes":
                raise
            warn(f'The plugin "{entry.value}" did not load: {error!r}', 2)


def load_plugin(path: str | Path) -> None:
    """Run a Python file that declares ops. They travel to a cluster's workers as code."""
    path = Path(path)
    name = f"gfflow_plugin_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path) if path.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError(f"{path}: no such Python file. Give --plugin the path of a .py file.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose bytecode cache misses an edit within the same second.
        exec(compile(path.read_bytes(), str(path.resolve()), "exec"), module.__dict__)
    except Exception as error:
        del sys.modules[name]
        raise InputError(_failure(path, error)) from error
    import_module("cloudpickle").register_pickle_by_value(module)


def _failure(path: Path, error: Exception) -> str:
    file, cause = str(path.resolve()), str(error)
    lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == file]
    if isinstance(error, SyntaxError) and error.filename == file:
        lines, cause = [error.lineno], error.msg
    place = f"{path}, line {lines[-1]}" if lines else path
    return f"{place}: the plugin did not load: {type(error).__name__}: {cause}"
