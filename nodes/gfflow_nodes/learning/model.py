"""The stored form of a trained forest, its limits and its checks. docs/training.md describes it.

A tree is a list of nodes in preorder, with no links. So no damage can make it loop or point
outside itself: a list either is one whole tree, or is refused.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gfflow_nodes.learning.feature_names import terms_of

FORMAT = 1
MAX_CLASSES = 64
MAX_CHANNELS = 64
MAX_FEATURES = 4096
MAX_TREES = 1000
MAX_SPLITS = 200_000
"""In all trees together."""

_REMEDY = "The model is damaged. Take another copy of it, or train it again."
_Positive = Annotated[float, Field(ge=1e-300)]


class _ForestPart(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class Tree(_ForestPart):
    nodes: list[Annotated[int, Field(ge=-MAX_CLASSES, lt=MAX_FEATURES)]] = Field(min_length=1)
    """A split is the index of its feature. A leaf is −1 for the first class, −2 for the second."""
    thresholds: list[Annotated[float, Field(ge=-1e30, le=1e30)]]
    """One for each split. Its first branch takes the voxels that are not above it."""


class ChannelLevels(_ForestPart):
    """A channel of the training images, with their typical levels."""

    name: str = Field(max_length=1000)
    low: float
    range: _Positive
    median: float
    noise: float = Field(ge=0)
    groups: list[Annotated[list[float], Field(min_length=3, max_length=3)]] = []
    """The lower, middle and upper value of each group of marked voxels, from 0 at `low` to 1."""
    contrast: Annotated[list[float], Field(min_length=2, max_length=2)] = [1, 1]
    """The least and greatest range over noise among the images, where the typical one has 1."""


class ForestModel(_ForestPart):
    gfflow_forest: int
    classes: list[Annotated[int, Field(ge=1, lt=2**32)]] = Field(
        min_length=2, max_length=MAX_CLASSES
    )
    weights: list[Annotated[float, Field(ge=1e-6, le=1e6)]]
    channels: list[ChannelLevels] = Field(min_length=1, max_length=MAX_CHANNELS)
    spacing: list[Annotated[float, Field(ge=1e-30, le=1e30)]] = Field(min_length=2, max_length=3)
    unit: str | None = None
    accuracy: list[Annotated[float, Field(ge=0, le=1)] | None] | None = None
    features: list[str] = Field(min_length=1, max_length=MAX_FEATURES)
    trees: list[Tree] = Field(min_length=1, max_length=MAX_TREES)


def read_model(model: Mapping[str, Any]) -> ForestModel:
    """The checked model, or a ValueError that names the first fault and its place."""
    version = model.get("gfflow_forest")
    if type(version) is not int or version < 1:
        raise ValueError('model: has no version "gfflow_forest". Make one with `gfflow train`.')
    if version > FORMAT:
        raise ValueError(
            f"model: is of version {version}, but this gfflow reads version {FORMAT}. Upgrade it."
        )
    try:
        read = ForestModel.model_validate(model)
    except ValidationError as error:
        fault = error.errors()[0]
        raise _damaged(".".join(map(str, fault["loc"])), fault["msg"].lower()) from None
    if len(set(read.classes)) < len(read.classes):
        raise _damaged("classes", "has a number twice")
    for name, values in (("weights", read.weights), ("accuracy", read.accuracy)):
        if values is not None and len(values) != len(read.classes):
            raise _damaged(name, f"needs one number for each of the {len(read.classes)} classes")
    for index, name in enumerate(read.features):
        try:
            terms_of(name, len(read.spacing), len(read.channels))
        except ValueError as error:
            raise _damaged(f"features.{index}", f'"{name[:60]}" {error}') from None
    if sum(len(tree.thresholds) for tree in read.trees) > MAX_SPLITS:
        raise _damaged("trees", f"have more than {MAX_SPLITS:,} splits")
    for index, tree in enumerate(read.trees):
        if problem := _problem(tree, len(read.features), len(read.classes)):
            raise _damaged(f"trees.{index}", problem)
    return read


def _damaged(place: str, problem: str) -> ValueError:
    return ValueError(f"model.{place}: {problem}. {_REMEDY}")


def _problem(tree: Tree, features: int, classes: int) -> str | None:
    nodes = np.array(tree.nodes)
    if nodes.max() >= features:
        return f"asks for feature {nodes.max()}, but the last is {features - 1}"
    if nodes.min() < -classes:
        return f"has the leaf {nodes.min()}, but the model has {classes} classes"
    # A split opens one more branch, and a leaf closes one. The last node closes the last.
    branches = 1 + np.cumsum(np.where(nodes >= 0, 1, -1))
    if branches[-1] or not branches[:-1].all():
        return "its nodes are not one whole tree, in which each split has two branches"
    if len(tree.thresholds) != len(nodes) // 2:
        return f"has {len(nodes) // 2} splits, but {len(tree.thresholds)} thresholds"
    return None


def linked(model: ForestModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `splits`, `thresholds` and `roots` of `votes.vote`, with indices into `features`."""
    thresholds = np.array([t for tree in model.trees for t in tree.thresholds], np.float32)
    splits: list[int] = []
    roots = []
    for number, tree in enumerate(model.trees):
        leaves = len(thresholds) + number * len(model.classes) - 1
        waiting: list[int] = []  # the places in `splits` of the branches that are still open
        for node in tree.nodes:
            at = len(splits)
            target = at // 3 if node >= 0 else leaves - node
            if waiting:
                splits[waiting.pop()] = target
            else:
                roots.append(target)
            if node >= 0:
                splits += node, 0, 0
                waiting += at + 2, at + 1
    return np.array(splits, np.uint32).reshape(-1, 3), thresholds, np.array(roots, np.uint32)
