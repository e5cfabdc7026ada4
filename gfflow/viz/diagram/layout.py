"""Placing boxes in rows, so that arrows point down, pass between boxes and seldom cross."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

import networkx as nx

ROW_GAP = 44
COLUMN_GAP = 18
SWEEPS = 6
MAX_LANES = 20_000
"""Beyond this many crossings of a row, long arrows go straight, behind the boxes."""


@dataclass(eq=False)
class Slot:
    """The room for a box, or for an arrow that passes its row. `x` is its middle, `y` its top."""

    width: float
    height: float = 0
    x: float = 0
    y: float = 0
    above: list["Slot"] = field(default_factory=list, repr=False)
    below: list["Slot"] = field(default_factory=list, repr=False)


def lay_out(
    sizes: Sequence[tuple[float, float]], arrows: Sequence[tuple[int, int, str]]
) -> tuple[list[Slot], list[list[Slot]]]:
    """The slot of each box, and the slots along each arrow, from its start to its end.

    An arrow is (start, end, port) with start < end. Those from one port share their way down.
    """
    slots = [Slot(*size) for size in sizes]
    depths = _depths(len(sizes), arrows)
    rows: list[list[Slot]] = [[] for _ in range(max(depths) + 1)]
    for slot, depth in zip(slots, depths, strict=True):
        rows[depth].append(slot)
    is_routed = sum(depths[end] - depths[start] - 1 for start, end, _ in arrows) <= MAX_LANES
    lanes: dict[tuple[int, str, int], Slot] = {}
    routes = []
    for start, end, port in arrows:
        route = [slots[start]]
        for depth in range(depths[start] + 1, depths[end]) if is_routed else ():
            if (start, port, depth) not in lanes:
                lanes[start, port, depth] = Slot(0)
                rows[depth].append(lanes[start, port, depth])
                _join(route[-1], lanes[start, port, depth])
            route.append(lanes[start, port, depth])
        _join(route[-1], slots[end])
        routes.append([*route, slots[end]])

    for row in rows:
        _settle(row, [0.0] * len(row))
    for sweep in range(SWEEPS + 1):
        for row in reversed(rows) if sweep % 2 else rows:
            sides = {slot: slot.below if sweep % 2 else slot.above for slot in row}
            wish = {s: fmean(n.x for n in near) if near else s.x for s, near in sides.items()}
            row.sort(key=wish.__getitem__)
            _settle(row, [wish[slot] for slot in row])
    left, top = min(s.x - s.width / 2 for row in rows for s in row), 0.0
    for row in rows:
        height = max(slot.height for slot in row)
        for slot in row:
            slot.height = slot.height or height
            slot.x, slot.y = slot.x - left, top + (height - slot.height) / 2
        top += height + ROW_GAP
    return slots, routes


def _join(upper: Slot, lower: Slot) -> None:
    upper.below.append(lower)
    lower.above.append(upper)


def _depths(count: int, arrows: Sequence[tuple[int, int, str]]) -> list[int]:
    """Each box just below all that it reads; one that reads nothing just above its first use."""
    links = nx.empty_graph(count, nx.DiGraph)
    links.add_edges_from((start, end) for start, end, _ in arrows)
    rows = list(nx.topological_generations(links))
    depths = {box: depth for depth, row in enumerate(rows) for box in row}
    for box in rows[0]:
        depths[box] = min((depths[use] for use in links[box]), default=1) - 1
    return [depths[box] for box in range(count)]


def _settle(row: Sequence[Slot], wishes: Sequence[float]) -> None:
    """Put the slots, in order and apart, closest to their wishes: pool adjacent violators."""
    offsets, edge = [], 0.0
    for slot in row:
        offsets.append(edge + slot.width / 2)
        edge += slot.width + COLUMN_GAP
    pools: list[tuple[float, int]] = []
    for wish, offset in zip(wishes, offsets, strict=True):
        total, size = wish - offset, 1
        while pools and pools[-1][0] / pools[-1][1] > total / size:
            earlier = pools.pop()
            total, size = total + earlier[0], size + earlier[1]
        pools.append((total, size))
    shifts = (total / size for total, size in pools for _ in range(size))
    for slot, offset, shift in zip(row, offsets, shifts, strict=True):
        slot.x = offset + shift
