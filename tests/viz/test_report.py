import io
import json
import os
import re
import shutil
import subprocess
import tracemalloc
from base64 import b64decode
from html import unescape

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import gfflow
import toy_ops
from gfflow import ops
from gfflow.core.grid import Grid
from gfflow.core.spec import Spec
from gfflow.io.source import Source
from gfflow.run.session import Session
from gfflow.run.settings import Settings
from gfflow.viz.report.preview_voxels import cut
from gfflow.viz.report.sampling import sample

MARKUP = "<img src=x onerror=alert(1)>{{7*7}}&amp;"


@gfflow.composite()
def toy_choosing(image: gfflow.Image) -> gfflow.Image:
    curve = {"beta": np.arange(5.0), MARKUP: np.array([4, 1, 0, np.inf, 4])}
    gfflow.note(beta=2, beta_curve=curve)
    return toy_ops.toy_count(image, plus=1)


class Ramp(Source):
    """z + y + x at any size. It notes each read."""

    def __init__(self, shape, **traits):
        self.spec, self.reads = Spec("image", Grid(("z", "y", "x"), shape)), []
        vars(self).update(traits)

    def read(self, region):
        self.reads.append(region)
        return sum(np.ix_(*(np.arange(s.start, s.stop, dtype="float32") for s in region)))

    def fingerprint(self):
        return "ramp"


def report(folder, graph, image, **how):
    graph.run(image, report=folder / "r.html", **{"cache": None, **how})
    return (folder / "r.html").read_text("utf-8")


def pictures(page, title):
    found = re.findall(
        rf'alt="{re.escape(title)}" class="\w*" src="data:image/png;base64,(.*?)"', page
    )
    return [Image.open(io.BytesIO(b64decode(text))) for text in found]


def captions(page):
    return re.findall(r"<figcaption>([^<]*)</figcaption>", page)


@pytest.fixture
def graph():
    image = toy_choosing(gfflow.input()).named("choice")
    mask = ops.threshold(image, value=1.5)
    return gfflow.build(out=image, mask=mask, labels=ops.label(mask), description=MARKUP)


@pytest.fixture
def volume():
    volume = np.zeros((8, 12, 16), "float32")
    volume[4, 1:4, 9:14] = volume[4, 7:11, 2:7] = 1
    return volume


def test_it_shows_slices_across_each_axis_with_overlays(tmp_path, graph, volume):
    page = report(tmp_path, graph, volume, chunks=5, spacing=(2, 1, 1))
    slices = [(k, n * quarter // 4) for k, n in enumerate(volume.shape) for quarter in (1, 2, 3)]
    assert captions(page)[:9] == [f"{'zyx'[k]} = {at}" for k, at in slices]
    assert re.findall(r"--aspect: ([\d.]+)", page)[::3] == ["1.3333", "1.0000", "0.7500"]
    for index, (axis, at) in enumerate(slices):
        plane = volume.take(at, axis)
        for title in ("input image", "out"):
            np.testing.assert_array_equal(pictures(page, title)[index], 255 * plane)
        for title in ("mask", "labels"):
            alpha = np.asarray(pictures(page, title)[index].convert("RGBA"))[..., 3]
            np.testing.assert_array_equal(alpha > 0, plane)
    labels = np.asarray(pictures(page, "labels")[1].convert("RGBA"))
    assert tuple(labels[1, 9, :3]) != tuple(labels[7, 2, :3])
    assert labels[1, 9, 3] == 255 > labels[2, 11, 3]


def test_it_shows_choices_histograms_and_each_nodes_status(tmp_path, graph, volume):
    first = report(tmp_path, graph, volume, cache=tmp_path / "cache")
    assert captions(first)[9:] == ["choice.beta_curve: chose beta = 2"]
    *histograms, curve = re.findall(r'<polyline points="(.*?)"', first)
    assert len(histograms) == 2 and "from 1,536 evenly spaced voxels" in first
    heights = [float(point.split(",")[1]) for point in curve.split()]
    assert len(heights) == 4 and heights[0] == heights[3] < heights[1] < heights[2]
    assert len(re.findall(r">computed, (?:under )?[\d.]+ m?s</text>", first)) == 3
    second = report(tmp_path, graph, volume, cache=tmp_path / "cache")
    assert second.count('class="box cached"') == 3


def test_objects_come_with_their_outlines_table_and_sizes(tmp_path, volume):
    mask = ops.threshold(gfflow.input())
    graph = gfflow.build(mask=mask, labels=ops.label(mask), table=ops.measure(mask))
    page = report(tmp_path, graph, volume, spacing="2,1,1um")
    assert "--split: 0%" in page and page.count('alt="labels" class="overlay"') == 9
    assert "2 objects, of sizes from 30 to 40. The median is 35." in captions(page)
    assert ">volume in um³<" in page and "The unit of length is um." in page
    empty = report(tmp_path, graph, 0 * volume)
    assert (
        "The table has no rows." in empty and ">centroid_x<" in empty and "objects, " not in empty
    )


def test_it_covers_outputs_that_are_not_written(tmp_path, graph, volume):
    assert len(pictures(report(tmp_path, graph, volume, to=tmp_path / "o.npy"), "labels")) == 9


def test_it_does_not_ask_for_an_input_that_was_left_out(tmp_path, volume, cli):
    image = gfflow.input()
    graph = gfflow.build(out=image, error=ops.mse(image, gfflow.input("truth")))
    assert len(pictures(report(tmp_path, graph, volume, to=tmp_path / "a.npy"), "out")) == 9
    graph.save(tmp_path / "g.json")
    assert (
        cli("run", tmp_path / "g.json", tmp_path / "a.npy", "--report", tmp_path / "r.html")[0] == 0
    )


def test_colour_channels_time_fields_tables_and_other_grids(tmp_path, rng):
    image = gfflow.input()
    graph = gfflow.build(
        gradient=ops.derivatives(image).gradient,
        wider=toy_ops.toy_shift(image),
        counts=ops.histogram(image),
        total=toy_ops.toy_sum(image),
    )
    page = report(tmp_path, graph, rng.random((2, 4, 6, 7)), axes="tcyx")
    assert captions(page) == ["c = 0", "c = 1", "c = 2"] * 2
    assert [picture.size for picture in pictures(page, "wider")] == [(9, 6)] * 3
    for words in ("first time point", "first three channels", "total[1][3]", "The first 20 of"):
        assert words in page
    assert len(pictures(page, "gradient (length)")) == 3

    colours = xr.DataArray(np.eye(3)[:, None], {"c": ["red", "green", "blue"]}, ("c", "y", "x"))
    [shown] = pictures(report(tmp_path, gfflow.build(out=image), colours), "out")
    np.testing.assert_array_equal(shown, 255 * np.eye(3)[None])


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_an_output_with_no_range_still_gives_a_report(tmp_path, value):
    @gfflow.local()
    def toy_filled(image: gfflow.Image) -> gfflow.Image:
        return np.full_like(image, value)

    page = report(tmp_path, gfflow.build(out=toy_filled(gfflow.input())), np.ones((3, 3)))
    assert len(pictures(page, "out")) == 1
    assert not re.search("nan|inf", "".join(re.findall('points="(.*?)"', page)))


def test_it_stays_small_for_noise_in_many_large_outputs(tmp_path, rng):
    graph = gfflow.build({f"out{number}": gfflow.input() for number in range(14)})
    page = report(tmp_path, graph, rng.integers(0, 256, (2, 800, 800), "uint8"))
    assert len(page) < 4_500_000
    assert "3 more arrays are not shown" in page and "z = 0, 1 voxel in" in page


def test_a_large_plane_also_shows_its_middle_at_full_size(tmp_path, rng):
    image = rng.random((900, 2000)) > 0.5
    page = report(tmp_path, gfflow.build(out=gfflow.input("mask", "mask")), image)
    assert captions(page) == ["1 voxel in 2 × 3", "the middle"]
    whole, middle = (np.asarray(picture) > 0 for picture in pictures(page, "out"))
    np.testing.assert_array_equal(whole, image[::2, ::3])
    np.testing.assert_array_equal(middle, image[66:834, 616:1384])


@pytest.mark.parametrize("traits", [{}, {"chunks": (64, 64, 64)}, {"sequential": True}])
def test_sampling_holds_little_of_a_volume_at_a_time(traits):
    source = Ramp((150, 500, 500), **traits)
    picks = [np.s_[0:150:7, 3:500:9, 1:500:11], np.s_[0:150:2, 0:500:3, 250:251:1]]
    with Session(Settings(memory="400MB", workers=2, cache=None)) as session:
        tracemalloc.start()
        found = sample(session, source, picks)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < source.spec.nbytes / 5
    for pick, voxels in zip(picks, found, strict=True):
        np.testing.assert_array_equal(voxels, sum(np.ogrid[pick]))
    if source.sequential:
        assert source.reads == sorted(source.reads)


def test_a_pick_is_cut_as_numpy_would(rng):
    line = np.arange(40)
    for _ in range(500):
        (a, b), (c, d) = np.sort(rng.choice(41, (2, 2)))
        pick = slice(a, b, rng.integers(1, 9))
        expected = [n for n in line[pick] if c <= n < d]
        inside, among = cut((pick,), (slice(c, d),)) or (slice(0), slice(0))
        assert list(line[c:d][inside]) == list(line[pick][among]) == expected


PROBE = """<iframe src="r.html" width="1200" height="900"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (css) => [...page.querySelectorAll(css)];
  const set = (control, change) => {
    Object.assign(control, change).dispatchEvent(new Event("input", { bubbles: true }));
  };
  const seen = () => Object.fromEntries(
    all("figure:nth-child(5) img").filter((img) => img.offsetWidth)
      .map((img) => [img.alt, getComputedStyle(img).clipPath]));
  const found = {
    title: page.querySelector("h1").textContent,
    description: page.querySelector("#description").textContent,
    axes: all("#curves text").map((text) => text.textContent),
    decoded: all("img").map((img) => img.naturalWidth > 0),
    fetched: frames[0].performance.getEntriesByType("resource").length,
    start: seen(),
  };
  set(all(".stack input")[0], { value: 20 });
  all("[name=overlay]").forEach((box) => set(box, { checked: !box.checked }));
  found.later = seen();
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


@pytest.mark.skipif(os.name == "nt", reason="the file's name is not possible there")
def test_it_works_offline_in_a_browser_and_text_stays_text(tmp_path, graph, volume):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium")
    (tmp_path / "Doe Jane").mkdir()
    np.save(path := tmp_path / "Doe Jane" / f"{MARKUP}.npy", volume)
    page = report(tmp_path, graph, path)
    assert "Doe Jane" not in page
    assert not re.search(r'(src|href)="(?!data:)|url\(| import', page)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    ).split()
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *flags, (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    found = json.loads(unescape(re.search("<pre>(.*)</pre>", dom)[1]))
    assert MARKUP in found.pop("axes")
    half, fifth = "inset(0px 0px 0px 50%)", "inset(0px 0px 0px 20%)"
    assert found == {
        "title": f"{MARKUP}.npy",
        "description": MARKUP,
        "decoded": [True] * 36,
        "fetched": 0,
        "start": {"input image": "none", "out": half, "labels": half},
        "later": {"input image": "none", "out": fifth, "mask": fifth},
    }
