"""The widget that trains a pixel classifier on painted strokes."""

from math import prod
from typing import Any

import numpy as np
from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from gfflow.api.graph import Graph
from gfflow.api.training.train import train
from gfflow.errors import InputError
from gfflow.io.source import Source
from gfflow.run.displays import Display
from gfflow.viewer import preview
from gfflow.viewer.inputs import Choice, choices_among, open_choices
from gfflow.viewer.layers import LayerData
from gfflow.viewer.placement import Placement
from gfflow.viewer.runs import GraphRun
from gfflow.viewer.widgets.background import Background, text_label
from gfflow.viewer.widgets.fields import LayerBox, NarrowBox, button, form, row, save_graph
from gfflow.viewer.widgets.showing import Previews, add, lasting, layers_of, unwrapped

_HELP = (
    "Paint a few strokes for each class, such as 1 on the background and 2 on the objects, and "
    "press Train. Then paint where the classes are wrong, and train again."
)
_PORT_TYPES = {"image": "image", "scribbles": "labels"}
_LOADED_BYTES = 1_000_000_000


class TrainWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        self.model: Graph | None = None
        self._previews = Previews(self.viewer)
        self._images: dict[Choice, Choice] = {}
        """By layer of strokes, the image that it was painted on."""
        self.image, self.strokes, self.exposure = LayerBox(), LayerBox(), NarrowBox()
        self.exposure.addItems(["auto", "adapt", "fixed"])
        self.exposure.setToolTip("adapt scales each image by its levels. auto is fixed for CT.")
        self.uses_all = QCheckBox("also learn from the strokes on other images")
        self.uses_all.setChecked(True)
        self.background = Background()
        self._train_button = button("Train", "Learn from the strokes.", self.train)
        self._model_buttons = [
            button("Preview", "Classify the part in view.", self.preview),
            button("Run", "Classify the whole image.", self.run),
            button("Save model…", "Save it as a graph, for gfflow run.", self.save),
        ]
        fields, layout = form(), QVBoxLayout(self)
        fields.addRow("image", self.image)
        new = button("New", "Add an empty layer that covers the image.", self.new_strokes)
        fields.addRow("strokes", row(self.strokes, new))
        fields.addRow("exposure", self.exposure)
        layout.addWidget(text_label(_HELP))
        layout.addLayout(fields)
        layout.addWidget(self.uses_all)
        layout.addWidget(self._train_button)
        layout.addLayout(row(*self._model_buttons))
        layout.addWidget(self.background)
        layout.addStretch()
        self.background.busy.connect(self._enable)
        self.image.currentIndexChanged.connect(self._follow_image)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._offer_layers)
        self._enable(False)
        self._offer_layers()

    def _enable(self, is_busy: bool) -> None:
        self._train_button.setDisabled(is_busy)
        for each in self._model_buttons:
            each.setDisabled(is_busy or self.model is None)

    def _offer_layers(self, event: Any = None) -> None:
        choices = choices_among(lasting(self.viewer.layers))
        self._images = {s: i for s, i in self._images.items() if s in choices and i in choices}
        images = [choice for choice in choices if not choice.is_labels]
        labels = [choice for choice in choices if choice.is_labels and not choice.has_all_channels]
        painted = (choice for choice in labels if "gfflow" not in choice.layer.metadata)
        self.image.offer(images, next(iter(images), None))
        self.strokes.offer(labels, next((c for c in painted if c not in self._images), None))

    def _follow_image(self) -> None:
        """Strokes that were painted on another file say nothing about this one."""
        chosen, strokes = self.image.choice, self.strokes.choice
        earlier = self._images.get(strokes) if strokes else None
        if chosen and earlier and not chosen.is_of_same_image(earlier):
            own = [s for s, image in self._images.items() if chosen.is_of_same_image(image)]
            self.strokes.setCurrentIndex(self.strokes.choices.index(own[-1]) if own else -1)

    def _chosen_image(self) -> Choice:
        if self.image.choice is None:
            raise InputError("Open an image first.")
        return self.image.choice

    def new_strokes(self) -> None:
        with self.background.reporting():
            image = self._chosen_image()
            frame = Placement.of_layer(image.layer, image.axes, image.grid)
            empty = np.zeros([frame.grid.sizes.get(dim, 1) for dim in frame.axes], "uint8")
            layer = self.viewer.add_labels(empty, name="strokes", opacity=1, **frame.arguments())
            layer.brush_size, layer.mode = 4, "paint"
            self._images[Choice(layer)] = image
            self.strokes.setCurrentIndex(self.strokes.choices.index(Choice(layer)))

    def train(self) -> None:
        with self.background.reporting():
            image, strokes = self._chosen_image(), self.strokes.choice
            if strokes is None:
                raise InputError("Press New, and paint some strokes.")
            _make_paintable(strokes.layer)
            self._images[strokes] = image
            earlier = self._images.items() if self.uses_all.isChecked() else ()
            pairs = {s: i for s, i in earlier if not i.is_of_same_image(image)} | {strokes: image}
            opened = {
                marks: open_choices({"image": each, "scribbles": marks}, _PORT_TYPES)
                for marks, each in pairs.items()
            }
            sources, frame = opened[strokes]
            box = self._box(image, sources["image"])
            how: Any = {"exposure": self.exposure.currentText()}

            def work(display: Display) -> tuple[Graph, list[LayerData]]:
                given = ([each[name] for each, _ in opened.values()] for name in _PORT_TYPES)
                model = train(*given, **how | {"progress": display})
                return model, _classes(model, sources["image"], frame, box, display)

            def finish(done: tuple[Graph, list[LayerData]]) -> str:
                self.model = done[0]
                images = f" The strokes of {len(opened)} images were used." * (len(opened) > 1)
                return f"{self.model.description}{images} {self._show(done[1], box)}".strip()

            self.background.start(work, finish)

    def _box(self, image: Choice, source: Source) -> preview.Spans | None:
        """The part to classify. None stands for all of a small image."""
        is_small = prod(source.spec.grid.shape) <= preview.MOST_VOXELS
        return None if is_small else preview.part_in_view(image, self.viewer.dims)

    def _show(self, layers: list[LayerData], box: preview.Spans | None) -> str:
        self._previews.show(layers)
        if strokes := self.strokes.choice:
            stack = self.viewer.layers
            stack.move(stack.index(strokes.layer), len(stack))
            stack.selection.active = strokes.layer
        return f"The classes are shown for {preview.box_text(box)}." if box else ""

    def preview(self) -> None:
        with self.background.reporting():
            image, model = self._chosen_image(), self.model
            sources, frame = open_choices({"image": image}, _PORT_TYPES)
            box = self._box(image, sources["image"])
            assert model
            self.background.start(
                lambda display: _classes(model, sources["image"], frame, box, display),
                lambda layers: self._show(layers, box) or "Done.",
            )

    def run(self) -> None:
        with self.background.reporting():
            sources, frame = open_choices({"image": self._chosen_image()}, _PORT_TYPES)
            assert self.model
            run = GraphRun(self.model, list(self.model.outputs))

            def finish(layers: list[LayerData]) -> str:
                self._previews.show([])
                add(self.viewer, layers)
                return "Done."

            self.background.start(
                lambda display: _styled(layers_of(run.whole(sources, display), frame)), finish
            )

    def save(self) -> None:
        with self.background.reporting():
            if self.model and (path := save_graph(self, self.model)):
                self.background.tell(f"Saved {path}. It is a graph, for gfflow run.")


def _make_paintable(layer: Any) -> None:
    """Strokes from a file are lazy, and napari paints only on an array in memory."""
    data = layer.data
    if hasattr(data, "dask") and not layer.multiscale and data.nbytes <= _LOADED_BYTES:
        layer.data = np.array(data)


def _classes(
    model: Graph,
    image: Source,
    frame: Placement | None,
    box: preview.Spans | None,
    display: Display,
) -> list[LayerData]:
    run = GraphRun(model, ["classes"])
    sources = {"image": image}
    results = run.part_of_whole(sources, box, display) if box else run.whole(sources, display, None)
    return _styled(layers_of(results, frame, " (preview)"))


def _styled(layers: list[LayerData]) -> list[LayerData]:
    """The classes let the image and the strokes show. The probabilities are hidden at first."""
    styles: dict[str, Any] = {"labels": {"opacity": 0.35}, "image": {"visible": False}}
    return [each._replace(arguments=each.arguments | styles[each.type]) for each in layers]
