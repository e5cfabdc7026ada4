"""Lengths, areas and volumes with units, as parameters."""

from typing import Annotated

import jsonschema
import numpy as np
import pytest

import gfflow
from gfflow import Context, GraphError, Image, Scalar, param
from gfflow.core.grid import Grid
from gfflow.core.quantities import quantity_of
from gfflow.graph.schema import graph_schema
from placed import labelled, source_of

Edges = int | tuple[int, ...] | dict[str, int]


def _at_most_nine(length):
    if length > 9:
        raise ValueError("length is above 9.")


@gfflow.composite(check=_at_most_nine)
def seen_lengths(
    image: Image,
    *,
    length: Annotated[float, param("", ge=0, le=50, unit="length")] = 1,
    scale: Annotated[int, param("", unit="scale")] = 1,
    window: Annotated[Edges, param("", ge=1, unit="window", odd=True)] = 1,
    tile: Annotated[Edges, param("", ge=1, unit="window")] = 1,
    cube: Annotated[int, param("", unit="window")] = 1,
    size: Annotated[float | None, param("", unit="size")] = None,
    step: Annotated[float, param("", unit="physical")] = 1,
    plain: float = 1,
    physical: bool = False,
    isotropic: bool = False,
    ctx: Context,
) -> Scalar:
    """The bare numbers that the op gets."""
    return {
        "length": length,
        "scale": scale,
        "window": window,
        "tile": tile,
        "size": size,
        "step": step,
    }


def image_of(dims="zyx", unit="um"):
    return labelled(source_of(Grid(tuple(dims), (4,) * len(dims), (2, 0.1, 0.1), unit=unit)))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"length": "0.3um"}, 3),
        ({"length": "250 nm"}, 2.5),
        ({"length": "3e-4mm", "physical": True}, 0.3),
        ({"length": 4}, 4),
        ({"scale": "0.26µm", "physical": True}, 3),
        ({"window": "5um"}, (3, 51, 51)),
        ({"window": "0.5um", "isotropic": True}, 5),
        ({"window": [1, "0.38um", "0.42um"]}, (1, 3, 5)),
        ({"tile": "0.4um"}, (1, 4, 4)),
        ({"tile": {"z": "4um", "x": 7}}, {"z": 2, "x": 7}),
        ({"size": "0.6um3"}, 30),
        ({"size": "2fl", "physical": True}, 2),
        ({"step": "500nm"}, 0.5),
    ],
)
def test_the_op_gets_bare_numbers(given, expected):
    assert seen_lengths(image_of(), **given)[next(iter(given))] == expected


def test_an_area_counts_pixels():
    assert seen_lengths(image_of("yx"), size="0.3 µm^2")["size"] == 30


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"length": "6um"}, "is 60 for voxels of 2 × 0.1 × 0.1 um, but it must be .* at most 50"),
        ({"length": "1um"}, "above 9"),
        ({"length": "-1um"}, "at least 0"),
        ({"length": "1um2"}, "a length like"),
        ({"length": "1ms"}, "a length like"),
        ({"size": "1um"}, "an area or a volume"),
        ({"size": "1um2"}, "is an area, but the image is 3D"),
        ({"cube": "1um"}, "one number for all axes"),
        ({"tile": [2, 1, "1um"]}, "Give each number its unit"),
        ({"tile": ["1um", "1um"]}, "one entry for each"),
        ({"plain": "1um"}, "takes no unit"),
    ],
)
def test_what_cannot_be_converted_is_refused(given, words):
    with pytest.raises(GraphError, match=words):
        seen_lengths(image_of(), **given)


def test_an_image_with_no_unit_asks_for_the_spacing():
    for image in (np.ones((4, 4)), image_of(unit=None), image_of(unit="furlong")):
        with pytest.raises(GraphError, match="--spacing"):
            seen_lengths(image, length="1um")


def test_a_length_passes_through_graph_parameters_and_subgraphs():
    node = seen_lengths(gfflow.input(), length=gfflow.parameter("width", "0.2um"))
    inner = gfflow.build(seen=node).to_dict()
    jsonschema.validate(gfflow.load(inner)._resolve({}).to_dict(), graph_schema())
    assert gfflow.load(inner)(image_of())["length"] == 2
    outer = gfflow.build(seen=gfflow.load(inner)(gfflow.input(), width="0.7um"))
    assert outer(image_of())["length"] == 7


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [("1ml", "mm", 1000), ("2 µL", "mm", 2), ("1mm²", "um", 1e6), ("3 microns", "nm", 3000)],
)
def test_spellings(text, unit, number):
    assert quantity_of(text).to(unit) == number
