import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import gfflow
import toy_ops
from gfflow import ops

pytestmark = pytest.mark.usefixtures("here")


def tiles(path):
    """The pictures of a sheet that has no white in them, in reading order."""
    pixels = np.asarray(Image.open(path))
    solid = ndimage.minimum_filter((pixels != 255).any(-1), 9, mode="constant")
    found = [pixels[box] for box in ndimage.find_objects(ndimage.label(solid)[0])]
    return [tile for tile in found if tile.size > 5000]


def test_the_table_has_a_row_for_each_combination(cli, rng):
    np.save("a.npy", image := rng.random((6, 8), "float32"))
    command = "sweep g.json a.npy --vary plus=0:1:3 --vary grow.radius=1,2 -o t.csv -q"
    code, out, _ = cli(*command.split())
    titles, *rows = csv.reader(Path("t.csv").read_text().splitlines())
    expected = [
        (plus, radius, ndimage.maximum_filter(image + plus, 2 * radius + 1).sum())
        for plus in (0, 0.5, 1)
        for radius in (1, 2)
    ]
    assert code == 0 and titles == ["plus", "grow.radius", "total"] == out.split()[:3]
    np.testing.assert_allclose(np.array(rows, float), expected, rtol=1e-6)


@pytest.mark.parametrize("flags", [["--no-cache"], []])
def test_what_the_points_share_is_computed_once(cli, flags):
    command = "sweep g.json a.npy --vary plus=1,2 --vary grow.radius=1,2,3 -o s.png --chunks 99"
    assert cli(*command.split(), *flags)[0] == 0
    assert len(toy_ops.blocks) == 2


@pytest.mark.parametrize("chunks", [None, (2, 3, 4)])
def test_the_sheet_shows_the_middle_slices_on_one_scale(chunks):
    volume = np.full((5, 7, 9), 99.0)
    volume[2] = 0
    volume[2, 3, 4] = 10
    gfflow.load("g.json").sweep(
        volume, vary={"plus": [0, 2, 4]}, sheet={"added": "s.png"}, chunks=chunks
    )
    corners = [int(tile[0, 0, 0]) for tile in tiles("s.png")]
    assert corners[0] == 0 < corners[1] == pytest.approx(corners[2] / 2, abs=1)
    first = tiles("s.png")[0][..., 0]
    assert ndimage.center_of_mass(first) == pytest.approx(np.array(first.shape) / 2, abs=2)


def test_colour_and_labels_are_shown_in_colour():
    picture = np.zeros((8, 8, 3), "uint8")
    picture[..., 0] = 200
    Image.fromarray(picture).save("red.png")
    smooth = ops.gaussian(gfflow.input(), sigma=gfflow.parameter("sigma", 1))
    graph = gfflow.build(out=smooth, labels=ops.label(ops.threshold(smooth)))
    graph.sweep("red.png", vary={"sigma": [1]}, sheet={"out": "a.png", "labels": "b.png"})
    assert (tiles("a.png")[0] == (255, 0, 0)).all()
    assert len(set(tiles("b.png")[0][0, 0])) > 1


def test_python_gets_a_data_frame_with_each_channel_and_automatic_choice(rng):
    image = np.stack([np.zeros((6, 8)), np.ones((6, 8))])
    frame = gfflow.load("g.json").sweep(image, vary={"plus": np.arange(2)}, axes="cyx")
    assert frame.to_dict("list") == {"plus": [0, 1], "total[0]": [0, 48], "total[1]": [48, 96]}
    graph = gfflow.build(mask=ops.otsu(gfflow.input()).mask)
    frame = graph.sweep(rng.random((9, 9)), vary={"otsu.bins": [2]}, sheet="s.png")
    assert 0 < frame["otsu.threshold"][0] < 1


@pytest.mark.parametrize(
    "flags, words",
    [
        ("", "Nothing varies"),
        ("--vary plus", "has no values"),
        ("--vary plus=1:2", "Write START:STOP:COUNT"),
        ("--vary plus=1 --vary plus=2", "given twice"),
        ("--vary plus=1,2 --set plus=3", "both set and varied"),
        ("--vary pls=1,2", 'Did you mean "plus"?'),
        ("--vary plus=1,two", 'must be a valid number, not "two"'),
        ("--vary plus=0:1:30 --vary grow.radius=1:30:30", "400 points, not 900"),
        ("--vary plus=1 -o out.tif", "a sweep writes -o TABLE.csv"),
        ("--vary plus=1 -o total=s.png", 'no array output "total"'),
        ("--vary plus=1 -o s.png -o added=s.png", "is also another output"),
        ("--vary plus=1 -o kept.csv", "kept.csv: exists. Give --overwrite"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_runs(cli, flags, words):
    Path("kept.csv").write_text("mine")
    code, _, err = cli("sweep", "g.json", "a.npy", *flags.split())
    assert code == 2 and words in err
    assert not toy_ops.blocks


def test_a_sheet_never_replaces_the_input(cli):
    Image.new("L", (8, 8)).save("in.png")
    code, _, err = cli(*"sweep g.json in.png --vary plus=1 -o in.png --overwrite".split())
    assert code == 2 and "is also an input" in err
