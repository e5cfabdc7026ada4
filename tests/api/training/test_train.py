import json
import sys

import dask.array as da
import nibabel
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import gfflow
from gfflow import ops
from gfflow_nodes.learning.features import Features
from strokes import cells, classes_of, lines, model_of, spaced
from support import statuses

pytest.importorskip("sklearn")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IMAGE, TRUTH = cells(0)
OTHER, OTHER_TRUTH = cells(1)
MARKS = lines(TRUTH)


@pytest.fixture(scope="module")
def graph():
    return gfflow.train(IMAGE, MARKS)


def agreement(found, truth):
    return (found == truth).mean()


def coloured(images, names):
    return xr.DataArray(np.stack(images), dims=["c", "y", "x"], coords={"c": names})


def test_a_model_classifies_another_image_at_any_exposure(graph):
    assert graph.outputs == {"classes": "labels", "probability": "image"}
    result = graph.run(OTHER, cache=None)
    assert agreement(result["classes"].values, OTHER_TRUTH) > 0.96
    assert result["probability"].c.values.tolist() == ["class 1", "class 2"]
    for gain, offset in ((0.01, 0), (200, 3000), (1e-14, 0)):
        assert agreement(classes_of(graph, gain * OTHER + offset), result["classes"].values) > 0.999


def test_an_empty_image_is_not_stretched_into_objects(graph, rng):
    for image in (rng.normal(400, 40, (60, 60)), np.full((20, 20), 7)):
        with pytest.warns(UserWarning, match="little but noise"):
            assert (classes_of(graph, image) == 1).all()


def test_an_empty_image_can_teach_the_background(rng):
    empty = rng.normal(40, 4, IMAGE.shape)
    trained = gfflow.train([empty, IMAGE], [lines(np.ones_like(TRUTH)), MARKS])
    assert model_of(trained)["channels"][0]["range"] > 100
    assert agreement(classes_of(trained, OTHER), OTHER_TRUTH) > 0.96


def test_ct_keeps_its_values_and_classes_keep_their_numbers(rng):
    kinds = np.kron(rng.integers(0, 4, (6, 6)), np.ones((12, 12), int))
    scan = np.take([-1000, 30, 130, 900], kinds) + rng.normal(0, 10, kinds.shape)
    truth = np.take([3, 7, 20, 1000], kinds)
    trained = gfflow.train(scan, lines(truth))
    assert trained.params["exposure"] == "fixed" and "exposure is fixed" in trained.description
    assert agreement(classes_of(trained, scan), truth) > 0.85
    soft = np.kron([[30, 130]], np.ones((40, 40))) + rng.normal(0, 10, (40, 80))
    assert classes_of(trained, soft)[20, [20, 60]].tolist() == [7, 20]


def test_the_seed_alone_decides_the_model(graph):
    assert gfflow.train([IMAGE], [MARKS], chunks=(40, 50)) == graph
    assert gfflow.train(IMAGE, MARKS, seed=1) != graph


def test_the_accuracy_is_that_on_unseen_strokes(graph, rng):
    assert min(model_of(graph)["accuracy"]) > 0.9 and "strokes left out" in graph.description
    # Trees can learn these strokes by heart, but their classes are random.
    scribbles = np.zeros((160, 160), "uint8")
    scribbles[4::8] = np.kron(rng.integers(1, 3, (20, 10)), [1] * 8 + [0] * 8)
    guessed = gfflow.train(rng.random(scribbles.shape), scribbles)
    assert np.mean(model_of(guessed)["accuracy"]) == pytest.approx(0.5, abs=0.1)


def test_one_voxel_for_each_class_is_enough():
    scribbles = np.zeros_like(TRUTH)
    for number in (1, 2):
        scribbles.flat[ndimage.distance_transform_edt(number == TRUTH).argmax()] = number
    trained = gfflow.train(IMAGE, scribbles)
    assert "left out: unknown" in trained.description
    assert agreement(classes_of(trained, IMAGE), TRUTH) > 0.8


def test_a_saved_model_runs_as_a_subgraph_without_scikit_learn(graph, tmp_path, monkeypatch):
    graph.save(tmp_path / "model.json")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    model = gfflow.load(tmp_path / "model.json")
    labels = ops.label(ops.threshold(model(gfflow.input()).classes, value=1))
    counted = gfflow.build(labels=labels, table=ops.measure(labels))
    result = counted.run(OTHER, chunks=40, cache=None, record=tmp_path / "run.json")
    expected, count = ndimage.label(classes_of(graph, OTHER) == 2)
    np.testing.assert_array_equal(result["labels"], expected)
    assert len(result["table"].item()["label"]) == count
    assert gfflow.load(tmp_path / "run.json").outputs == counted.outputs
    assert len(counted.to_svg()) < 20_000
    with pytest.raises(gfflow.InputError, match=r"gfflow\[train\]"):
        gfflow.train(IMAGE, MARKS)


def test_the_cache_follows_every_number_of_a_model(graph, tmp_path):
    edited = graph.to_dict()
    edited["nodes"]["forest"]["params"]["model"]["trees"][25]["thresholds"][0] += 0.01
    same = gfflow.load(json.loads(graph.to_json()))
    runs = [each.run(IMAGE, cache=tmp_path) for each in (graph, same, gfflow.load(edited))]
    assert [statuses(run)["forest"] for run in runs] == ["computed", "cached", "computed"]


def test_features_keep_their_size_in_space():
    trained = gfflow.train(spaced(IMAGE, (0.5, 0.5), "um"), MARKS)
    expected = classes_of(trained, spaced(OTHER, (0.5, 0.5), "um"))
    np.testing.assert_array_equal(classes_of(trained, spaced(OTHER, (500, 500), "nm")), expected)
    fine = spaced(OTHER.repeat(2, axis=1), (0.5, 0.25), "um")
    y, x = max(stage.get("halo", [0, 0]) for stage in trained.plan(fine)["stages"])
    assert x - 1 == pytest.approx(2 * (y - 1), abs=1) and y > 10
    assert agreement(classes_of(trained, fine)[:, ::2], expected) > 0.98
    with pytest.warns(UserWarning, match="has no spacing"):
        np.testing.assert_array_equal(classes_of(trained, OTHER), expected)
    coarse = spaced(OTHER, (0.5, 0.5), "mm")
    with pytest.raises(gfflow.InputError, match=r'0\.5 mm.*0\.5 um.*"voxels"'):
        classes_of(trained, coarse)
    np.testing.assert_array_equal(
        classes_of(trained, coarse, params={"scales": "voxels"}), expected
    )


def test_channels_are_found_by_their_names():
    decoy = cells(2)[0]
    pair = coloured([IMAGE, decoy], ["DAPI", "GFP"])
    trained = gfflow.train([pair, 3 * pair[::-1]], [MARKS, MARKS])
    expected = classes_of(trained, coloured([OTHER, decoy], ["DAPI", "GFP"]))
    assert agreement(expected, OTHER_TRUTH) > 0.95
    swapped = coloured([decoy, OTHER], ["gfp", "dapi"])
    np.testing.assert_array_equal(classes_of(trained, swapped), expected)
    renamed = coloured([OTHER, decoy], ["Hoechst", "GFP"])
    with pytest.raises(gfflow.InputError, match=r'\(DAPI, GFP\).*\(Hoechst, GFP\).*"index"'):
        classes_of(trained, renamed)
    found = classes_of(trained, renamed, params={"match_channels": "index"})
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(gfflow.InputError, match=r"is for 2 channels .* has 1 channel\."):
        classes_of(trained, OTHER)


def test_each_time_point_and_slice_has_its_own_exposure(graph):
    stack, expected = np.stack([OTHER, IMAGE / 4]), [classes_of(graph, x) for x in (OTHER, IMAGE)]
    np.testing.assert_array_equal(classes_of(graph, stack, axes="tyx"), expected)
    np.testing.assert_array_equal(classes_of(graph.slicewise("z"), stack), expected)
    with pytest.raises(gfflow.InputError, match=r'for 2D images.*"slicewise"'):
        classes_of(graph, stack)
    movie = xr.DataArray(stack, dims=["t", "y", "x"])
    trained = gfflow.train(movie, np.stack([0 * MARKS, MARKS]))
    assert agreement(classes_of(trained, movie), expected) > 0.99


def test_a_volume_with_scribbles_that_were_saved_the_other_way_round(tmp_path):
    volume, truth = cells(3, (10, 24, 28))
    affine, marks = np.diag([0.5, 0.5, 1, 1]), lines(truth, 8).T
    turned = affine @ [[0, -1, 0, 27], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    nibabel.save(nibabel.Nifti1Image(volume.T, affine), tmp_path / "scan.nii")
    nibabel.save(nibabel.Nifti1Image(marks[::-1].swapaxes(0, 1), turned), tmp_path / "marks.nii")
    with pytest.warns(UserWarning, match="flipped and transposed"):
        trained = gfflow.train(tmp_path / "scan.nii", tmp_path / "marks.nii")
    assert agreement(classes_of(trained, tmp_path / "scan.nii"), truth) > 0.93


def test_features_are_computed_only_around_the_strokes(monkeypatch):
    boxes, planes = [], Features.planes
    monkeypatch.setattr(Features, "planes", lambda *a: boxes.append(a[2]) or planes(*a))
    image = da.from_array(np.tile(IMAGE, (15, 15)), chunks=400)
    gfflow.train(image, np.pad(MARKS, [(0, 14 * n) for n in MARKS.shape]), workers=1)
    assert 0 < sum((y.stop - y.start) * (x.stop - x.start) for y, x in boxes) < image.size / 50


@pytest.mark.parametrize(
    ("images", "scribbles", "message"),
    [
        (IMAGE, 0 * MARKS, "mark nothing"),
        (IMAGE, MARKS * (MARKS == 2), "only the class 2"),
        (IMAGE, MARKS > 0, "only the class 1"),
        (IMAGE, MARKS[1:], "shape y=72, x=80, but its scribbles have y=71, x=80"),
        (spaced(IMAGE, (1, 1), "um"), spaced(MARKS[::2, ::2], (2, 2), "um"), "y=36, x=40"),
        (np.stack([IMAGE] * 2), MARKS, "shape z=2"),
        (np.dstack([IMAGE] * 3), MARKS, 'axes="yxc"'),
        (IMAGE, MARKS / 2, "whole numbers"),
        (IMAGE, MARKS.astype(int) - 1, "hold -1"),
        (IMAGE, np.arange(IMAGE.size).reshape(IMAGE.shape), "more than 64 classes"),
        ([IMAGE, OTHER], MARKS, r"2 image\(s\) and 1"),
        ([], [], "one or more"),
        ([IMAGE, coloured([IMAGE] * 2, ["a", "b"])], [MARKS] * 2, "Image 2 has other channels"),
        ([IMAGE, np.stack([IMAGE] * 2)], [MARKS, np.stack([MARKS] * 2)], "has other axes"),
    ],
)
def test_bad_input_gets_a_clear_error(images, scribbles, message):
    with pytest.raises(gfflow.InputError, match=message):
        gfflow.train(images, scribbles)


@pytest.mark.parametrize("how", [{"seed": -1}, {"seed": 0.5}, {"exposure": "fix"}, {"trees": 9}])
def test_bad_arguments_are_named(how):
    with pytest.raises(gfflow.InputError, match=next(iter(how))):
        gfflow.train(IMAGE, MARKS, **how)
