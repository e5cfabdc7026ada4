"""A graph as SVG. All styling is in attributes, so that it leaves a page around it alone."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import pairwise
from typing import Any

from gfflow.graph.flat import FlatGraph
from gfflow.viz.diagram.layout import Slot, lay_out
from gfflow.viz.diagram.model import Arrow, DiagramBox, diagram, printable

MARGIN = 16
LINE_HEIGHT = 15
LETTER_WIDTH = 7.3
LABEL_WIDTH = 5.5
HEAD = 6

FILLS = {
    "input": ("#eef0f3", "#5b6472"),
    "output": ("#fff4d6", "#a87500"),
    "node": ("#e8f0fe", "#3565b0"),
    "computed": ("#e8f0fe", "#3565b0"),
    "cached": ("#e3f5e6", "#2c7a3f"),
    "skipped": ("#ffffff", "#b4b9c2"),
}
"""By style, the inside and the outline of a box."""
_STROKES = {"mask": "#c2571a", "labels": "#a83279", "vector": "#1b7f8c", "tensor": "#6a4cc2"}


def to_svg(graph: FlatGraph, ran: Mapping[str, Mapping[str, Any]] | None = None) -> str:
    """`ran` is the "nodes" of a record, which adds each node's status and time."""
    boxes, arrows = diagram(graph, ran)
    ports: list[set[str]] = [set() for _ in boxes]
    for arrow in arrows:
        ports[arrow.start].add(arrow.label)
    sizes = list(map(_size, boxes, ports))
    slots, routes = lay_out(sizes, [(arrow.start, arrow.end, arrow.label) for arrow in arrows])
    every = [*slots, *(slot for route in routes for slot in route)]
    width = round(max(slot.x + slot.width / 2 for slot in every) + 2 * MARGIN)
    height = round(max(slot.y + slot.height for slot in every) + 2 * MARGIN)
    starts = _spread(routes, 0, [arrow.label for arrow in arrows])
    ends = _spread(routes, -1, range(len(arrows)))
    labels = {
        (arrow.start, arrow.label): _label(arrow, x, route[0])
        for arrow, x, route in zip(arrows, starts, routes, strict=True)
        if arrow.label
    }
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img" font-size="12" text-anchor="middle" '
            'font-family="ui-monospace, Menlo, Consolas, DejaVu Sans Mono, monospace">',
            f"<desc>{escape(printable(graph.description))}</desc>",
            f'<rect width="{width}" height="{height}" fill="#fff"/>',
            f'<g transform="translate({MARGIN} {MARGIN})">',
            *map(_arrow, arrows, routes, starts, ends),
            *labels.values(),
            *map(_box, boxes, slots),
            "</g></svg>\n",
        ]
    )


def _size(box: DiagramBox, ports: set[str]) -> tuple[float, float]:
    """Room for its text, and for the names of its ports side by side."""
    labels = LABEL_WIDTH * len(ports) * (1 + max(map(len, ports), default=0))
    width = max(LETTER_WIDTH * max(map(len, box.lines)) + 24, labels)
    return width, LINE_HEIGHT * len(box.lines) + 14


def _spread(routes: Sequence[Sequence[Slot]], end: int, ports: Sequence[Any]) -> list[float]:
    """Where each arrow meets the box at its `end`: one spot a port, in the order of their ways."""
    spots: dict[Slot, dict[Any, float]] = {}
    for route, port in zip(routes, ports, strict=True):
        spots.setdefault(route[end], {}).setdefault(port, route[-2 if end else 1].x)
    for slot, ways in spots.items():
        for index, port in enumerate(sorted(ways, key=ways.__getitem__)):
            ways[port] = slot.x + slot.width * ((index + 0.5) / len(ways) - 0.5)
    return [spots[route[end]][port] for route, port in zip(routes, ports, strict=True)]


def _arrow(arrow: Arrow, route: Sequence[Slot], start: float, end: float) -> str:
    points = [(start, route[0].y + route[0].height)]
    points += [(slot.x, y) for slot in route[1:-1] for y in (slot.y, slot.y + slot.height)]
    points.append((end, route[-1].y - HEAD))
    path = f"M{start:.0f} {points[0][1]:.0f}" + "".join(
        f"C{x:.0f} {(y + v) / 2:.0f} {u:.0f} {(y + v) / 2:.0f} {u:.0f} {v:.0f}"
        for (x, y), (u, v) in pairwise(points)
    )
    colour = _STROKES.get(arrow.port_type, "#5b6472")
    dashes = ' stroke-dasharray="4 3"' * (arrow.port_type in ("scalar", "table", "mesh"))
    return (
        f'<g class="arrow"><title>{escape(arrow.tip)}</title>'
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.4"{dashes}/>'
        f'<path d="M{end:.0f} {route[-1].y:.0f}l-4 -{HEAD + 1}h8z" fill="{colour}"/></g>'
    )


def _label(arrow: Arrow, x: float, slot: Slot) -> str:
    return (
        f'<text x="{x:.0f}" y="{slot.y + slot.height + 11:.0f}" font-size="9" '
        f'fill="{_STROKES.get(arrow.port_type, "#5b6472")}" stroke="#fff" stroke-width="3" '
        f'paint-order="stroke">{escape(arrow.label)}</text>'
    )


def _box(box: DiagramBox, slot: Slot) -> str:
    fill, stroke = FILLS[box.style]
    lines = "".join(
        f'<text x="{slot.x:.0f}" y="{slot.y + 18 + LINE_HEIGHT * index:.0f}" '
        + ('fill="#4a5261" font-size="11">' if index else 'fill="#14181f" font-weight="bold">')
        + f"{escape(line)}</text>"
        for index, line in enumerate(box.lines)
    )
    return (
        f'<g class="box {box.style}"><title>{escape(box.tip)}</title>'
        f'<rect x="{slot.x - slot.width / 2:.0f}" y="{slot.y:.0f}" width="{slot.width:.0f}" '
        f'height="{slot.height:.0f}" rx="{20 if box.style in ("input", "output") else 5}" '
        f'fill="{fill}" stroke="{stroke}"/>{lines}</g>'
    )
