"""Finding ops: by family, by a word, and by the names of other libraries."""

import json

import pytest

from gfflow.graph.hints import op_hint
from gfflow.node.registry import is_standard, ops

DASK_IMAGE = """
convolve correlate gaussian gaussian_filter gaussian_gradient_magnitude gaussian_laplace
generic_filter laplace maximum_filter median_filter minimum_filter percentile_filter prewitt
rank_filter sobel threshold_local uniform_filter binary_closing binary_dilation binary_erosion
binary_opening affine_transform map_coordinates rotate spline_filter spline_filter1d
fourier_gaussian fourier_shift fourier_uniform area center_of_mass extrema find_objects histogram
label labeled_comprehension maximum_position minimum_position standard_deviation sum_labels
"""


def test_every_op_is_listed_once_under_its_family(cli):
    listed = {}
    for part in cli("nodes")[1].split("\n\n"):
        title, *rows = part.splitlines()
        listed[title.partition(":")[0]] = [row.split()[0] for row in rows]
    assert {"erode", "opening", "skeletonize"} <= {*listed["morphology"]}
    names = [name for family in listed.values() for name in family]
    assert sorted(names) == sorted(ops())
    assert is_standard(ops()[names[0]])


@pytest.mark.parametrize(
    ("words", "op"),
    [
        ("Top-hat", "white_tophat"),
        ("skeletonise", "skeletonize"),
        ("skimage.measure.regionprops", "measure"),
        ("uniform_filter", "mean"),
        ("bias field", "bias_field_correction"),
        ("deconvolution", "richardson_lucy"),
        ("colocalisation", "manders_coloc_coeff"),
        ("blob_dog", "peak_local_max"),
        ("Sternberg", "rolling_ball"),
        ("morphology", "closing"),
    ],
)
def test_a_search_finds_the_op_and_few_others(cli, words, op):
    found = [each["name"] for each in json.loads(cli("nodes", "--search", words, "--json")[1])]
    assert op in found
    assert len(found) < 16
    assert f"\n  {op} " in cli("nodes", "--search", words)[1]


def test_a_search_with_no_match_says_what_to_do(cli):
    assert 'Did you mean "watershed"?' in cli("nodes", "--search", "watersehd")[1]
    assert "gfflow.local" in cli("nodes", "--search", "generic_filter")[1]


@pytest.mark.parametrize("name", DASK_IMAGE.split())
def test_every_function_of_dask_image_leads_somewhere(name):
    assert name in ops() or "lists the ops" not in op_hint(name)
