"""What `help` shows, and the hints for a name that is not there."""

import inspect
import pydoc
from dataclasses import asdict

import pytest

import gfflow
from gfflow.graph.other_names import OTHER_NAMES
from gfflow.io.opening import ReadOptions
from gfflow.run.settings import Settings

METHODS = [gfflow.Graph.run, gfflow.Graph.lazy, gfflow.Graph.plan, gfflow.Graph.sweep]


@pytest.mark.parametrize("method", METHODS)
def test_help_shows_every_option_with_its_default(method):
    shown = {name: p.default for name, p in inspect.signature(method).parameters.items()}
    assert (asdict(Settings()) | asdict(ReadOptions())).items() <= shown.items()
    assert "The budget of each process" in pydoc.render_doc(method)


def test_open_shows_only_the_options_for_reading():
    reading = [name for name in asdict(ReadOptions()) if name != "align"]
    assert [*inspect.signature(gfflow.open).parameters] == ["path", *reading]


def hint(name):
    with pytest.raises(AttributeError) as caught:
        getattr(gfflow.ops, name)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("gausian", "gaussian"),
        ("Gaussian", "gaussian"),
        ("gaussian_filter", "gaussian"),
        ("binary_dilation", "dilate"),
        ("regionprops", "measure"),
        ("perona", "perona_malik"),
    ],
)
def test_a_near_or_known_name_points_to_ours(name, meant):
    assert f'Did you mean "{meant}"?' in hint(name)


@pytest.mark.parametrize("name", ["superpixels", "entropy", "radon", "convex_hull", "zz"])
def test_a_far_name_gets_no_guess(name):
    assert hint(name) == f'Unknown op "{name}". `gfflow nodes` lists the ops.'


def test_other_names_point_to_ops_and_are_none_themselves():
    assert {*OTHER_NAMES} <= {*dir(gfflow.ops)}
    assert not {*" ".join(OTHER_NAMES.values()).split()} & {*dir(gfflow.ops)}
