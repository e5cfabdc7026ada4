"""Bringing the arrays that meet at a graph's node to one grid: that of the image.

Only a node's own inputs are aligned. The calls inside a composite pair by index, as its author
wrote them. `pairing.py` has the rules for two grids.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gfflow.core.grid import Grid
from gfflow.core.index_map import IndexMap, in_space_of, unit_of_lengths
from gfflow.graph.flat import map_items
from gfflow.node.op import Op
from gfflow.plan.alignment import pairing, regridding
from gfflow.plan.alignment.pairing import Pairing
from gfflow.plan.values import AddCall, Value, wired_values


class _Wired(NamedTuple):
    """A result at a port of a node."""

    port: str
    value: Value

    @property
    def grid(self) -> Grid:
        return self.value.grid

    @property
    def is_discrete(self) -> bool:
        return self.value.port_type in ("mask", "labels")


class Aligner:
    """Aligns the nodes of one graph, in their order, and adds to `remarks` what it has done."""

    def __init__(self, call: AddCall, remarks: list[str], by_index: bool) -> None:
        self._call, self._remarks, self._by_index = call, remarks, by_index
        self._roots: dict[Value, Value] = {}
        """For each result, the input or generated image from which its grid derives."""

    def aligned(self, op: Op, arguments: Mapping[str, Any], place: str) -> dict[str, Any]:
        """`arguments`, with all arrays that must share a grid on that of the image."""
        self._compare_tables(arguments, place)
        ports = [name for name, port in op.inputs.items() if not port.has_own_grid]
        wired = [each for each in _arrays(arguments) if each.port in ports]
        known = [each for each in wired if self._has_geometry(each.value)]
        if self._by_index or len(wired) < 2 or not known:
            return dict(arguments)
        real = [a for a in known if not any(pairing.is_placeholder(a.grid, b.grid) for b in known)]
        image = min(real or known, key=lambda each: (each.is_discrete, each.port != "image"))
        pairings = {each: self._pair(each, image) for each in wired if each != image}
        grid = image.grid
        placed = [paired.placed for paired in pairings.values() if paired.placed]
        gives_arrays = any(port.is_array for port in op.outputs.values())
        if image.is_discrete and not gives_arrays and len(placed) == len(pairings):
            # Neither of two masks is the image, and to cut one would change their overlap.
            grid = pairing.around(grid, placed)
        moved = {image: self._moved(image.value, image.grid, grid)}
        for each, paired in pairings.items():
            if paired.placed:
                paired = _described(each, paired.placed, grid)
            moved[each] = self._moved(each.value, paired.placed, grid)
            if moved[each] != each.value:
                self._roots.setdefault(moved[each], self._root(image.value))
            if paired.remark:
                said = paired.remark.replace("{}", f'"{image.port}"')
                self._say(f'{"Warning: " * paired.is_doubtful}{place}: "{each.port}" {said}')

        def exchanged(port: str, given: Any) -> Any:
            return map_items(lambda item: moved.get(_Wired(port, item), item), given)

        return {port: exchanged(port, item) for port, item in arguments.items()}

    def follow(self, arguments: Mapping[str, Any], outputs: Mapping[str, Value]) -> None:
        """Take note of where the grids of a node's `outputs` come from."""
        given = [each.value for each in _arrays(arguments)]
        for value in outputs.values():
            if given and value.spec.is_array and value not in given:
                same = (v for v in given if in_space_of(value.grid, v.grid) == value.grid)
                self._roots.setdefault(value, self._root(next(same, given[0])))

    def _say(self, remark: str) -> None:
        if remark not in self._remarks:
            self._remarks.append(remark)

    def _compare_tables(self, arguments: Mapping[str, Any], place: str) -> None:
        """The columns of tables are never converted, and their result states one unit for all."""
        tables = [each for each in _wired(arguments) if each.value.port_type == "table"]
        ports = {unit_of_lengths(each.grid): each.port for each in tables}
        if len(stated := [f'{unit} ("{port}")' for unit, port in ports.items() if unit]) > 1:
            self._say(
                f"Warning: {place}: its tables were measured in {' and '.join(stated)}. Their "
                "lengths are not converted, so the result's unit holds only for those of the "
                "first. Measure both with the same image."
            )

    def _root(self, value: Value) -> Value:
        return self._roots.get(value, value)

    def _has_geometry(self, value: Value) -> bool:
        """A crop of a plain array has an origin, but that is no place in space."""
        return bool(value.grid.unit) or pairing.has_geometry(self._root(value).grid)

    def _pair(self, each: _Wired, image: _Wired) -> Pairing:
        is_alike = each.grid.extent == image.grid.extent
        if not self._has_geometry(each.value):
            if is_alike:
                return Pairing(None, "has no geometry, so it takes that of {}.")
            raise _apart(each, image, f'"{each.port}" has no geometry')
        is_related = self._root(each.value) == self._root(image.value)
        if is_related and is_alike:
            # The graph itself has moved one against the other, as to subtract neighbouring slices.
            remark = (
                "and {} are different parts of one image, and are paired by index. To pair them "
                'by their place, add a "resample_like" node.'
            )
            return Pairing(None, "" if pairing.coincide(each.grid, image.grid) else remark)
        if len(each.grid.axes) < len(image.grid.axes) and (is_related or not each.is_discrete):
            raise _apart(each, image, f'"{each.port}" is only a slice')
        paired = pairing.pair(each.grid, image.grid, each.is_discrete)
        if paired is None:
            raise _apart(each, image, "they have no known place in common")
        return paired

    def _moved(self, value: Value, placed: Grid | None, grid: Grid) -> Value:
        """`value` on `grid`: from its place on `placed`, or with no such grid by index."""
        new = in_space_of(value.grid, grid)
        if (placed is None or placed == value.grid) and _is_as_good(value.grid, new):
            return value
        if placed:
            given = regridding.arguments(value, placed, grid)
            return self._call(regridding.interpolator(), given)["image"]
        return self._call(regridding._relabel, {"image": value, "grid": new})["image"]


def _wired(arguments: Mapping[str, Any]) -> list[_Wired]:
    return [_Wired(port, value) for port, value in wired_values(arguments)]


def _arrays(arguments: Mapping[str, Any]) -> list[_Wired]:
    return [each for each in _wired(arguments) if each.value.spec.is_array]


def _is_as_good(grid: Grid, other: Grid) -> bool:
    """Whether two grids differ only by the rounding of a header."""
    numbers = {"spacing": other.spacing, "origin": other.origin, "direction": other.direction}
    is_same = replace(grid, **numbers) == other  # type: ignore[arg-type]
    is_same &= (grid.direction is None) == (other.direction is None)
    return is_same and np.allclose(grid.affine, other.affine, 1e-6, 1e-6 * min(grid.spacing))


def _apart(each: _Wired, image: _Wired, cause: str) -> ValueError:
    return ValueError(
        f'its inputs differ in shape ("{image.port}" is {image.grid.sizes} and "{each.port}" is '
        f'{each.grid.sizes}), and {cause}. Bring them to one grid with "crop", "pad", "resample" '
        'or "resample_like".'
    )


def _described(each: _Wired, placed: Grid, grid: Grid) -> Pairing:
    """The pairing of an input that goes to `grid` by its place, with what is done to it."""
    found = IndexMap.between(placed, grid)
    if found.is_exact:
        matrix = found.snapped.matrix
        done = ["flipped"] * bool((matrix < 0).any())
        done += ["transposed"] * bool((matrix != np.diag(matrix.diagonal())).any())
        remark = f"is {' and '.join(done) or 'moved by whole voxels'} onto the grid of {{}}."
    elif each.value.spec.components:
        raise ValueError(
            f'"{each.port}" is a {each.value.port_type} on another grid, and its values depend on '
            'the size of its voxels. Resample its image with "resample_like", and compute it there.'
        )
    else:
        method = "the nearest voxel" if each.is_discrete else "linear interpolation"
        remark = f"is resampled onto the grid of {{}}, by {method}."
    if not found.is_inside:
        rest = "background" if each.is_discrete else "filled with 0"
        remark += f" It covers only a part of that grid, and the rest is {rest}."
    if not found.inverse.is_inside:
        remark += " What lies outside that grid is left out."
    is_alike = placed.extent == grid.extent
    is_doubtful = not (each.is_discrete or found.is_inside) or (is_alike and found.share < 0.5)
    return Pairing(placed, f"{remark} {pairing.BY_INDEX}" if is_alike else remark, is_doubtful)
