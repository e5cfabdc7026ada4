"""Finding a graph by its bundled name or its path."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from gfflow.errors import GraphError, nearest
from gfflow.node import registry


@cache
def bundled() -> Mapping[str, Path]:
    """The graphs that ship with gfflow, by name."""
    package = Path(__file__).resolve().parent.parent
    # A checkout keeps them beside the package, a wheel inside it.
    beside = (package.parent / "nodes" / "gfflow_nodes").is_dir()
    folder = (package.parent if beside else package) / "graphs"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def locate(name: str, folder: Path) -> Path:
    """The file of a bundled graph, or else the path `name` relative to `folder`."""
    graphs = bundled()
    if name in graphs:
        return graphs[name]
    try:
        if (folder / name).is_file():
            return folder / name
    except OSError:  # not a possible path
        pass
    if name.lstrip().startswith("{"):
        raise GraphError("A graph is given by its path or as a dict, not as text. Use json.loads.")
    raise GraphError(f'"{name}" is neither a graph file nor a bundled graph. {graph_hint(name)}')


def graph_hint(name: str) -> str:
    """What to try, for a name that no bundled graph has."""
    if name in registry.ops():
        return f"That is an op: put it in a graph, or see `gfflow nodes {name}`."
    return nearest(Path(name).stem, bundled(), "Check the path, or see `gfflow graphs`.")
