"""The fields of the forms: a choice of layer, and the parameters of a graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from qtpy import QtWidgets
from qtpy.QtCore import Signal

from gfflow.api.graph import Graph, load
from gfflow.core.value_text import parse_value, value_text
from gfflow.node import registry
from gfflow.viewer.inputs import Choice
from gfflow.viewer.widgets.background import text_label


def button(text: str, tip: str, act: Callable[[], Any]) -> QtWidgets.QPushButton:
    made = QtWidgets.QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(lambda: act())
    return made


def row(*widgets: QtWidgets.QWidget) -> QtWidgets.QHBoxLayout:
    layout = QtWidgets.QHBoxLayout()
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def form(parent: QtWidgets.QWidget | None = None) -> QtWidgets.QFormLayout:
    layout = QtWidgets.QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(QtWidgets.QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def save_graph(parent: QtWidgets.QWidget, graph: Graph) -> str:
    """Ask where, and save. Gives the path, which is empty if the user has cancelled."""
    path: str = QtWidgets.QFileDialog.getSaveFileName(
        parent, "Save the graph", "", "Graphs (*.json)"
    )[0]
    if not path:
        return ""
    is_confirmed = path.lower().endswith(".json")  # the dialog has asked about just that name
    path = path if is_confirmed else f"{path}.json"
    graph.save(path, overwrite=is_confirmed)
    return path


class NarrowBox(QtWidgets.QComboBox):
    """A long name in its list does not widen the dock."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(
            QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.setMinimumContentsLength(12)


class LayerBox(NarrowBox):
    """A choice among layers."""

    def __init__(self) -> None:
        super().__init__()
        self.choices: list[Choice] = []

    @property
    def choice(self) -> Choice | None:
        return self.choices[self.currentIndex()] if self.currentIndex() >= 0 else None

    def offer(self, choices: Sequence[Choice], default: Choice | None) -> None:
        """Keep the present choice if it is still among `choices`."""
        chosen = self.choice if self.choice in choices else default
        self.blockSignals(True)
        self.clear()
        self.choices = list(choices)
        self.addItems([choice.title for choice in choices])
        self.setCurrentIndex(self.choices.index(chosen) if chosen else -1)
        self.blockSignals(False)


class ParameterForm(QtWidgets.QWidget):
    """A field for each parameter of a graph, with its description. Values are as for --set."""

    changed = Signal()

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self._defaults, document = graph.params, graph.to_dict()
        self.fields: dict[str, Any] = {}
        layout = form(self)
        for name, default in self._defaults.items():
            self.fields[name] = field = self._field(default, [*_words_for(name, document)])
            layout.addRow(name, field)
            if description := document["params"][name].get("description"):
                field.setToolTip(f"<p>{escape(description)}</p>")
                label = text_label(description)
                label.setStyleSheet("color: #9aa3ad; font-size: 8pt")
                layout.addRow(label)

    def _field(self, default: Any, words: Sequence[str | bool]) -> QtWidgets.QWidget:
        field: Any
        if isinstance(default, bool) and not words:
            field = QtWidgets.QCheckBox()
            field.setChecked(default)
            signal = field.toggled
        elif words:
            field = NarrowBox()
            field.setEditable(True)  # since "auto" may stand beside any number
            field.addItems(list(dict.fromkeys(map(value_text, [default, *words]))))
            signal = field.currentTextChanged
        else:
            field = QtWidgets.QLineEdit(value_text(default))
            signal = field.textChanged
        signal.connect(lambda *_: self.changed.emit())
        return field

    def values(self) -> dict[str, Any]:
        """Those that differ from their defaults. An empty field stands for its default."""
        values = {}
        for name, field in self.fields.items():
            if isinstance(field, QtWidgets.QCheckBox):
                values[name] = field.isChecked()
                continue
            line = field.lineEdit() if isinstance(field, QtWidgets.QComboBox) else field
            if text := line.text().strip():
                values[name] = parse_value(text)
        return {k: v for k, v in values.items() if value_text(v) != value_text(self._defaults[k])}


def _words_for(name: str, document: Mapping[str, Any]) -> Iterator[str | bool]:
    """The words, such as "auto", that the ops behind the parameter `name` take."""
    for node in document.get("nodes", {}).values():
        for key in (key for key, value in node.get("params", {}).items() if value == f"${name}"):
            if inner := node.get("graph"):
                yield from _words_for(
                    key, load(inner).to_dict() if isinstance(inner, str) else inner
                )
                continue
            schema = registry.ops()[node["op"]].params[key].schema()
            for part in (schema, *schema.get("anyOf", ())):
                words = part.get("enum", [part.get("const")])
                yield from (word for word in words if isinstance(word, str))
                if part.get("type") == "boolean" and part is not schema:
                    yield from (True, False)
