"""What a picture of a graph shows: boxes of text, and arrows between them."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gfflow.graph.flat import FlatGraph, FlatNode, Ref
from gfflow.node.params import plain

LINE = 34
"""The most characters on a line of a box."""
SETTINGS = 3
"""The most parameters that a box lists."""


@dataclass(frozen=True)
class DiagramBox:
    lines: tuple[str, ...]
    style: str
    """"input", "output", "node", or a node's status in a run."""
    tip: str


@dataclass(frozen=True)
class Arrow:
    """Between boxes, by their position. It always points to a later one."""

    start: int
    end: int
    port_type: str
    label: str
    """The port that it leaves, if its node has several."""
    tip: str


def diagram(
    graph: FlatGraph, ran: Mapping[str, Mapping[str, Any]] | None = None
) -> tuple[list[DiagramBox], list[Arrow]]:
    """`ran` is the "nodes" of a record, which adds each node's status and time."""
    boxes = [
        _box([name, port_type], "input", f"input {name}")
        for name, port_type in graph.inputs.items()
    ]
    position = {name: index for index, name in enumerate([*graph.inputs, *graph.nodes])}
    arrows = []

    def connect(ref: Ref, target: str) -> None:
        several = ref.port and len(graph.nodes[ref.node].op.outputs) > 1
        source = f"{ref.node}.{ref.port}" if several else ref.node
        label, tip = str(ref.port) if several else "", f"{source} → {target} ({ref.port_type})"
        arrows.append(Arrow(position[ref.node], len(boxes), ref.port_type, label, tip))

    for name, node in graph.nodes.items():
        for port, wire in node.inputs.items():
            for ref in wire if isinstance(wire, list) else [wire]:
                connect(ref, f"{name}.{port}")
        boxes.append(_node(name, node, ran[name] if ran else None))
    for name, ref in graph.outputs.items():
        connect(ref, name)
        boxes.append(_box([name, ref.port_type], "output", f"output {name}"))
    return boxes, arrows


def _node(name: str, node: FlatNode, ran: Mapping[str, Any] | None) -> DiagramBox:
    op = node.op
    values = {key: plain(value) for key, value in node.params.items()}
    texts = {key: f"{key} = {json.dumps(value, default=str)}" for key, value in values.items()}
    changed = [text for key, text in texts.items() if values[key] != plain(op.params[key].default)]
    if len(changed) > SETTINGS:
        changed[SETTINGS - 1 :] = [f"and {len(changed) - SETTINGS + 1} more"]
    lines = [name, *([op.name] if op.name != name else []), *changed]
    lines += [f"slicewise {node.slicewise}"] * bool(node.slicewise)
    if ran:
        time = f", {format_seconds(ran['seconds'])}" if ran["status"] == "computed" else ""
        lines.append(ran["status"] + time)
    tip = "\n".join([f"{name}: {op.summary or op.name}", *(text[:80] for text in texts.values())])
    return _box(lines, ran["status"] if ran else "node", tip)


def _box(lines: list[str], style: str, tip: str) -> DiagramBox:
    short = (line if len(line) <= LINE else line[: LINE - 1] + "…" for line in lines)
    return DiagramBox(tuple(map(printable, short)), style, printable(tip))


def printable(text: str) -> str:
    """`text` with � for what XML cannot hold, such as the bytes of a file's name."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def format_seconds(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms" if seconds >= 0.001 else "under 1 ms"
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:.1f} min"
