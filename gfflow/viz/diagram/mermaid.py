"""A graph as a Mermaid flowchart, which Markdown viewers draw."""

import re

from gfflow.graph.flat import FlatGraph
from gfflow.viz.diagram.model import diagram
from gfflow.viz.diagram.svg import FILLS


def to_mermaid(graph: FlatGraph) -> str:
    boxes, arrows = diagram(graph)
    lines = []
    for index, box in enumerate(boxes):
        text = "<br/>".join(map(_escaped, box.lines))
        shape = f'["{text}"]' if box.style == "node" else f'(["{text}"]):::{box.style}'
        lines.append(f"n{index}{shape}")
    for arrow in arrows:
        label = f'|"{_escaped(arrow.label)}"|' if arrow.label else ""
        lines.append(f"n{arrow.start} -->{label} n{arrow.end}")
    for style in ("input", "output"):
        lines.append("classDef {} fill:{},stroke:{},color:#14181f".format(style, *FILLS[style]))
    return "flowchart TD\n" + "".join(f"  {line}\n" for line in lines)


def _escaped(text: str) -> str:
    return re.sub(r"[^\w =.,/\[\]…-]", lambda match: f"#{ord(match.group())};", text)
