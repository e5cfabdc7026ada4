"""A model that adapts to the exposure, on images that do not show all of its classes."""

import numpy as np
import pytest
import xarray as xr

import gfflow
from gfflow import ops
from gfflow.io.opening import ReadOptions, open_source
from gfflow.run.displays import Display
from gfflow.viewer.runs import GraphRun
from strokes import classes_of, lines, model_of

pytest.importorskip("sklearn")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def tiles(seed, classes=(1, 2, 3), values=(20, 120, 200)):
    """Squares of some of three classes, which differ only in brightness."""
    rng = np.random.default_rng(seed)
    truth = np.kron(rng.permutation(np.resize(classes, 36)).reshape(6, 6), np.ones((12, 12), "u1"))
    return (np.take(values, truth - 1) + rng.normal(0, 3, truth.shape)).astype("f4"), truth


IMAGE, TRUTH = tiles(0)
DIM, DIM_TRUTH = tiles(1, (1, 2))


@pytest.fixture(scope="module")
def graph():
    return gfflow.train(IMAGE, lines(TRUTH))


def test_the_noise_is_measured_without_the_objects(graph):
    assert model_of(graph)["channels"][0]["noise"] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("classes", [(1, 2), (2, 3), (2,), (3,)])
def test_at_the_same_exposure_no_class_takes_the_place_of_another(graph, classes):
    image, truth = tiles(1, classes)
    with pytest.warns(UserWarning, match="taken to lack"):
        assert np.mean(classes_of(graph, image) == truth) > 0.95


def test_a_lower_gain_is_not_taken_for_a_missing_class(graph):
    image, truth = tiles(2)
    assert np.mean(classes_of(graph, 20 + (image - 20) * 100 / 180) == truth) > 0.95


def test_what_cannot_be_told_gets_a_warning(graph):
    for gain, offset in ((3, 0), (0.3, 500), (1, 50)):
        with pytest.warns(UserWarning, match="less contrast.*fixed"):
            classes_of(graph, gain * DIM + offset)
    with pytest.warns(UserWarning, match="much wider range"):
        classes_of(graph, tiles(3, (1, 2, 3, 4), (20, 120, 200, 500))[0])


def test_a_region_and_a_preview_give_the_classes_of_the_whole(graph):
    image, box = np.hstack([DIM, IMAGE]), {"y": (0, 72), "x": (0, 60)}
    with pytest.warns(UserWarning, match="taken to lack"):
        assert np.mean(classes_of(graph, image, region=box) == DIM_TRUTH[:, :60]) > 0.95
    source = open_source(3 * image, ReadOptions())
    _, part = GraphRun(graph, ["classes"]).preview({"image": source}, box, Display())["classes"]
    np.testing.assert_array_equal(part, classes_of(graph, image)[:, :60])


def test_the_warning_comes_with_every_use_of_the_result(graph, tmp_path):
    movie = xr.DataArray(np.stack([IMAGE, DIM]), dims=["t", "y", "x"])
    uses = [
        lambda: graph.run(movie, cache=tmp_path),
        lambda: graph.lazy(movie, cache=None)["classes"][1].values,
    ]
    for use in [*uses, uses[0], lambda: graph.lazy(movie, cache=tmp_path)["classes"][1].values]:
        with pytest.warns(UserWarning, match=r"\(at t=1\).*taken to lack"):
            use()
    for _ in range(3):
        with pytest.warns(UserWarning, match="taken to lack"):
            ops.classify_pixels(DIM, model=model_of(graph))


def test_bright_things_that_belong_to_the_background_may_be_missing():
    trained = gfflow.train(IMAGE, lines(np.where(TRUTH == 2, 2, 1)))
    with pytest.warns(UserWarning, match="taken to lack"):
        assert np.mean(classes_of(trained, DIM) == DIM_TRUTH) > 0.95


def test_a_training_image_may_lack_a_class():
    trained = gfflow.train([DIM, DIM, IMAGE], [lines(DIM_TRUTH)] * 2 + [lines(TRUTH)])
    image, truth = tiles(4)
    assert np.mean(classes_of(trained, image) == truth) > 0.95
    with pytest.warns(UserWarning, match="Image 1 has less contrast"):
        gfflow.train([3 * DIM, IMAGE], [lines(DIM_TRUTH), lines(TRUTH)])


def test_a_class_that_one_channel_misses_is_missing_from_all():
    def coloured(classes):
        channels = [tiles(0, classes, values)[0] for values in ((20, 120, 200), (20, 174, 200))]
        return xr.DataArray(np.stack(channels), dims=["c", "y", "x"])

    trained, image = gfflow.train(coloured((1, 2, 3)), lines(TRUTH)), coloured((1, 2))
    with pytest.warns(UserWarning, match="The image has the noise"):
        found = trained.run(image, cache=None)["probability"]
    expected = trained.run(image, cache=None, params={"exposure": "fixed"})["probability"]
    np.testing.assert_allclose(found, expected, atol=0.03)
