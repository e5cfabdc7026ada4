"""napari's window, as `gfflow view` opens it."""

import os
import sys
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

from gfflow.errors import InputError
from gfflow.io.opening import ReadOptions
from gfflow.viewer.reader import read


def open_window(path: str, options: ReadOptions, graph: str | None, plugins: Sequence[str]) -> Any:
    """The viewer, with the layers of `path` and the widgets."""
    layers = read(path, options)
    _check_installation()
    import napari
    from qtpy.QtCore import QTimer

    from gfflow.viewer.widgets.run import RunWidget
    from gfflow.viewer.widgets.train import TrainWidget

    viewer = napari.Viewer(title=f"{path} - gfflow")
    for data, arguments, layer_type in layers:
        getattr(viewer, f"add_{layer_type}")(data, **arguments)
    dock = partial(viewer.window.add_dock_widget, add_vertical_stretch=False)
    first = dock(RunWidget(viewer, graph, plugins), name="Run a graph")
    dock(TrainWidget(viewer), name="Train a classifier", tabify=True)
    QTimer.singleShot(0, first.raise_)  # once Qt has made the tabs
    return viewer


def _check_installation() -> None:
    if not find_spec("napari"):
        raise InputError(
            'gfflow view needs napari and Qt. Install them: pip install "gfflow[napari]" PySide6'
        )
    # With no screen, Qt would end the process.
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, names)):
        raise InputError(
            "gfflow view needs a screen, but DISPLAY is not set. Run it on a desktop, or look at "
            "a result with gfflow run --report FILE.html."
        )
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"gfflow view needs Qt ({error}). Install one binding: pip install PySide6, or PyQt6."
        ) from None
