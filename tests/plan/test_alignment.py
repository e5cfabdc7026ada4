"""The inputs of a node meet in physical space."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gfflow
from gfflow import Grid, ops
from gfflow.core.spec import Spec
from placed import OBLIQUE, labelled, reordered, source_at
from support import record_of

GRID = Grid(("z", "y", "x"), (5, 8, 9), (2, 0.5, 0.75), (-4, 10, 7), "mm", OBLIQUE)
FLAT = Grid(("y", "x"), (8, 9), (1, 0.5, 0.75), unit="um")
IMAGE = np.random.default_rng(0).integers(1, 200, GRID.shape).astype("float32")
MASK = np.zeros(GRID.shape, "uint8")
MASK[1:3, :3, 2:8] = 1
MEAN = IMAGE[MASK > 0].mean()

MEASURE = gfflow.build(table=ops.measure(gfflow.input("labels", "labels"), gfflow.input("image")))
PRODUCT = gfflow.build(out=ops.multiply(gfflow.input("image"), gfflow.input("mask", "mask")))


def run(graph, inputs, **how):
    """The first output, and all that was said. The record must say the same."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = graph.run(inputs, cache=None, **how)
    said = [str(each.message) for each in caught]
    assert record_of(result)["notes"] == said
    return next(iter(result.data_vars.values())), " ".join(said)


def measured(labels, image=None, **how):
    image = source_at(IMAGE, GRID) if image is None else image
    table, said = run(MEASURE, {"labels": labels, "image": image}, **how)
    return table.item().iloc[0], said


@pytest.mark.parametrize(
    ("order", "flips", "words"),
    [
        ((0, 1, 2), [1], "is flipped onto"),
        ((2, 0, 1), [], "is transposed onto"),
        ((1, 2, 0), [0, 2], "is flipped and transposed onto"),
    ],
)
def test_flips_and_transposes_are_undone_exactly(order, flips, words):
    mask = source_at(*reordered(MASK, GRID, order, flips), "mask")
    out, said = run(PRODUCT, {"image": source_at(IMAGE, GRID), "mask": mask}, chunks=(2, 3, 4))
    np.testing.assert_array_equal(out, IMAGE * MASK)
    assert words in said and "Warning" not in said


def test_labels_that_come_first_go_to_the_grid_and_the_unit_of_the_image():
    array, grid = reordered(MASK, GRID, (0, 1, 2), [1])
    microns = grid.with_affine(np.diag([1e3, 1e3, 1e3, 1]) @ grid.affine)
    row, _ = measured(source_at(array, replace(microns, unit="um")))
    pd.testing.assert_series_equal(row, measured(source_at(MASK, GRID))[0])
    assert (row["mean"], row["size"]) == pytest.approx((MEAN, 36 * 0.75))


def test_grids_that_differ_by_rounding_are_one_grid():
    row, said = measured(source_at(MASK, GRID.with_affine(GRID.affine.round(4))))
    assert (row["mean"], said) == (pytest.approx(MEAN), "")


def test_index_pairing_in_runs_calls_lazy_results_and_sweeps():
    mask, image = source_at(*reordered(MASK, GRID, (0, 1, 2), [1])), source_at(IMAGE, GRID)
    inputs = {"image": image, "mask": mask}
    by_index = IMAGE * MASK[:, ::-1]
    out, said = run(PRODUCT, inputs, align="index")
    assert np.array_equal(out, by_index) and not said
    np.testing.assert_array_equal(PRODUCT(image, mask, align="index"), by_index)
    np.testing.assert_array_equal(ops.multiply(image, mask, align="index"), by_index)
    np.testing.assert_array_equal(PRODUCT.lazy(inputs, cache=None, align="index")["out"], by_index)
    with pytest.warns(UserWarning, match="flipped"):
        assert ops.measure(labelled(mask), labelled(image))["mean"] == pytest.approx([MEAN])
    with pytest.warns(UserWarning, match="flipped"):
        lazy = PRODUCT.lazy(inputs, cache=None)["out"]
    np.testing.assert_array_equal(lazy[1:3, 2:], (IMAGE * MASK)[1:3, 2:])
    scaled = ops.multiply(gfflow.input("image"), value=gfflow.parameter("k", 1.0))
    graph = gfflow.build(mean=ops.statistics(scaled, gfflow.input("mask", "mask")).mean)
    with pytest.warns(UserWarning, match="flipped"):
        rows = graph.sweep(inputs, vary={"k": [1, 2]}, cache=None)
    assert rows["mean"].tolist() == pytest.approx([MEAN, 2 * MEAN])
    with pytest.raises(gfflow.InputError, match='Did you mean "index"'):
        PRODUCT.run(inputs, align="indx")
    with pytest.raises(gfflow.GraphError, match="belongs to a run"):
        ops.gaussian(gfflow.input("image"), align="index")


def test_the_command_line_says_what_it_did_and_the_cache_keeps_both_pairings_apart(here, cli):
    gfflow.save(labelled(source_at(IMAGE, GRID)), "a.nrrd")
    gfflow.save(labelled(source_at(*reordered(MASK, GRID, (0, 1, 2), [1]))), "m.nii.gz")
    MEASURE.save("measure.json")
    words = ["measure.json", "labels=m.nii.gz", "image=a.nrrd", "-o", "t.csv", "--overwrite"]
    code, _, err = cli("run", *words, "--record", "r.json")
    assert (code, 'note: nodes.measure: "labels" is flipped' in err) == (0, True)
    assert "flipped" in json.loads((here / "r.json").read_text())["notes"][0]
    assert pd.read_csv("t.csv")["mean"][0] == pytest.approx(MEAN)
    assert cli("run", *words, "--align", "index")[0] == 0
    assert pd.read_csv("t.csv")["mean"][0] == pytest.approx(IMAGE[MASK[:, ::-1] > 0].mean())
    words = ["batch", "measure.json", "a.nrrd", "labels=m.nii.gz", "-o", "{name}.csv"]
    assert "is flipped" in cli(*words)[2]
    assert pd.read_csv("a.csv")["mean"][0] == pytest.approx(MEAN)
    assert "Give --overwrite" in cli(*words, "--align", "index")[2]


@pytest.mark.parametrize("slices", [slice(1, 3), slice(2, 3)])
def test_a_mask_of_a_few_slices_has_background_elsewhere(slices):
    part = labelled(source_at(MASK, GRID, "mask"))[slices]
    out, said = run(PRODUCT, {"image": source_at(IMAGE, GRID), "mask": part})
    expected = np.zeros_like(IMAGE)
    expected[slices] = (IMAGE * MASK)[slices]
    np.testing.assert_array_equal(out, expected)
    assert "the rest is background" in said


def test_neither_of_two_masks_is_cut_to_the_other():
    whole = labelled(source_at(MASK, GRID, "mask"))
    with pytest.warns(UserWarning, match="whole voxels"):
        assert ops.dice(whole[2:], whole[:3]) == pytest.approx(
            ops.dice(MASK[2:3], MASK[2:3]) * 2 / 3
        )


def test_labels_of_a_binned_picture_keep_their_edges():
    small = np.arange(1, 7, dtype="uint8").reshape(2, 3)
    coarse = replace(FLAT, shape=(2, 3), spacing=(1, 2, 2.25))
    graph = gfflow.build(out=ops.multiply(gfflow.input("image"), gfflow.input("labels", "labels")))
    inputs = {"image": source_at(np.ones((8, 9)), FLAT), "labels": source_at(small, coarse)}
    out, said = run(graph, inputs)
    np.testing.assert_array_equal(out, small.repeat(4, 0).repeat(3, 1))
    assert "by the nearest voxel" in said


def test_an_image_is_interpolated_and_missing_parts_are_a_warning():
    ramp = np.broadcast_to(np.arange(9.0), (8, 9))
    shifted = source_at(ramp, replace(FLAT, origin=(0, 0, 1.25 * 0.75)))
    graph = gfflow.build(out=ops.add(gfflow.input("image"), gfflow.input("other")))
    out, said = run(graph, {"image": source_at(0 * ramp, FLAT), "other": shifted})
    np.testing.assert_allclose(out[3], [0, 0, *np.arange(0.75, 7)])
    assert said.startswith("Warning") and "filled with 0" in said


PLAIN = Grid(GRID.dims, GRID.shape)


@pytest.mark.parametrize(
    ("grid", "words", "is_warning"),
    [
        (PLAIN, "has no geometry", False),
        (PLAIN.with_affine(np.diag([-1.0, -1, 1, 1])), "only the identity matrix", False),
        (replace(GRID, direction=None), "has no orientation", False),
        (replace(PLAIN, spacing=GRID.spacing, unit="mm"), "has no position", False),
        (replace(PLAIN, spacing=(1, 0.5, 0.75), unit="mm"), "has the spacing 1 × 0.5", True),
        (replace(GRID, unit="um"), 'is in um and "image" in mm', True),
        (replace(GRID, unit="furlong"), "is in furlong", True),
        (replace(GRID, origin=(500, 0, 0)), "does not overlap", True),
    ],
)
def test_one_shape_with_no_common_place_is_paired_by_index(grid, words, is_warning):
    row, said = measured(source_at(MASK, grid))
    assert (row["mean"], row["size"]) == pytest.approx((MEAN, 36 * 0.75))
    assert words in said and said.startswith("Warning") == is_warning


def test_an_image_with_no_geometry_takes_that_of_its_labels():
    row, said = measured(source_at(MASK, GRID), source_at(IMAGE, PLAIN))
    assert row["size"] == pytest.approx(36 * 0.75)
    assert '"image" has no geometry, so it takes that of "labels"' in said


@pytest.mark.parametrize(
    ("array", "grid", "words"),
    [
        (MASK[1:], replace(PLAIN, shape=(4, 8, 9)), "has no geometry"),
        (MASK[1:], replace(GRID, shape=(4, 8, 9), origin=(500, 0, 0)), "no known place in common"),
        (MASK[1], replace(FLAT, unit="mm"), "no known place in common"),
    ],
)
def test_other_shapes_with_no_common_place_are_refused(array, grid, words):
    image = source_at(IMAGE, replace(GRID, origin=(0, 0, 0), direction=None))
    with pytest.raises(gfflow.GraphError, match=f"differ in shape.*{words}"):
        measured(source_at(array, grid), image)


def test_two_crops_or_slices_of_one_image_are_paired_by_index():
    image = gfflow.input("image")
    crops = ops.crop(image, start={"x": 1}), ops.gaussian(ops.crop(image, stop={"x": -1}), sigma=0)
    out, said = run(gfflow.build(out=ops.subtract(*crops)), source_at(IMAGE, GRID))
    np.testing.assert_array_equal(out, np.diff(IMAGE))
    assert "different parts of one image" in said
    graph = gfflow.build(out=ops.subtract(ops.select(image, z=1), ops.select(image, z=0)))
    out, said = run(graph, IMAGE)
    assert np.array_equal(out, IMAGE[1] - IMAGE[0]) and not said
    with pytest.raises(gfflow.GraphError, match="is only a slice"):
        run(gfflow.build(out=ops.subtract(image, ops.select(image, z=0))), source_at(IMAGE, GRID))


def test_a_result_on_the_grid_of_the_image_still_meets_the_mask_by_place():
    image, mask = gfflow.input("image"), gfflow.input("mask", "mask")
    graph = gfflow.build(out=ops.multiply(ops.multiply(mask, image), mask))
    flipped = source_at(*reordered(MASK, GRID, (0, 1, 2), [1]))
    out, _ = run(graph, {"image": source_at(IMAGE, GRID), "mask": flipped})
    np.testing.assert_array_equal(out, IMAGE * MASK)


@pytest.mark.parametrize("direction", [None, OBLIQUE])
@pytest.mark.parametrize("grid", [FLAT, Grid(("y", "x"), (8, 9))])
def test_a_picture_meets_a_slice_of_a_volume(grid, direction):
    volume = replace(GRID, origin=(3, 0, 0), unit="um", direction=direction)
    plane = ops.select(gfflow.input("image"), z=2)
    graph = gfflow.build(out=ops.multiply(plane, gfflow.input("mask", "mask")))
    out, said = run(graph, {"image": source_at(IMAGE, volume), "mask": source_at(MASK[2], grid)})
    np.testing.assert_array_equal(out, (IMAGE * MASK)[2])
    assert "Warning" not in said


def test_a_field_is_turned_with_its_axes_or_refused():
    field = ops.derivatives(source_at(IMAGE, GRID)).gradient
    other = ops.derivatives(source_at(*reordered(IMAGE, GRID, (2, 0, 1), [0]))).gradient
    with pytest.warns(UserWarning, match="flipped and transposed"):
        np.testing.assert_allclose(ops.subtract(field, other), 0, atol=1e-3)
    with pytest.raises(gfflow.GraphError, match="is a vector on another grid"):
        ops.subtract(field, field[:, :, ::2])


def test_a_plan_for_a_large_turned_mask_keeps_to_its_budget():
    def huge(grid, port_type, dtype):
        source = source_at(np.broadcast_to(np.zeros((), dtype), grid.shape), grid, port_type)
        assert source.spec == Spec(port_type, grid, np.dtype(dtype))
        return source

    grid = Grid(GRID.dims, (2048,) * 3, origin=(-1024,) * 3, unit="mm")
    inputs = {"image": huge(grid.with_affine(grid.affine), "image", "float32")}
    inputs["mask"] = huge(replace(grid, direction=OBLIQUE), "mask", bool)
    with pytest.warns(UserWarning, match="resampled"):
        plan = PRODUCT.plan(inputs, memory="600MB")
    assert plan["peak_memory"] <= 600e6 and plan["tasks"] < 50_000


@pytest.mark.parametrize("origin", [(1, 0.25, 0.375), (0, 1.3, -2.1)])
def test_labels_that_kept_the_spacing_of_their_image_but_not_its_origin(origin):
    """Imaris puts the first voxel half a step from 0, and OME-TIFF at the place of the stage."""
    grid = replace(PLAIN, spacing=GRID.spacing, unit="um")
    row, said = measured(source_at(MASK, grid), source_at(IMAGE, replace(grid, origin=origin)))
    assert (row["mean"], row["count"]) == pytest.approx((MEAN, 36))
    assert "has no position" in said


@pytest.mark.parametrize(
    ("grid", "words"),
    [(PLAIN, 'pixel ("table") and mm ("other")'), (replace(GRID, unit="um"), "um ("), (GRID, "")],
)
def test_tables_in_different_units_meet_with_a_warning(grid, words):
    tables = (ops.measure(gfflow.input(name, "labels")) for name in "ab")
    graph = gfflow.build(table=ops.join_tables(*tables))
    _, said = run(graph, {"a": source_at(MASK, grid), "b": source_at(MASK, GRID)})
    assert words in said and said.startswith("Warning") == bool(words)


@pytest.mark.parametrize("spacing", ["3,1,2", "3,1,2um"])
@pytest.mark.parametrize(("order", "flips"), [((0, 1, 2), [1]), ((2, 0, 1), [0, 2])])
def test_a_new_spacing_does_not_move_a_mask_off_its_image(tmp_path, order, flips, spacing):
    image, mask = tmp_path / "a.nrrd", tmp_path / "m.nii"
    gfflow.save(labelled(source_at(IMAGE, GRID)), image)
    gfflow.save(labelled(source_at(*reordered(MASK, GRID, order, flips)))[1:], mask)
    expected = measured(mask, image)[0]
    row, said = measured(mask, image, spacing=spacing)
    assert (row["mean"], row["size"]) == pytest.approx((expected["mean"], 6 * expected["count"]))
    assert "resampled" not in said


def test_one_spacing_for_inputs_with_different_voxels_is_a_warning():
    labels, image = labelled(source_at(MASK, GRID))[:, ::2], labelled(source_at(IMAGE, GRID))
    with pytest.warns(UserWarning) as said:
        MEASURE.run({"labels": labels, "image": image}, spacing="3,1,2", cache=None)
    assert 'Warning: "labels" has other voxels than "image"' in str(said[0].message)
