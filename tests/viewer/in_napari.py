"""The plugin, used as a person would. test_window.py runs these with a screen."""

import gc
import shlex
import threading
import time
from pathlib import Path

import napari
import nibabel
import npe2
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication, QFileDialog, QLabel, QPushButton
from scipy import ndimage

import gfflow
import toy_ops
from gfflow import ops
from strokes import lines

CENTRES = np.array([[4, 12, 15], [7, 30, 44]])


@pytest.fixture(scope="module")
def _window():
    manager = npe2.PluginManager.instance()
    manager.discover()
    if "gfflow" not in manager:  # gfflow is on the path, but not installed
        manifest = Path(gfflow.__file__).parent / "viewer/napari.yaml"
        manager.register(npe2.PluginManifest.from_file(manifest))
    viewer = napari.Viewer()
    gc.freeze()  # napari collects garbage whenever a layer is removed
    viewer.window.resize(1200, 860)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(_window, here, monkeypatch):
    faults = []  # Qt only prints what a slot raises
    monkeypatch.setattr("sys.excepthook", lambda kind, error, trace: faults.append(error))
    yield _window
    _window.window.remove_dock_widget("all")
    _window.layers.clear()
    _window.dims.ndisplay = 2
    if faults:
        raise faults[0]


@gfflow.local()
def toy_above(image: gfflow.Image, *, level: float = 50) -> gfflow.Labels:
    return (image // level).astype("uint8")


@gfflow.whole()
def toy_middles(labels: gfflow.Labels, *, ctx: gfflow.Context) -> gfflow.Table:
    found = ctx.grid.positions(np.array(ndimage.center_of_mass(labels > 0, labels, [1, 2])))
    return {f"centroid_{dim}": found[:, k] for k, dim in enumerate("xyz")} | {"size": [5, 6]}


@gfflow.whole()
def toy_triangle(labels: gfflow.Labels, *, ctx: gfflow.Context) -> gfflow.Mesh:
    corners = np.argwhere(labels)[[0, 9, -1]]
    return gfflow.Mesh(ctx.grid.positions(corners), np.array([[0, 1, 2]]))


def two_cubes():
    volume = np.zeros((12, 40, 56), "float32")
    for value, centre in zip((60, 110), CENTRES, strict=True):
        volume[tuple(slice(at - 2, at + 3) for at in centre)] = value
    return volume


def wait(is_done):
    deadline = time.monotonic() + 300
    while not is_done():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.03)


def press(widget, text):
    """The message that is shown once the button has done its work."""
    [button] = [each for each in widget.findChildren(QPushButton) if each.text() == text]
    button.click()
    wait(lambda: not widget.background.is_busy)
    return widget.background.message.text()


def from_menu(viewer, name="Run a graph", graph=None):
    widget = viewer.window.add_plugin_dock_widget("gfflow", name)[1]
    if graph:
        graph.save("mine.json", overwrite=True)
        widget.choose("mine.json")
    return widget


def answer(monkeypatch, path):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (path, ""))


def look_at(viewer, layer, index, zoom):
    world = layer.data_to_world(index)
    camera = viewer.scene.camera
    viewer.dims.point, camera.center, camera.zoom = world, world[-2:], zoom
    return viewer.screenshot(flash=False)


def test_results_cover_a_mirrored_oblique_scan(viewer):
    affine = np.diag([0.5, 0.8, 2.5, 1])
    affine[:2, :2] = np.array([[0.96, -0.28], [0.28, 0.96]]) @ affine[:2, :2]
    affine[:3, 3] = 10, -20, 30
    nibabel.save(nibabel.Nifti1Image(two_cubes().T, affine), "scan.nii")
    [scan] = viewer.open("scan.nii", plugin="gfflow")
    np.testing.assert_allclose(scan.scale, (2.5, -0.8, -0.5), rtol=1e-6)
    labels = toy_above(gfflow.input())
    part = ops.crop(gfflow.input(), start=(2, 20, 30), stop=(11, 39, 50))
    graph = gfflow.build(labels=labels, t=toy_middles(labels), m=toy_triangle(labels), part=part)
    widget = from_menu(viewer, graph=graph)
    assert press(widget, "Run").startswith("Done")

    layers, world = viewer.layers, [scan.data_to_world(centre) for centre in CENTRES]
    points, surface = layers["t"], layers["m"]
    np.testing.assert_allclose([points.data_to_world(p) for p in points.data], world, atol=1e-4)
    assert points.features["size"].tolist() == [5, 6]
    corner = surface.data_to_world(surface.data[0][0])
    np.testing.assert_allclose(corner, scan.data_to_world(CENTRES[0] - 2), atol=1e-4)
    np.testing.assert_allclose(layers["part"].world_to_data(world[1]), (5, 10, 14), atol=1e-4)
    assert widget.tables.widget(0).item(1, 3).text() == "6"

    # On the screen, the point is yellow, on a label in colour, on black.
    picture = look_at(viewer, scan, CENTRES[1], 40)[..., :3].astype(int)
    y, x = np.array(picture.shape[:2]) // 2
    assert picture[y, x].tolist() == [255, 255, 0]
    assert np.ptp(picture[y + 70, x]) > 30 and not picture[y + 120, x].any()


def test_the_command_and_the_saved_graph_do_the_same(viewer, cli, monkeypatch, rng):
    image = rng.integers(0, 200, (2, 30, 40), "uint8")
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}, "PhysicalSizeX": 0.5}
    tifffile.imwrite("my cells.ome.tif", image, metadata=metadata)
    _, green = viewer.open("my cells.ome.tif", plugin="gfflow")
    green.scale = (0.25, 0.25)
    plus = gfflow.parameter("plus", 1, "How much <b>more</b>.")
    graph = gfflow.build(out=toy_ops.toy_count(gfflow.input(), plus=plus))
    widget = from_menu(viewer, graph=graph)
    assert "How much <b>more</b>." in [label.text() for label in widget.findChildren(QLabel)]
    box = widget.form.inputs["image"]
    assert box.currentText() == "all channels of my cells.ome.tif"
    box.setCurrentText("my cells.ome.tif GFP")

    widget.form.params.fields["plus"].setText("much")
    assert 'set by "$plus"' in press(widget, "Run")
    widget.form.params.fields["plus"].setText("2.5")
    Path("results").mkdir()
    widget.folder.setText("results")
    assert press(widget, "Run").startswith("Done")
    np.testing.assert_array_equal(viewer.layers["out"].data, image[1] + 2.5)
    assert "exists" in press(widget, "Run")

    written = gfflow.open("results/out.ome.zarr").load()
    assert written.x[1] == 0.25
    widget.overwrite.setChecked(True)
    assert cli(*shlex.split(widget.command.toPlainText())[1:])[0] == 0
    assert gfflow.open("results/out.ome.zarr").identical(written)

    answer(monkeypatch, "saved.json")
    press(widget, "Save graph…")
    assert gfflow.load("saved.json").params == {"plus": 2.5}


def test_a_preview_is_of_the_part_in_view_and_follows_it(viewer, rng):
    volume = rng.random((30, 200, 300), "float32")
    layer = viewer.add_image(volume, scale=(2, 0.5, 0.5), translate=(4, 10, -3))
    graph = gfflow.build(out=toy_ops.toy_maximum(toy_ops.toy_count(gfflow.input()), radius=2))
    widget, expected = from_menu(viewer, graph=graph), ndimage.maximum_filter(volume, 5)
    assert "needs a file" in widget.command.toPlainText()

    def check(index):
        [preview] = viewer.layers[1:]
        start = layer.world_to_data(preview.data_to_world((0, 0, 0))).round().astype(int)
        stop = start + preview.data.shape
        assert all(start < index) and all(index < stop) and preview.data.size < volume.size / 20
        np.testing.assert_array_equal(preview.data, expected[tuple(map(slice, start, stop))])

    look_at(viewer, layer, (12, 60, 200), 30)
    assert press(widget, "Preview").startswith("Preview of z=8:17")
    check((12, 60, 200))
    assert sum(np.prod([s.stop - s.start for s in b]) for b in toy_ops.blocks) < volume.size / 10
    first = viewer.layers[1].translate[0]
    look_at(viewer, layer, (20, 150, 50), 30)
    widget.live.setChecked(True)
    wait(lambda: viewer.layers[1].translate[0] != first)
    check((20, 150, 50))
    widget.live.setChecked(False)
    look_at(viewer, layer, (20, 150, 5000), 30)
    assert "is not in view" in press(widget, "Preview")


def test_a_run_shows_its_progress_and_can_be_cancelled(viewer):
    begun, release = [], threading.Event()

    @gfflow.local()
    def toy_wait(image: gfflow.Image) -> gfflow.Image:
        begun.append(1)
        assert release.wait(300)
        return image

    viewer.add_image(np.ones((200, 4, 4, 4), "float32"))
    widget = from_menu(viewer, graph=gfflow.build(out=toy_wait(gfflow.input()).named("slow")))
    widget.folder.setText(".")
    widget.run_button.click()
    wait(lambda: begun and widget.background.message.text() == "slow: 0 of 200 tasks")
    assert widget.background.bar.isVisible() and not widget.run_button.isEnabled()
    widget.background.cancel.click()
    release.set()
    wait(lambda: not widget.background.is_busy)
    assert widget.background.message.text() == "Cancelled."
    assert len(begun) < 200 and len(viewer.layers) == 1 and not [*Path().glob("*out*")]
    assert press(widget, "Run").startswith("Done")


@gfflow.reduction(merge=np.add)
def toy_sum_inside(image: gfflow.Image, mask: gfflow.Mask) -> gfflow.Scalar:
    return image[mask].sum(dtype=float)


def test_a_painted_mask_is_paired_as_it_is_seen(viewer):
    nibabel.save(nibabel.Nifti1Image(two_cubes().T, np.diag([0.5, 0.5, 2, 1])), "scan.nii")
    [scan] = viewer.open("scan.nii", plugin="gfflow")
    corner = scan.extent.world[0]  # as for napari's own new layer, which is not mirrored
    shape = scan.data.shape
    mask = viewer.add_labels(
        np.zeros(shape, "uint8"), scale=abs(scan.scale), translate=corner, units=scan.units
    )
    mask.data[tuple(mask.world_to_data(scan.data_to_world(CENTRES[1])).round().astype(int))] = 1
    total = toy_sum_inside(gfflow.input(), gfflow.input("mask", "mask"))
    widget = from_menu(viewer, graph=gfflow.build(total=total))
    widget.folder.setText(".")
    assert press(widget, "Run").startswith("Done")
    assert widget.tables.widget(0).item(0, 0).text() == "110"


def test_a_pyramid_is_shown_at_the_level_that_fits(viewer):
    gfflow.save(np.arange(2400 * 2400, dtype="float32").reshape(2400, 2400), "big.ome.zarr")
    [layer] = viewer.open("big.ome.zarr", plugin="gfflow")
    widget = from_menu(viewer, graph=gfflow.build(out=toy_ops.toy_count(gfflow.input())))
    look_at(viewer, layer, (1200, 1200), 0.1)
    assert layer.data_level > 0
    assert press(widget, "Preview").startswith("Preview")
    preview = viewer.layers[1]
    y, x = preview.translate
    assert 3e6 < preview.data.size <= 4e6 and preview.data[0, 0] == 2400 * y + x > 0


def test_paint_train_correct_and_save(viewer, monkeypatch, rng):
    truth = np.ones((60, 80), "uint8")
    truth[10:30, 10:30], truth[35:55, 45:70] = 2, 3
    image = (np.array([0, 20, 100, 200])[truth] + rng.normal(0, 3, truth.shape)).astype("float32")
    gfflow.save(image, "cells.ome.tif", spacing="0.5,0.5um")
    viewer.open("cells.ome.tif", plugin="gfflow")
    widget = from_menu(viewer, "Train a classifier")
    assert widget.exposure.currentText() == "auto"
    assert "Press New" in press(widget, "Train")
    press(widget, "New")
    strokes = viewer.layers["strokes"]

    def paint(number, *places):
        for place in places:
            strokes.paint(place, number)

    paint(1, (4, 40), (45, 15), (20, 60), (32, 38), (20, 33), (7, 20))
    assert "class" in press(widget, "Train") and widget.model is None
    paint(2, (15, 15), (25, 20), (20, 27))
    assert "Accuracy" in press(widget, "Train")
    assert viewer.layers["classes (preview)"].data.max() == 2
    assert viewer.layers[-1] is viewer.layers.selection.active is strokes
    assert strokes.mode == "paint"

    paint(3, (40, 50), (50, 60), (45, 67))
    press(widget, "Train")
    classes = viewer.layers["classes (preview)"]
    assert np.mean(classes.data == truth) > 0.9 and tuple(classes.scale) == (0.5, 0.5)
    answer(monkeypatch, "model")
    press(widget, "Save model…")
    saved = gfflow.load("model.json").run("cells.ome.tif")["classes"].values
    np.testing.assert_array_equal(saved, classes.data)

    # Of a large image only the part in view is classified, but just as in the whole.
    monkeypatch.setattr("gfflow.viewer.preview.MOST_VOXELS", 900)
    viewer.reset_view()
    assert "are shown for" in press(widget, "Preview")
    part = viewer.layers["classes (preview)"]
    (y, x), (height, width) = (part.translate / 0.5).astype(int), part.data.shape
    assert part.data.size <= 900
    np.testing.assert_array_equal(part.data, saved[y : y + height, x : x + width])
    press(widget, "Run")
    np.testing.assert_array_equal(viewer.layers["classes"].data, saved)

    # Strokes belong to their own image, and the model learns from those of both.
    viewer.add_image(image[::-1], name="other", scale=classes.scale, units=classes.units)
    widget.image.setCurrentText("other")
    assert "Press New" in press(widget, "Train")
    monkeypatch.setattr("gfflow.viewer.preview.MOST_VOXELS", image.size)
    press(widget, "New")
    viewer.layers[-1].paint((40, 20), 4)
    message = press(widget, "Train")
    assert "class 1" in message and "class 4" in message and "2 images" in message


def test_the_view_command_opens_a_file_and_a_graph(here, cli, monkeypatch):
    shown = []
    monkeypatch.setattr(napari.Viewer, "show", lambda self, block: shown.append((self, block)))
    assert cli("view", "sample:ihc", "denoise", "--region", "y=:64")[0] == 0
    [(viewer, is_blocking)] = shown
    [layer] = viewer.layers
    assert is_blocking and layer.rgb and layer.data.shape == (64, 512, 3)
    widget = viewer.window.dock_widgets["Run a graph"]
    QApplication.processEvents()
    wait(lambda: not widget.visibleRegion().isEmpty())  # its tab is the one on top
    assert widget.command.toPlainText().startswith("gfflow run denoise sample:ihc --region y=:64")
    for name in map(widget.graphs.itemText, range(widget.graphs.count())):
        widget.choose(name)
        assert widget.form.params.fields.keys() == gfflow.load(name).params.keys()
        assert widget.form.params.values() == {}
    viewer.close()


def test_the_widget_tells_of_a_missing_class(viewer, rng):
    truth = np.repeat([[1, 2, 3]], 24, axis=1).repeat(40, axis=0).astype("uint8")
    image = (100.0 * truth + rng.normal(0, 3, truth.shape)).astype("float32")
    viewer.add_image(image[:, :48])
    widget = from_menu(viewer, graph=gfflow.train(image, lines(truth)))
    for button in ("Preview", "Run"):
        assert "taken to lack" in press(widget, button)
    assert viewer.layers["classes"].data.max() == 2
