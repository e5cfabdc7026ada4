import random
from itertools import combinations
from xml.etree import ElementTree

import pytest

import gfflow
from gfflow import ops
from gfflow.graph.bundled import bundled
from gfflow.viz.diagram.layout import lay_out

SVG = "{http://www.w3.org/2000/svg}"


@gfflow.local()
def toy_titled(image: gfflow.Image, *, title: str = "") -> gfflow.Image:
    return image


def groups(svg, kind):
    found = ElementTree.fromstring(svg).iter(f"{SVG}g")
    return [group for group in found if group.get("class", "").startswith(kind)]


def test_the_picture_has_every_node_and_connection():
    d = ops.derivatives(gfflow.input(), outliers=1).named("d")
    svg = gfflow.build(edges=ops.inflection(*d).mask)._repr_svg_()
    assert [[text.text for text in box.iter(f"{SVG}text")] for box in groups(svg, "box")] == [
        ["image", "image"],
        ["d", "derivatives", "outliers = 1"],
        ["inflection"],
        ["edges", "mask"],
    ]
    assert [arrow[0].text for arrow in groups(svg, "arrow")] == [
        "image → d.image (image)",
        "d.gradient → inflection.gradient (vector)",
        "d.hessian → inflection.hessian (tensor)",
        "inflection.mask → edges (mask)",
    ]


@pytest.mark.parametrize("name", bundled())
def test_every_box_of_a_bundled_graph_is_inside_the_picture(name):
    svg = gfflow.load(name).to_svg()
    root = ElementTree.fromstring(svg)
    for box in groups(svg, "box"):
        x, y, width, height = (float(box[1].get(key)) for key in ("x", "y", "width", "height"))
        assert 0 <= x < float(root.get("width")) - width
        assert 0 <= y < float(root.get("height")) - height


@pytest.mark.parametrize("seed", range(10))
def test_nothing_overlaps_and_arrows_point_down(seed):
    rng = random.Random(seed)
    sizes = [(rng.randint(30, 200), rng.randint(20, 80)) for _ in range(25)]
    arrows = [(*sorted(rng.sample(range(25), 2)), rng.choice("ab")) for _ in range(40)]
    slots, routes = lay_out(sizes, arrows)
    for a, b in combinations({*slots, *(slot for route in routes for slot in route)}, 2):
        is_beside = abs(a.x - b.x) > (a.width + b.width) / 2
        assert is_beside or a.y > b.y + b.height or b.y > a.y + a.height
    for (start, end, _), route in zip(arrows, routes, strict=True):
        assert (route[0], route[-1]) == (slots[start], slots[end])
        assert [slot.y for slot in route] == sorted({slot.y for slot in route})


def test_text_stays_text():
    title = '</text>"]<b>&'
    graph = gfflow.build(end=toy_titled(gfflow.input(), title=title), description="<script>\0")
    root = ElementTree.fromstring(graph.to_svg())
    assert root[0].text == "<script>\ufffd"
    assert 'title = "</text>\\"]<b>&"' in [text.text for text in root.iter(f"{SVG}text")]
    assert graph.to_mermaid().splitlines()[:6] == [
        "flowchart TD",
        '  n0(["image<br/>image"]):::input',
        '  n1["toy_titled<br/>title = #34;#60;/text#62;#92;#34;]#60;b#62;#38;#34;"]',
        '  n2(["end<br/>image"]):::output',
        "  n0 --> n1",
        "  n1 --> n2",
    ]
