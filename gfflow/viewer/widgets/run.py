"""The widget that runs any graph."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy import QtWidgets
from qtpy.QtCore import QTimer

from gfflow.api.graph import Graph, load
from gfflow.errors import GfflowError, InputError
from gfflow.graph.bundled import bundled
from gfflow.run.displays import Display
from gfflow.viewer.inputs import Choice, choices_among, open_choices
from gfflow.viewer.preview import box_text, part_in_view
from gfflow.viewer.runs import Delivered, GraphRun
from gfflow.viewer.widgets import fields
from gfflow.viewer.widgets.background import Background, text_label
from gfflow.viewer.widgets.showing import Previews, Tables, add, lasting, layers_of, unwrapped

_LIVE_MS = 400
_MAY_DIFFER = (
    " Automatic levels and objects come from around this part alone, so the whole run may differ."
)


class _GraphForm(QtWidgets.QWidget):
    """The inputs, parameters and outputs of one graph."""

    def __init__(self, name: str, graph: Graph) -> None:
        super().__init__()
        self.name, self.graph = name, graph
        self.inputs = {name: fields.LayerBox() for name in graph.inputs}
        self.params = fields.ParameterForm(graph)
        self.outputs = {name: QtWidgets.QCheckBox(name) for name in graph.outputs}
        layout, grid = fields.form(self), QtWidgets.QGridLayout()
        layout.addRow(text_label(graph.description))
        for name, box in self.inputs.items():
            layout.addRow(name, box)
        layout.addRow(self.params)
        for number, box in enumerate(self.outputs.values()):
            box.setChecked(True)
            grid.addWidget(box, *divmod(number, 3))
        layout.addRow(grid)

    def offer(self, choices: Sequence[Choice]) -> None:
        """Each input starts with the next layer of its port type."""
        free = [c for c in choices if len(self.inputs) == 1 or not c.has_all_channels]
        for name, box in self.inputs.items():
            wants_labels = self.graph.inputs[name] in ("mask", "labels")
            box.offer(choices, next((c for c in free if c.is_labels == wants_labels), None))
            free = [choice for choice in free if choice != box.choice]


class RunWidget(QtWidgets.QWidget):
    def __init__(
        self, napari_viewer: Any, graph: str | None = None, plugins: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        self._plugins, self._previews = plugins, Previews(self.viewer)
        self._seen: Any = None
        self._previewed: Any = None
        self.graphs = fields.NarrowBox()
        self.graphs.addItems(list(bundled()))
        self.folder, self.memory = QtWidgets.QLineEdit(), QtWidgets.QLineEdit()
        self.folder.setPlaceholderText("a folder, or nothing")
        self.memory.setPlaceholderText("half of the machine's")
        self.overwrite, self.live = QtWidgets.QCheckBox("replace"), QtWidgets.QCheckBox("live")
        self.live.setToolTip("Preview again whenever the view or the form changes.")
        self.preview_button = fields.button("Preview", "Run on the part in view.", self.preview)
        self.run_button = fields.button("Run", "Run on the whole image.", self.run)
        self.background, self.tables, self.command = (
            Background(),
            Tables(),
            QtWidgets.QPlainTextEdit(),
        )
        self.command.setReadOnly(True)
        self.command.setFixedHeight(64)
        self._scroll = QtWidgets.QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._lay_out()
        self.choose(graph or "segment")
        self._connect()

    def _lay_out(self) -> None:
        top, bottom, layout = fields.form(), fields.form(), QtWidgets.QVBoxLayout(self)
        top.addRow(
            "graph",
            fields.row(self.graphs, fields.button("Open…", "Open a graph's file.", self._open)),
        )
        browse = fields.button("…", "Choose the folder.", self._choose_folder)
        bottom.addRow("write to", fields.row(self.folder, browse, self.overwrite))
        bottom.addRow("memory", self.memory)
        save = fields.button(
            "Save graph…", "Save the graph with these values as its defaults.", self.save
        )
        copy = fields.button("Copy command", "Copy the command that does the same.", self._copy)
        layout.addLayout(top)
        layout.addWidget(self._scroll, 3)
        layout.addLayout(bottom)
        layout.addLayout(fields.row(self.live, self.preview_button, self.run_button))
        layout.addWidget(self.background)
        layout.addWidget(self.tables, 1)
        layout.addWidget(self.command)
        layout.addLayout(fields.row(save, copy))
        self.setMinimumWidth(340)

    def _connect(self) -> None:
        self.graphs.textActivated.connect(self.choose)
        self.background.busy.connect(self.preview_button.setDisabled)
        self.background.busy.connect(self.run_button.setDisabled)
        for signal in (self.folder.textChanged, self.memory.textChanged, self.overwrite.toggled):
            signal.connect(self._show_command)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._offer_layers)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._follow)
        self._timer.start(_LIVE_MS)

    def choose(self, name: str) -> None:
        """Show the form of a bundled graph, or of a graph's file."""
        with self.background.reporting():
            self.form = _GraphForm(name, load(name))
            self._scroll.setWidget(self.form)
            self.form.params.changed.connect(self._show_command)
            for box in self.form.inputs.values():
                box.currentIndexChanged.connect(self._show_command)
            for box in self.form.outputs.values():
                box.toggled.connect(self._show_command)
            if self.graphs.findText(name) < 0:
                self.graphs.addItem(name)
            self.background.tell("")
            self._offer_layers()
        self.graphs.setCurrentText(self.form.name)

    def _open(self) -> None:
        if path := QtWidgets.QFileDialog.getOpenFileName(
            self, "Open a graph", "", "Graphs (*.json)"
        )[0]:
            self.choose(path)

    def _choose_folder(self) -> None:
        if folder := QtWidgets.QFileDialog.getExistingDirectory(self, "Write the outputs to"):
            self.folder.setText(folder)

    def _offer_layers(self, event: Any = None) -> None:
        self.form.offer(choices_among(lasting(self.viewer.layers)))
        self._show_command()

    def _asked(self) -> tuple[GraphRun, dict[str, Choice]]:
        """The form's values, checked, and the layer of each input that is needed."""
        graph, params = self.form.graph, self.form.params.values()
        outputs = [name for name, box in self.form.outputs.items() if box.isChecked()]
        if not outputs:
            raise InputError("Tick at least one output.")
        needed, chosen = graph._resolve(params).needed(outputs), {}
        for name, box in self.form.inputs.items():
            if name in needed:
                if box.choice is None:
                    raise InputError(f'Choose a layer for the input "{name}".')
                chosen[name] = box.choice
        folder, memory = self.folder.text().strip(), self.memory.text().strip() or None
        return GraphRun(graph, outputs, params, folder, self.overwrite.isChecked(), memory), chosen

    def _show_command(self, *_: Any) -> None:
        try:
            run, chosen = self._asked()
            files = {name: choice.file for name, choice in chosen.items()}
            text = run.command(self.form.name, files, self._plugins)
        except GfflowError as error:
            text = str(error)
        self.command.setPlainText(text)

    def _copy(self) -> None:
        self._show_command()
        QtWidgets.QApplication.clipboard().setText(self.command.toPlainText())

    def save(self) -> None:
        """Save the graph, with the form's values as its defaults."""
        with self.background.reporting():
            document = self.form.graph.to_dict()
            for name, value in self.form.params.values().items():
                document["params"][name]["default"] = value
            if path := fields.save_graph(self, Graph(document)):
                self.background.tell(f"Saved {path}.")

    def run(self) -> None:
        self.live.setChecked(False)
        self._show_command()
        with self.background.reporting():
            run, chosen = self._asked()
            sources, frame = open_choices(chosen, run.graph.inputs)

            def work(display: Display) -> tuple[Delivered, Any]:
                results = run.whole(sources, display)
                return results, layers_of(results, frame)

            def finish(done: tuple[Delivered, Any]) -> str:
                self._previews.show([])
                add(self.viewer, done[1])
                self.tables.fill(done[0])
                return f"Done, and written to {run.folder}." if run.folder else "Done."

            self.background.start(work, finish)

    def preview(self) -> None:
        self._show_command()
        with self.background.reporting():
            run, chosen = self._asked()
            if not chosen:
                raise InputError("This graph has no input to take a part of. Press Run.")
            box = part_in_view(next(iter(chosen.values())), self.viewer.dims)
            sources, frame = open_choices(chosen, run.graph.inputs)

            def finish(results: Delivered) -> str:
                self._previews.show(layers_of(results, frame, " (preview)"))
                self.tables.fill(results)
                return f"Preview of {box_text(box)}." + _MAY_DIFFER * (not run.is_classifier)

            self.background.start(partial(run.preview, sources, box), finish)

    def _follow(self) -> None:
        """With "live", preview once the view and the form have been still for a moment."""
        if not self.live.isChecked():
            self._previewed = None
            return
        with suppress(GfflowError):  # the command's field shows what is wrong
            run, chosen = self._asked()
            boxes = [part_in_view(choice, self.viewer.dims) for choice in [*chosen.values()][:1]]
            before, self._seen = self._seen, (run, chosen, boxes)
            if before == self._seen != self._previewed and not self.background.is_busy:
                self._previewed = self._seen
                self.preview()
