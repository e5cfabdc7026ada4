"""Opening the pairs of an image and its scribbles, and measuring the marked voxels."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gfflow.api.training.levels import FeatureTable, Marked, may_lack_a_class, typical
from gfflow.core.grid import Grid
from gfflow.core.index_map import IndexMap, unit_factor
from gfflow.errors import GraphError, InputError
from gfflow.graph.flat import FlatGraph, FlatNode, Ref
from gfflow.io.opening import ReadOptions, open_source
from gfflow.node import registry
from gfflow.plan.alignment.pairing import has_geometry, pair
from gfflow.run.binding import bind
from gfflow.run.session import Session
from gfflow.run.settings import Settings


@dataclass(frozen=True)
class Pair:
    """An image and its scribbles, as `bind` takes them."""

    title: str
    inputs: Mapping[str, Any]
    options: ReadOptions
    grid: Grid


def open_pairs(images: Any, scribbles: Any, options: ReadOptions) -> list[Pair]:
    """Only headers are read."""
    images, scribbles = (x if isinstance(x, list | tuple) else [x] for x in (images, scribbles))
    if len(images) != len(scribbles) or not images:
        raise InputError(
            f"train: got {len(images)} image(s) and {len(scribbles)} array(s) of scribbles. Give "
            "one or more images, and scribbles for each."
        )
    pairs = []
    for number, (image, marks) in enumerate(zip(images, scribbles, strict=True), 1):
        title = f"Image {number}" if len(images) > 1 else "The image"
        title = os.fsdecode(image) if isinstance(image, str | os.PathLike) else title
        whole = open_source(image, options.whole, "image").spec.grid
        marks, own = _scribbles(marks, whole, options, title)
        # Scribbles seldom have a geometry, so that needs no remark.
        is_placed = has_geometry(whole) and has_geometry(own)
        how = options if is_placed else replace(options, align="index")
        grid = open_source(image, options, "image").spec.grid
        pairs.append(Pair(title, {"image": image, "scribbles": marks}, how, grid))
    return pairs


def _scribbles(given: Any, image: Grid, options: ReadOptions, title: str) -> tuple[Any, Grid]:
    """What the input "scribbles" gets, and its grid. They lack only the image's channels."""
    axes = options.axes and options.axes.replace("c", "").replace("s", "")
    own = replace(options.whole, axes=None if hasattr(given, "dims") else axes, series=None)
    own = replace(own, nan=None if options.nan is None else 0)
    # A plain stack of marks for a time series cannot say that its first axis is time.
    like_image = "".join(dim for dim, n in image.sizes.items() if dim != "c" and n > 1)
    refusal, found = None, None
    for attempt in (own, replace(own, axes=like_image))[: 1 + ("t" in like_image)]:
        try:
            source = open_source(given, attempt, "labels")
        except InputError as error:
            refusal = refusal or error
            continue
        if _fits(source.spec.grid, image):
            return given if attempt == options.whole else source, source.spec.grid
        found = found or source.spec.grid
    if found is None:
        raise InputError(f"{title}: its scribbles cannot be read. {refusal}")
    hint = ""
    if "c" not in image.dims and image.shape[:-1] == found.shape:
        hint = ' If the last axis of the image holds colours, say so with --axes yxc (axes="yxc").'
    raise InputError(
        f"{title} has the shape {_shape(image)}, but its scribbles have {_shape(found)}. Give "
        f"scribbles with one number for each voxel and time point, and 0 where unmarked.{hint}"
    )


def _fits(marks: Grid, image: Grid) -> bool:
    if marks.sizes.get("c", 1) > 1 or marks.sizes.get("t", 1) != image.sizes.get("t", 1):
        return False
    if marks.extent == image.extent:
        return True
    # Another program may have saved the same voxels with its axes in another order.
    pairing = has_geometry(marks) and has_geometry(image) and pair(marks, image, True)
    if not pairing or not pairing.placed:
        return False
    found = IndexMap.between(pairing.placed, image)
    return found.is_exact and found.is_inside and found.inverse.is_inside


def _shape(grid: Grid) -> str:
    return ", ".join(f"{dim}={n}" for dim, n in grid.sizes.items())


def common_ground(pairs: Sequence[Pair]) -> dict[str, Any]:
    """The `spacing`, `unit` and channel `names` of the model. It takes the median spacing."""
    grids = [each.grid for each in pairs]
    spaced = [grid for grid in grids if grid.unit] or [g for g in grids if set(_steps(g)) != {1}]
    spaced = spaced or grids
    by_size = sorted(spaced, key=lambda g: min(_steps(g)) * (unit_factor(g, spaced[0]) or 1))
    middle = by_size[len(by_size) // 2]
    named = next((grid for grid in grids if grid.channels), grids[0])
    names = named.channels or map(str, range(named.sizes.get("c", 1)))
    for each in pairs:
        for what, count in (("axes", lambda g: len(g.axes)), ("channels", _channel_count)):
            if count(each.grid) != count(grids[0]):
                raise InputError(
                    f"{each.title} has other {what} ({_shape(each.grid)}) than the first image "
                    f"({_shape(grids[0])}). Train one model for each kind of image."
                )
    return {"spacing": _steps(middle), "unit": middle.unit, "names": list(names)}


def _channel_count(grid: Grid) -> int:
    return grid.sizes.get("c", 1)


def _steps(grid: Grid) -> list[float]:
    return [grid.spacing["zyx".index(dim)] for dim in grid.axes]


def measure(
    pairs: Sequence[Pair],
    like: Mapping[str, Any],
    choices: Mapping[str, str],
    settings: Settings,
) -> tuple[list[FeatureTable], list[dict[str, Any]], str]:
    """The features of each marked image and time point, the typical levels, and the `exposure`."""
    is_open = choices["exposure"] == "auto"
    choices = {**choices, "exposure": "adapt"} if is_open else choices
    with Session(settings) as session:
        found = [_run(session, each, like, choices) for each in pairs]
        images = [image for marked in found for image in marked]
        if not images:
            raise InputError(
                "The scribbles mark nothing: all their voxels are 0. Paint a few strokes for each "
                "class, such as 1 on the background and 2 on the objects."
            )
        levels = [typical(images, channel) for channel in range(len(like["names"]))]
        if is_open and all(image.is_ct for image in images):
            choices = {**choices, "exposure": "fixed"}
        # An image that cannot go by its own levels needs those of all, which are known only now.
        is_shared = choices["exposure"] == "fixed" and len(images) > 1
        classes = max(image.class_count for image in images)
        for index, marked in enumerate(found):
            if any(is_shared or may_lack_a_class(image, levels, classes) for image in marked):
                known = {**like, "levels": levels, "title": pairs[index].title}
                found[index] = _run(session, pairs[index], known, choices)
    return [features for marked in found for features, _ in marked], levels, choices["exposure"]


def _run(
    session: Session,
    given: Pair,
    like: Mapping[str, Any],
    choices: Mapping[str, str],
) -> list[Marked]:
    op = registry.hidden_op("learning.strokes.stroke_features")
    inputs = {"image": "image", "scribbles": "labels"}
    wires = {name: Ref(name, None, port_type) for name, port_type in inputs.items()}
    node = FlatNode(op, wires, {"like": dict(like), **choices}, False, "nodes.strokes")
    outputs = {name: Ref("strokes", name, "table") for name in op.outputs}
    graph = FlatGraph("", inputs, {"strokes": node}, outputs)
    try:
        outcome = session.run(bind(graph, given.inputs, given.options))
    except GraphError as error:
        raise InputError(f"{given.title}: {str(error).removeprefix('nodes.strokes: ')}") from None
    results: Any = outcome.results
    tables = zip(results["features"].items, results["exposure"].items, strict=True)
    return [Marked(features, exposure) for features, exposure in tables if features["class"].any()]
