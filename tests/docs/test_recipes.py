"""Each graph of docs/recipes.md on a real file, against the same steps in scikit-image or SciPy."""

import runpy
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import feature, filters, measure, morphology, restoration, segmentation

import gfflow

PAGE = Path(__file__).resolve().parents[2] / "docs" / "recipes.md"
blocks = runpy.run_path(str(Path(__file__).with_name("run_page.py")))["blocks"]
pytestmark = pytest.mark.filterwarnings("ignore:No distance between slices")


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    """The folder in which the page's Python blocks have saved their graphs."""
    folder, names = tmp_path_factory.mktemp("recipes"), {}
    with chdir(folder):
        for _, language, _, code in blocks(PAGE):
            if language == "python":
                exec(code, names)
    return folder


@pytest.fixture
def files(shared):
    return shared / "data" / "workflows"


@pytest.fixture
def run(graphs):
    """Runs a graph in chunks, and gives its outputs as arrays, DataFrames and numbers."""

    def run(name, inputs, chunks=96, **how):
        graph = gfflow.load(graphs / name if name.endswith(".json") else name)
        done = graph.run(inputs, chunks=chunks, cache=None, **how)
        return {key: each.values if each.ndim else each.item() for key, each in done.items()}

    return run


def smoothed(image, sigma):
    return ndimage.gaussian_filter(image.astype("float32"), sigma)


def otsu_mask(image):
    """scikit-image's two classes. It gives the centre of the dark class's last bin, not its top."""
    return image > filters.threshold_otsu(image) + np.ptp(image) / 512


def without_small(labels, least):
    return labels * (np.bincount(labels.ravel()) >= least)[labels]


def differing(ours, theirs):
    """The share of the objects' voxels on which two results differ."""
    return np.count_nonzero(ours != theirs) / np.count_nonzero(theirs)


def test_shapes_of_nuclei(run, files):
    path = files / "xy_8bit__mitocheck_incenp_t1.tif"
    found, image = run("shapes.json", path), tifffile.imread(path)
    labels = without_small(ndimage.label(image > filters.threshold_li(image))[0], 100)
    names = ["area", "eccentricity", "solidity"]
    expected = pd.DataFrame(measure.regionprops_table(labels, None, names, spacing=(0.1, 0.1)))
    assert_allclose(found["table"][["size", *names[1:]]], expected, 1e-6)
    assert_allclose(found["areas"], (labels > 0) * np.bincount(labels.ravel())[labels] / 100)
    assert len(expected) == 7


def test_counting_in_noise(run, files):
    path = files / "xy_8bit__nuclei_noisy_small.tif"
    mask = ndimage.binary_fill_holes(otsu_mask(smoothed(tifffile.imread(path), 2)))
    kept = segmentation.clear_border(without_small(ndimage.label(mask)[0], 50))
    found = run("count.json", path)
    assert_array_equal(found["labels"], ndimage.label(kept)[0])
    assert len(found["table"]) == 5


def test_voronoi_otsu(run, files):
    image = tifffile.imread(files / "IXMtest_A02_s9.tif")
    image = image[0] if len(image) == 3 else image[..., 0]
    mask, blurred = otsu_mask(smoothed(image, 1)), smoothed(image, 5)
    seeds = ndimage.label(morphology.local_maxima(blurred) & mask)[0]
    expected = segmentation.watershed(ndimage.distance_transform_edt(seeds == 0), seeds, mask=mask)
    found = run("split.json", image, 256)["labels"]
    assert found.max() == expected.max() > 20 and differing(found, expected) < 0.01


def test_a_plate(run, graphs, files, cli, tmp_path):
    paths = [files / f"xy_8bit__{n}.tif" for n in ("mitocheck_incenp_t1", "nuclei_noisy_small")]
    gather = f"table={tmp_path / 'all.csv'}"
    assert cli("batch", graphs / "count.json", *paths, "--gather", gather, "--no-cache")[0] == 0
    groups = pd.read_csv(tmp_path / "all.csv").groupby("input", sort=False)["count"]
    for path, (name, counts) in zip(paths, groups, strict=True):
        assert path.stem in name
        assert_array_equal(counts, run("count.json", path)["table"]["count"])


def test_nucleus_to_cytoplasm(run, files):
    path = files / "xyc_16bit__nuclei_tubulin_crop.tif"
    protein, dna = tifffile.imread(path).astype(float)
    nuclei, count = ndimage.label(otsu_mask(smoothed(dna, 1)))
    rings = segmentation.expand_labels(nuclei, 4) * (nuclei == 0)
    inner, outer = (ndimage.median(protein, part, range(1, count + 1)) for part in (nuclei, rings))
    found = run("ratio.json", path, channel={"dna": 1, "protein": 0})
    assert_array_equal(found["rings"], rings)
    assert_allclose(found["table"]["ratio"], inner / outer)


def test_cells_from_their_nuclei(run, files):
    path, labelled = files / "xyc_16bit__nuclei_tubulin.tif", files / "xy_8bit_labels__nuclei.tif"
    smooth, nuclei = smoothed(tifffile.imread(path)[0], 2), tifffile.imread(labelled)
    stained = smooth > filters.threshold_li(smooth)
    expected = segmentation.watershed(-smooth, nuclei, mask=stained | (nuclei > 0))
    found = run("grow.json", {"image": path, "nuclei": labelled}, channel=0)["labels"]
    assert differing(found, expected) < 0.002

    found = run("cells_from_nuclei", path, channel={"nuclei": 1, "cells": 0})
    nuclei, table = found["nucleus"], found["table"]
    near = ndimage.distance_transform_edt(nuclei == 0) <= 50
    expected = segmentation.watershed(-smooth, nuclei, mask=stained & near | (nuclei > 0))
    assert differing(found["labels"], expected) < 0.002 and 9 <= len(table) <= 12
    assert_array_equal(table["count"], table["count_nucleus"] + table["count_cytoplasm"])


def test_colocalisation(run, files):
    path = files / "IXMtest_A02_s9.tif"
    _, first, second = gfflow.open(path).values
    on_first, on_second = (each > filters.threshold_li(each) for each in (first, second))
    cells = on_first | on_second
    expected = {
        "pearson": measure.pearson_corr_coeff(first, second, cells)[0],
        "m1": measure.manders_coloc_coeff(first, on_second, cells),
        "m2": measure.manders_coloc_coeff(second, on_first, cells),
    }
    found = run("colocalise.json", path, 256, channel={"first": 1, "second": 2})
    assert found == pytest.approx(expected)


def test_spots_on_an_uneven_background(run, files):
    path = files / "xy_8bit__some_spots_with_uneven_bg.tif"
    image = ndimage.median_filter(tifffile.imread(path), 3)
    flattened = morphology.white_tophat(image, morphology.disk(7))
    expected = without_small(ndimage.label(flattened > filters.threshold_yen(flattened))[0], 5)
    found = run("tophat.json", path)
    assert_array_equal(found["labels"] > 0, expected > 0)
    assert len(found["table"]) == len(run("spots", path)["table"]) == 4


def test_spots_in_3d_by_cell(run, files):
    stack = gfflow.open(files / "xyz_16bit__spots.tif")
    spacing, image = np.array([float(stack[d][1] - stack[d][0]) for d in "zyx"]), stack.values
    band = smoothed(image, 0.12 / spacing) - smoothed(image, 1.6 * 0.12 / spacing)
    peaks = feature.peak_local_max(
        band, threshold_abs=5 * band.std(), footprint=np.ones((3, 5, 5)), exclude_border=False
    )
    # The file shows no cells, so two slabs stand in for them.
    slabs = stack.copy(data=np.broadcast_to(np.abs(np.arange(89) - 44) > 12, image.shape) * 99.0)
    cells = ndimage.label(otsu_mask(smoothed(slabs.values, 0.2 / spacing)))[0]
    found = run("by_cell.json", {"image": stack, "cells": slabs}, 48)
    assert_array_equal(found["table"][["index_z", "index_y", "index_x"]], peaks)
    assert_array_equal(found["table"]["parent"], parents := cells[tuple(peaks.T)])
    assert_array_equal(found["counts"]["children"], np.bincount(parents)[1:])
    assert_array_equal(found["overview"], image.max(axis=0))
    assert len(peaks) > 10


def test_length_and_branches(run, files):
    path = files / "xy_8bit_glialcells.tif"
    mask, found = tifffile.imread(path) > 0, run("branches.json", path)
    cells, lines = measure.label(mask), morphology.skeletonize(mask)
    assert_array_equal(found["lines"], lines)
    # Around an end, the ring of neighbours meets the skeleton once.
    ring = [(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)]
    around = np.array([ndimage.shift(lines, step, order=0) for step in ring])
    table, crossings = found["table"], (around & ~np.roll(around, 1, 0)).sum(axis=0)
    assert_array_equal(table["count"], np.bincount(cells[lines])[1:])
    assert_array_equal(table["ends"], np.bincount(cells[lines & (crossings == 1)])[1:])
    assert (table["length"] / table["count"]).between(1, 2**0.5).all()
    assert (table["junctions"] > 0).all() and (table["junctions"] <= table["ends"] - 2).all()


def test_vessels(run, shared):
    image = gfflow.open(shared / "data/real/other2d/retina.jpg").values[1, 400:900, :500]
    inside = ndimage.distance_transform_edt(image > 20) > 12
    ridges = inside * filters.sato(image.astype(float), [4, 6])
    vessels = filters.apply_hysteresis_threshold(ridges, 2.5, 5)
    lines = morphology.skeletonize(vessels)
    found = run("vessels.json", image, 256)
    assert differing(found["lines"], lines) < 0.05
    width = np.average(found["table"]["mean"], weights=found["table"]["count"])
    assert width == pytest.approx(
        np.mean(2 * ndimage.distance_transform_edt(vessels)[lines] - 1), 0.01
    )


def test_bone(run, shared):
    scan = gfflow.open(shared / "data/real/ct/head_ge_tilt", uneven="resample")[::2, ::2, ::2]
    spacing = [abs(float(scan[d][1] - scan[d][0])) for d in "zyx"]
    pieces = ndimage.label((scan.values >= 300) & (scan.values <= 3000))[0]
    bone = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    found = run("bone.json", scan, 128)
    assert found["table"]["ml"].tolist() == [pytest.approx(bone.sum() * np.prod(spacing) / 1000)]
    area = measure.mesh_surface_area(
        *measure.marching_cubes(np.pad(bone, 1), 0.5, spacing=spacing)[:2]
    )
    mesh = found["mesh"]
    assert measure.mesh_surface_area(mesh.vertices, mesh.faces) == pytest.approx(area, 0.02)


def test_an_organ_from_a_seed(run, shared):
    path, seed = shared / "data/real/mri/KmeansTest_T1UCharRaw.nii.gz", (31, 60, 52)
    found = run("organ.json", path, 64, params={"seed": seed, "tolerance": 25})
    even = found["even"]  # the correction itself is compared with SimpleITK's in its own test
    organ = segmentation.flood(smoothed(even, (2 / 3, 1, 1)), seed, connectivity=1, tolerance=25)
    levels = filters.threshold_multiotsu(even[organ]) + np.ptp(even[organ]) / 512
    expected = organ * (1 + np.digitize(even, levels))
    assert differing(found["labels"], expected) < 0.02 and organ.sum() > 20_000
    assert_allclose(found["table"]["size"], 12 * np.bincount(expected.ravel())[1:], 0.05)


def test_sharpening_and_straightening(run, graphs, shared):
    stack = gfflow.open(shared / "data/real/fluorescence3d/xyz_nuclear_envelope_drosophila.tif")
    stack, bead = stack[:, :80, :90], np.load(graphs / "bead.npy")
    image = stack.values.astype(float)
    spike, widths = np.pad([[[1.0]]], 2), np.array([0.2, 0.12, 0.12]) / (1, 0.24165, 0.24165)
    for name, inputs, psf in (
        ("sharpen.json", stack, ndimage.gaussian_filter(spike, widths, mode="constant")),
        ("sharpen_by_bead.json", {"image": stack, "bead": bead}, bead),
    ):
        # scikit-image takes the outside as 0, so it gets the mirrored image.
        expected = restoration.richardson_lucy(np.pad(image, 14, "symmetric"), psf, 10, clip=False)
        assert_allclose(run(name, inputs, 48)["image"], expected[14:-14, 14:-14, 14:-14], 0.01, 0.1)
    expected = ndimage.rotate(image, 12, (1, 2), reshape=False, order=1)
    turned = run("straighten.json", stack, 48)["image"]
    assert_allclose(turned[:, 12:-12, 12:-12], expected[:, 12:-12, 12:-12], atol=0.01)


@pytest.mark.filterwarnings("ignore:The calibrated region")
def test_a_time_series(run):
    series = gfflow.open("sample:ultrasound")[:, :, 60:120, 100:200]
    gray, found = gfflow.ops.to_gray(series).values, run("over_time.json", series)
    for method in ("mean", "max", "std"):
        assert_allclose(found[method], getattr(np, method)(gray, axis=0), 1e-4, 1e-4)


def test_the_bundled_graphs_find_what_the_test_images_hold(run, graphs):
    found = run("cells_from_nuclei", graphs / "cells.tif", channel={"nuclei": 0, "cells": 1})
    truth, count = ndimage.label(np.asarray(gfflow.ops.phantom(shape=(160, 224)).mask))
    assert len(found["table"]) == count and differing(found["nucleus"] > 0, truth > 0) < 0.15
    assert_array_equal(found["labels"] * (found["nucleus"] > 0), found["nucleus"])
    places = np.array([[20, 30], [21, 70], [60, 50], [95, 8]])
    image = np.add.outer(np.arange(100.0), np.zeros(90))
    image[tuple(places.T)] += 900
    noisy = np.random.default_rng(0).normal(ndimage.gaussian_filter(image, 1.5), 3)
    assert sorted(run("spots", noisy)["table"][["y", "x"]].values.tolist()) == places.tolist()
