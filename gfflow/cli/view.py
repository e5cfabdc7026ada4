"""`gfflow view`."""

from typing import Annotated

from gfflow.cli import options
from gfflow.cli.options import Reading, argument, grouped


@grouped
def view(
    given: Annotated[str, argument("FILE", "A file, folder, glob or sample:NAME.")],
    graph: Annotated[
        str | None, argument("[GRAPH]", "The graph that the form starts with.")
    ] = None,
    *,
    plugin: options.PluginFlag = None,
    reading: Reading,
) -> None:
    """Open an image in napari, to try graphs on it or to train a classifier."""
    from gfflow.viewer.window import open_window

    if graph:
        options.load_graph(graph, plugin)  # so that its errors come before the window
    else:
        options.load_plugins(plugin)
    viewer = open_window(given, reading.options(), graph, plugin or ())
    viewer.show(block=True)
