"""Putting results into the viewer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtWidgets import QTableWidget, QTableWidgetItem, QTabWidget

from gfflow.io.tabular import columns_of
from gfflow.viewer.layers import LayerData, result_layers
from gfflow.viewer.placement import Placement
from gfflow.viewer.runs import Delivered

SHOWN_ROWS = 200


def unwrapped(viewer: Any) -> Any:
    """napari's proxy makes a new object of a layer at each look, so none would equal another."""
    return getattr(viewer, "__wrapped__", viewer)


def layers_of(results: Delivered, frame: Placement | None, ending: str = "") -> list[LayerData]:
    """Images come first, so that they hide no labels. Only the first of them is visible."""
    images: list[LayerData] = []
    others: list[LayerData] = []
    for name, (spec, data) in results.items():
        frame = frame or Placement.of(spec.grid)  # for a graph with no input
        made = result_layers(name + ending, spec, data, frame)
        is_image = bool(made) and made[0].type == "image"
        if made and made[0].type in [layer.type for layer in images + others]:
            for layer in made:
                layer.arguments["visible"] = False
        (images if is_image else others).extend(made)
    return images + others


def add(viewer: Any, layers: Sequence[LayerData]) -> list[Any]:
    """Add layers, and leave the selection as it is."""
    selected = list(viewer.layers.selection)
    added = [getattr(viewer, f"add_{kind}")(data, **how) for data, how, kind in layers]
    if selected:
        viewer.layers.selection = selected
    return added


class Previews:
    """Layers that the next preview replaces."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.layers: list[Any] = []

    def show(self, layers: Sequence[LayerData]) -> None:
        """Layers keep the user's settings, and are refilled where that can be done."""
        earlier = {layer.name: layer for layer in self.layers if layer in self.viewer.layers}
        selected, refilled, new = list(self.viewer.layers.selection), [], []
        for each in layers:
            each.arguments.setdefault("metadata", {})["gfflow_preview"] = True
            old = earlier.get(each.arguments["name"])
            if old is not None and _refill(old, each):
                refilled.append(earlier.pop(old.name))
                continue
            if old is not None:
                each.arguments.update(visible=old.visible, opacity=old.opacity)
            new.append(each)
        for layer in earlier.values():
            self.viewer.layers.remove(layer)
        if kept := [layer for layer in selected if layer in self.viewer.layers]:
            self.viewer.layers.selection = kept
        self.layers = refilled + add(self.viewer, new)


def _refill(layer: Any, new: LayerData) -> bool:
    """Put `new` into an image or labels layer like it. napari is slow to add and remove layers."""
    how = new.arguments
    is_alike = (
        new.type in ("image", "labels")
        and type(layer).__name__.lower() == new.type
        and not (layer.multiscale or how["multiscale"] or "affine" in how)
        and np.array_equal(layer.affine.affine_matrix, np.eye(layer.ndim + 1))
        and (layer.data.ndim, layer.axis_labels) == (new.data.ndim, how["axis_labels"])
    )
    if is_alike:
        layer.data = new.data
        for name in ("scale", "translate", "units", "metadata"):
            setattr(layer, name, how[name])
        if new.type == "image":
            layer.contrast_limits_range = layer.contrast_limits = how["contrast_limits"]
    return bool(is_alike)


def lasting(layers: Sequence[Any]) -> list[Any]:
    """The layers that are no previews."""
    return [layer for layer in layers if not layer.metadata.get("gfflow_preview")]


class Tables(QTabWidget):
    """The first rows of each table, and the scalars."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(150)
        self.hide()

    def fill(self, results: Delivered) -> None:
        while self.count():
            self.widget(0).deleteLater()
            self.removeTab(0)
        for name, (spec, data) in results.items():
            if spec.port_type not in ("table", "scalar"):
                continue
            columns = columns_of(data, name)
            count = len(next(iter(columns.values()), ()))
            table = QTableWidget(min(count, SHOWN_ROWS), len(columns))
            table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
            table.setHorizontalHeaderLabels(list(columns))
            for k, column in enumerate(columns.values()):
                for row, value in enumerate(column[:SHOWN_ROWS].tolist()):
                    text = f"{value:.6g}" if isinstance(value, float) else str(value)
                    table.setItem(row, k, QTableWidgetItem(text))
            table.resizeColumnsToContents()
            rows = f"{SHOWN_ROWS} of " * (count > SHOWN_ROWS) + f"{count:,} row{'s' * (count != 1)}"
            self.addTab(table, f"{name} ({rows})" if spec.port_type == "table" else name)
        self.setVisible(self.count() > 0)
