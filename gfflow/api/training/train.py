"""`gfflow.train`."""

from collections.abc import Mapping
from importlib.util import find_spec
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

from gfflow.api.graph import Graph
from gfflow.api.options import RunKeywords, shows_options, split
from gfflow.errors import InputError, nearest
from gfflow.node import registry

if TYPE_CHECKING:
    from gfflow.io.opening import ReadOptions
    from gfflow.run.settings import Settings

_OP = "classify_pixels"


@shows_options
def train(
    images: Any,
    scribbles: Any,
    *,
    seed: int = 0,
    exposure: Literal["auto", "adapt", "fixed"] = "auto",
    scales: Literal["physical", "voxels"] = "physical",
    match_channels: Literal["name", "index"] = "name",
    **how: Unpack[RunKeywords],
) -> Graph:
    """Train a pixel classifier on a few strokes. It needs the extra `gfflow[train]`.

    `images` is an array or a path, or a list of them. `scribbles` has labels for each, of its shape
    without the channels: 0 is unmarked, and 1, 2, … are classes. The same `seed` gives the same
    model.

    The result is a graph with the input `image`, and the outputs `classes` and `probability`. Its
    `description` gives the accuracy on strokes that were left out. These are its parameters too:

    exposure
        "adapt" scales each image by its own levels. "fixed" takes values as they are.
        "auto" is "fixed" for CT, which it knows by the values of air, and else "adapt".
    scales
        "physical" keeps the size of the features in space. "voxels" ignores a change of spacing.
    match_channels
        "name" finds channels by their names, where they have any. "index" goes by their order.

    Nothing is cached unless you give `cache`.
    """
    choices = {"exposure": exposure, "scales": scales, "match_channels": match_channels}
    return trained(images, scribbles, seed, choices, *split({"cache": None, **how}))


def trained(
    images: Any,
    scribbles: Any,
    seed: Any,
    choices: Mapping[str, str],
    options: "ReadOptions",
    settings: "Settings",
) -> Graph:
    """`train` and `gfflow train`."""
    import numpy as np

    from gfflow.api.training import forest, reading
    from gfflow.api.training.levels import has_middle_class

    _check_arguments(seed, choices)
    pairs = reading.open_pairs(images, scribbles, options)
    like = reading.common_ground(pairs)
    tables, levels, exposure = reading.measure(pairs, like, choices, settings)
    choices = {**choices, "exposure": exposure}
    rng = np.random.default_rng(int(seed))
    samples = forest.gather(tables, rng)
    model = {
        "gfflow_forest": 1,
        "channels": [{"name": n, **own} for n, own in zip(like["names"], levels, strict=True)],
        "spacing": like["spacing"],
        "unit": like["unit"],
        **forest.fit(samples, exposure == "fixed" or any(map(has_middle_class, levels)), rng),
    }
    mean = forest.mean_accuracy(model["accuracy"])
    declared = registry.ops()[_OP].params
    params = {name: f"${name}" for name in choices} | {"model": model}
    document = {
        "gfflow": 1,
        "description": _description(model, exposure, samples.strokes.max() + 1, mean),
        "inputs": {"image": "image"},
        "params": {
            name: {"default": value, "description": declared[name].doc.text}
            for name, value in choices.items()
        },
        "nodes": {"forest": {"op": _OP, "in": {"image": "image"}, "params": params}},
        "outputs": {"classes": "forest.classes", "probability": "forest.probability"},
    }
    return Graph(document)


def _check_arguments(seed: Any, choices: Mapping[str, str]) -> None:
    if find_spec("sklearn") is None:
        raise InputError(
            'Training needs scikit-learn. Install it with: pip install "gfflow[train]". '
            "A trained model runs without it."
        )
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed: needs a whole number from 0 on, not {seed!r}.")
    for name, value in choices.items():
        known = ["auto"] * (name == "exposure") + [*get_args(registry.ops()[_OP].params[name].type)]
        if value not in known:
            raise InputError(f"{name}: unknown {value!r}. {nearest(str(value), known)}")


def _description(model: Mapping[str, Any], exposure: str, strokes: int, mean: float | None) -> str:
    shares = dict(zip(model["classes"], model["accuracy"], strict=True))
    each = ", ".join(
        f"class {number}: {'too few voxels to tell' if share is None else f'{share:.1%}'}"
        for number, share in shares.items()
    )
    return (
        f"A pixel classifier for {len(model['spacing'])}D images, trained on {strokes} strokes. "
        f"Accuracy on strokes left out: {'unknown' if mean is None else f'{mean:.1%}'} ({each})."
        + " Its exposure is fixed: it takes values as they are."
        * (exposure == "fixed")
    )
