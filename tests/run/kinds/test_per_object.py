import numpy as np
import pytest
from scipy import ndimage

import gfflow
from gfflow import Context, Image, Mask, Table, ops
from gfflow.plan.kinds import per_object

calls = []


@gfflow.per_object()
def toy_object(mask: Mask, image: Image | None = None, *, times: int = 1, ctx: Context) -> Table:
    calls.append(ctx.label)
    assert mask.dtype == bool and mask.shape == ctx.size
    row = {"count": times * int(mask.sum()), "box": mask.size, "x": ctx.start[-1]}
    if image is not None:
        row |= {"inside": image[mask].sum(), "all": image.sum()}
        image[...] = 0  # it is the function's own copy
    return row


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    monkeypatch.setattr(per_object, "TILE", {2: 16, 3: 8})


def slow_twin(labels, image):
    rows = []
    for label in np.unique(labels[labels != 0]):
        mask = labels == label
        box = tuple(slice(at.min(), at.max() + 1) for at in mask.nonzero())
        sums = image[mask].sum(), image[box].sum()
        rows.append((int(label), mask.sum(), mask[box].size, box[-1].start, *sums))
    return rows


def rows_of(table):
    assert list(table) == ["label", "count", "box", "x", "inside", "all"]
    return list(zip(*(table[name].tolist() for name in table), strict=True))


def graph():
    labels, image = gfflow.input("labels", "labels"), gfflow.input("image")
    return gfflow.build(table=toy_object(labels, image).named("it"))


@pytest.mark.parametrize("shape", [(50, 45), (2, 200), (19, 17, 20)])
@pytest.mark.parametrize(
    ("dtype", "names"),
    [("uint16", lambda n: n), ("uint64", lambda n: 2**64 - n * 7), ("int64", lambda n: n - 2**40)],
)
def test_each_label_gets_its_whole_box_once(rng, shape, dtype, names):
    pieces, count = ndimage.label(rng.random(shape) < 0.25)
    table = np.array([0, *map(names, range(1, count + 1))], dtype)
    table[-1] = table[1]  # one label in two far corners
    labels, image = table[pieces], rng.integers(0, 9, shape).astype("float32")
    calls.clear()
    found = toy_object(labels, image)
    assert found["label"].dtype == dtype
    assert rows_of(found) == slow_twin(labels, image)
    assert sorted(calls) == found["label"].tolist()


def test_a_mask_is_labelled_first_and_parameters_arrive(rng):
    @gfflow.composite()
    def _blobs(image: Image) -> Table:
        return toy_object(ops.threshold(image, value=0.6), times=2)

    image = rng.random((30, 40))
    counts = np.bincount(ndimage.label(image > 0.6)[0].ravel())[1:]
    assert _blobs(image)["count"].tolist() == (2 * counts).tolist()
    assert toy_object(image > 0.6)["count"].tolist() == counts.tolist()


def test_labels_serve_each_channel_and_the_result_is_cached(rng, tmp_path):
    labels = ndimage.label(rng.random((20, 40)) < 0.4)[0]
    images = rng.integers(0, 9, (2, 20, 40)).astype("float32")
    inputs = {"labels": labels, "image": gfflow.open(images, axes="cyx")}
    graph().run(inputs, cache=tmp_path)
    calls.clear()
    found = graph().run(inputs, cache=tmp_path, chunks=7)["table"].item()
    assert not calls
    for channel, image in enumerate(images):
        assert rows_of(found[found["c"] == channel].drop(columns="c")) == slow_twin(labels, image)


def test_no_objects_give_no_rows_and_missing_keys_give_nan():
    @gfflow.per_object()
    def _some(mask: Mask) -> Table:
        return {"wide": mask.shape[1]} if mask.shape[1] > 1 else {}

    labels = np.zeros((4, 90), int)
    assert {name: len(column) for name, column in _some(labels).items()} == {"label": 0}
    labels[0, 0], labels[1, :3], labels[0, 80] = 1, 2, 3
    np.testing.assert_array_equal(_some(labels)["wide"], [np.nan, 3, np.nan])


def test_a_box_that_cannot_fit_is_refused_before_any_call_with_a_budget_that_does(monkeypatch):
    @gfflow.per_object(workspace=100)
    def toy_greedy(mask: Mask) -> Table:
        calls.append(mask.shape)
        return {"count": mask.sum()}

    monkeypatch.undo()
    labels = np.zeros((1500, 1500), "uint8")
    labels[5, 5], labels[1, 1], labels[-1, -1] = 3, 7, 7
    greedy = gfflow.build(table=toy_greedy(gfflow.input("labels", "labels")).named("it"))
    calls.clear()
    with pytest.raises(gfflow.InputError, match=r"nodes\.it.*label 7, which is 1499×1499") as error:
        greedy.run(labels, memory="500MB", cache=None, workers=4)
    assert not calls
    found = greedy.run(labels, memory=error.value.needed, cache=None, workers=4)["table"].item()
    assert found["count"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda: 3, "returned a int for label 5, not a dict"),
        (lambda: {"centre": (1, 2)}, r'\(1, 2\) as "centre" of label 5, which is not one number'),
        (lambda: {"label": 1}, "gfflow adds itself"),
        (lambda: 1 / 0, "failed on label 5: ZeroDivisionError"),
    ],
)
def test_wrong_results_name_their_label(row, message):
    @gfflow.per_object()
    def _wrong(mask: Mask) -> Table:
        return row()

    with pytest.raises(gfflow.RunError, match=message):
        _wrong(np.full((3, 3), 5))


def test_a_slice_with_no_object_does_not_stop_ops_that_name_a_column():
    stack = np.zeros((2, 6, 8), "uint8")
    stack[1, :2, :2], stack[1, 4, 4] = 1, 2
    labels = gfflow.input("labels", "labels")
    table = toy_object(labels).slicewise("z")
    graph = gfflow.build(
        rows=ops.filter_table(table, column="count", low=2),
        kept=ops.keep_objects(labels, table, column="count", low=2).slicewise("z"),
        painted=ops.paint_objects(labels, table, column="count").slicewise("z"),
    )
    result = graph.run(stack, cache=None)
    assert result["rows"].item()[["z", "label", "count"]].to_numpy().tolist() == [[1, 1, 4]]
    np.testing.assert_array_equal(result["kept"], stack == 1)
    np.testing.assert_array_equal(result["painted"], np.array([0, 4, 1])[stack])
