"""The ops that graphs can name: those installed, and those declared in this process."""

import importlib.util
import sys
import threading
import traceback
import warnings
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

from gfflow.errors import GfflowWarning, InputError
from gfflow.node.op import Op

_ops: dict[str, Op] = {}
_hidden: dict[str, Op] = {}
_loading = threading.RLock()


def add(op: Op) -> None:
    """Offer `op` to graphs. A later declaration replaces an earlier one, as in a notebook.

    A user's op also wins over a standard one, whichever came first, so that a release which adds
    an op of the same name does not change their graphs.
    """
    earlier = _ops.get(op.name)
    if earlier and earlier.__module__ != op.__module__:
        op, hidden = (earlier, op) if is_standard(op) else (op, earlier)
        warnings.warn(
            f'The op "{op.name}" of {op.__module__} hides that of {hidden.__module__}.',
            GfflowWarning,
            stacklevel=3,
        )
    _ops[op.name] = op


def add_hidden(op: Op) -> None:
    """Keep an op that graphs cannot name, for `hidden_op`."""
    if is_standard(op):
        _hidden[f"{op.__module__.removeprefix('gfflow_nodes.')}.{op.name}"] = op


def hidden_op(path: str) -> Op:
    """A standard op that only gfflow itself runs, by its path within `gfflow_nodes`."""
    ops()
    return _hidden[path]


def is_standard(op: Op) -> bool:
    return op.__module__.partition(".")[0] == "gfflow_nodes"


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
            warnings.warn(
                f'The plugin "{entry.value}" did not load: {error!r}', GfflowWarning, stacklevel=2
            )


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
