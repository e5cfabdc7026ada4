"""Classifying every voxel with a trained forest."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from gfflow import Channels, Context, Labels, composite, local, param
from gfflow_nodes.learning.exposure import Exposure, levels_of
from gfflow_nodes.learning.features import Features
from gfflow_nodes.learning.matching import ChannelOrder, Scales, channel_order, voxel_steps
from gfflow_nodes.learning.model import linked, read_model
from gfflow_nodes.learning.votes import vote

_EXAMPLE = {
    "gfflow_forest": 1,
    "classes": [1, 5],
    "weights": [1, 0.5],
    "channels": [{"name": "0", "low": 0, "range": 255, "median": 100, "noise": 50}],
    "spacing": [0.6, 0.4],
    "features": ["smooth_1_c0", "hessian2_1_c0", "structure1_1_c0"],
    "trees": [
        {"nodes": [0, -1, -2], "thresholds": [0.5]},
        {"nodes": [1, 2, -1, -2, -1], "thresholds": [0, 0.1]},
    ],
}


class Classified(NamedTuple):
    classes: Labels
    probability: Channels


@composite(
    check=read_model,
    examples=[
        {"model": _EXAMPLE},
        {"model": _EXAMPLE | {"spacing": [1, 0.4, 0.4]}, "exposure": "fixed"},
    ],
)
def classify_pixels(
    image: Channels,
    *,
    model: Annotated[dict[str, Any], param("The forest, as `gfflow train` writes it.")],
    exposure: Exposure = "adapt",
    scales: Scales = "physical",
    match_channels: ChannelOrder = "name",
    ctx: Context,
) -> Classified:
    """Give each voxel a class, by a random forest that was trained on strokes.

    `gfflow train` makes a graph with this op in it. Each tree votes for one class. `probability`
    has a channel for each class, named "class 1", "class 2", …, with its share of the votes, each
    class weighted as the model says. `classes` is the number of the most probable class.

    Examples
    --------
    >>> import numpy as np
    >>> from gfflow import ops
    >>> model = {
    ...     "gfflow_forest": 1,
    ...     "classes": [1, 2],
    ...     "weights": [1, 1],
    ...     "spacing": [1, 1],
    ...     "channels": [{"name": "0", "low": 0, "range": 90, "median": 0, "noise": 30}],
    ...     "features": ["smooth_0.7_c0"],
    ...     "trees": [{"nodes": [0, -1, -2], "thresholds": [0.5]}],
    ... }
    >>> ops.classify_pixels(np.array([[0, 0, 90, 90, 0]] * 3), model=model).classes[1]
    array([1, 1, 2, 2, 1], dtype=uint8)
    """
    forest = read_model(model)
    order = channel_order([channel.name for channel in forest.channels], match_channels, ctx)
    steps = voxel_steps(forest.spacing, forest.unit, scales, ctx)
    reference = [forest.channels[k].model_dump() for k in np.argsort(order)]
    return _classified(
        image,
        levels=levels_of(image, exposure, reference),
        names=forest.features,
        steps=steps,
        order=order,
        numbers=forest.classes,
        weights=forest.weights,
        trees=linked(forest),
    )


def _workspace(names: Any, steps: Any, order: Any, numbers: Any) -> float:
    return Features(names, steps, len(order)).workspace + 2 * len(numbers)


@local(
    halo=lambda names, steps, order: Features(names, steps, len(order)).halo,
    channels=lambda numbers: [f"class {number}" for number in numbers],
    dtype=lambda numbers: {"classes": np.min_scalar_type(max(numbers)), "probability": "float32"},
    cost=lambda ctx: 100 + 40 * ctx.ndim * len(ctx.channels),
    workspace=_workspace,
)
def _classified(
    image: Channels,
    *,
    levels: Any,
    names: Any,
    steps: Any,
    order: Any,
    numbers: Any,
    weights: Any,
    trees: Any,
    ctx: Context,
) -> Classified:
    features = Features(names, steps, len(order))
    splits, thresholds, roots = trees
    splits = np.column_stack([features.rows[splits[:, 0]], splits[:, 1:]]).astype(np.uint32)
    # Copies, since on a worker these are read-only, which would need another compilation.
    trees = splits, thresholds.copy(), roots.copy()
    numbers = np.array(numbers, np.min_scalar_type(max(numbers)))
    classes = np.empty(ctx.size, numbers.dtype)
    probability: Any = None
    if "probability" in ctx.wanted:
        probability = np.empty((len(numbers), *ctx.size), np.float32)
    for box in features.parts(ctx.size):
        shape = classes[box].shape
        votes = np.empty((len(numbers), *(1, *shape)[-3:]), np.uint16)
        planes = features.planes([image[k] for k in order], box, ctx.halo, levels[order])
        vote(planes, features.row_count, trees, votes)
        del planes
        best, total = np.zeros((2, *shape), np.float32)
        for k, weight in enumerate(weights):
            weighted = votes[k].reshape(shape) * np.float32(weight)
            np.copyto(classes[box], numbers[k], where=weighted > best)
            np.maximum(best, weighted, out=best)
            total += weighted
            if probability is not None:
                probability[k][box] = weighted
        if probability is not None:
            probability[:, *box] /= total
    return Classified(classes, probability)
