"""Fitting extremely randomised trees to the marked voxels, and testing them on strokes left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gfflow.errors import InputError

_TREES = 50
_FOLDS, _TEST_TREES = 3, 10
_VOXELS = 4000
"""The most that one tree learns from, in equal shares for the classes."""
_LEAVES = 64, 512
"""Within this range, a tree may have a leaf for each stroke or for 32 voxels. More learn noise."""
_GAIN, _OFFSET = 0.2, 0.07
"""Each tree sees each voxel at another exposure. These are the spreads of ln(gain) and of the
offset, where the image's range is 1."""
_STRENGTHS = 1, 0.3, 0.1
_PRICE = 0.05
"""The spreads are scaled by the greatest strength that costs at most this much accuracy."""
_MOST_WEIGHT = 3
"""How much more a vote for one class may count than a vote for another."""
_NOT_FEATURES = ("class", "share", "index_")


@dataclass(frozen=True)
class Samples:
    """The marked voxels of all images."""

    names: list[str]
    classes: list[int]
    values: np.ndarray
    """A row of features for each voxel."""
    targets: np.ndarray
    """Each voxel's index in `classes`."""
    strokes: np.ndarray
    folds: np.ndarray
    """When each voxel is left out; −1 for never."""
    unmarked: np.ndarray
    """The features of some voxels near the strokes."""


def gather(tables: Sequence[Mapping[str, np.ndarray]], rng: np.random.Generator) -> Samples:
    """From the tables of the op `stroke_features`."""
    names = [name for name in tables[0] if not name.startswith(_NOT_FEATURES)]
    numbers = np.concatenate([table["class"] for table in tables])
    classes, targets = np.unique(numbers[numbers > 0], return_inverse=True)
    if len(classes) < 2:
        raise InputError(
            f"The scribbles have only the class {classes[0]}, and 0 means unmarked. Paint strokes "
            "of another class too, such as 1 on the background and 2 on the objects."
        )
    values = np.vstack([np.column_stack([table[name] for name in names]) for table in tables])
    found: list[np.ndarray] = []
    places = []
    for table in tables:
        is_marked = table["class"] > 0
        place = np.column_stack([table[name] for name in table if name.startswith("index_")])
        own = _strokes(place[is_marked], table["class"][is_marked], table["share"][is_marked])
        found.append(own + sum(len(each) for each in found))
        places.append(place[is_marked])
    strokes = np.unique(np.concatenate(found), return_inverse=True)[1]
    folds = _folds(targets, strokes, np.vstack(places), rng)
    unmarked = values[rng.permutation(np.flatnonzero(numbers == 0))[:_VOXELS]]
    return Samples(names, classes.tolist(), values[numbers > 0], targets, strokes, folds, unmarked)


def _strokes(places: np.ndarray, numbers: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A number for each connected set of voxels of one class. A thinned class has wider gaps."""
    cells = np.floor(places * np.where(shares < 1, np.sqrt(shares) / 2, 1)[:, None])
    cells, index = np.unique(np.column_stack([2 * numbers, cells]), axis=0, return_inverse=True)
    links = KDTree(cells).query_pairs(1, p=np.inf, output_type="ndarray")
    graph = coo_array((np.ones(len(links), bool), tuple(links.T)), (len(cells),) * 2)
    return connected_components(graph, directed=False)[1][index.ravel()]


def _folds(
    targets: np.ndarray, strokes: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Whole strokes are left out, since neighbours on a stroke are nearly copies of each other."""
    folds = np.full(len(targets), -1)
    for target in range(targets.max() + 1):
        own = np.flatnonzero(targets == target)
        found, index = np.unique(strokes[own], return_inverse=True)
        if len(found) > 1:
            folds[own] = rng.permutation(len(found))[index] % _FOLDS
        elif len(own) >= _FOLDS:  # its one stroke is cut into pieces
            along = places[own, np.ptp(places[own], axis=0).argmax()]
            folds[own[np.argsort(along, kind="stable")]] = np.arange(len(own)) * _FOLDS // len(own)
    return folds


def fit(samples: Samples, trusts_levels: bool, rng: np.random.Generator) -> dict[str, Any]:
    """The model's `classes`, `weights`, `accuracy`, `features` and `trees`.

    Large changes of exposure teach the trees to go by the contrast with the surroundings. With
    `trusts_levels` the changes are small, and the trees go by brightness too.
    """
    strength, left_out = _tested(samples, _STRENGTHS[-1:] if trusts_levels else _STRENGTHS, rng)
    trees, taught = _grow(samples, np.ones(len(samples.targets), bool), _TREES, strength, rng)
    weights = _weights(_votes(trees, samples.unmarked, len(taught)), taught)
    splits = np.concatenate([tree.tree_.feature for tree in trees])
    used = np.unique(splits[splits >= 0]).tolist() or [0]
    return {
        "classes": samples.classes,
        "weights": weights.tolist(),
        "accuracy": _accuracy(samples, left_out * weights),
        "features": [samples.names[index] for index in used],
        "trees": [stored(tree, used) for tree in trees],
    }


def _grow(
    samples: Samples, is_used: np.ndarray, count: int, strength: float, rng: np.random.Generator
) -> tuple[list[Any], np.ndarray]:
    """`count` trees, and how many voxels of each class a tree has learnt from."""
    from sklearn.tree import ExtraTreeClassifier

    members = [
        np.flatnonzero(is_used & (samples.targets == k)) for k in range(len(samples.classes))
    ]
    most = max(_VOXELS // len(members), 200)
    # Where there are too many voxels, a short stroke that corrects a mistake must not be lost.
    slowness = np.sqrt(np.bincount(samples.strokes))[samples.strokes]
    # An offset moves smoothed values and the differences between channels, but no other feature.
    is_level = np.array([_is_level(name) for name in samples.names], np.float32)
    tried = min(round(0.4 * len(samples.names)), 32)
    taught = np.array([min(len(own), most) for own in members])
    leaves = int(np.clip(max(samples.strokes.max() + 1, taught.sum() // 32), *_LEAVES))
    trees = []
    for _ in range(count):
        lots = rng.exponential(slowness)
        picked = np.concatenate([own[np.argsort(lots[own])[:most]] for own in members])
        gain, offset = strength * rng.standard_normal((2, len(picked), 1), np.float32)
        values = samples.values[picked] * np.exp(_GAIN * gain) + _OFFSET * offset * is_level
        seed = int(rng.integers(2**31))
        tree = ExtraTreeClassifier(max_features=tried, max_leaf_nodes=leaves, random_state=seed)
        trees.append(tree.fit(values, samples.targets[picked]))
    return trees, taught


def _is_level(name: str) -> bool:
    channels = [term.rpartition("_")[2] for term in name.split("-")]
    return name.startswith("smooth") and len(set(channels)) == len(channels)


def _winners(tree: Any) -> np.ndarray:
    """For each node, the index of the class for which it votes."""
    return tree.classes_[tree.tree_.value[:, 0].argmax(axis=1)]


def _votes(trees: Sequence[Any], values: np.ndarray, classes: int) -> np.ndarray:
    votes = np.zeros((len(values), classes))
    for tree in trees if len(values) else ():
        votes[np.arange(len(values)), _winners(tree)[tree.apply(values)]] += 1
    return votes


def _weights(votes: np.ndarray, taught: np.ndarray) -> np.ndarray:
    """Strokes give a rare class far more than its share, so the trees find too much of it.

    Bayes' rule corrects that by the ratio of the two shares. Both are rough, so its root is taken.
    """
    if len(votes) < 100:
        return np.ones(len(taught))
    weights = np.sqrt(np.bincount(votes.argmax(axis=1), minlength=len(taught)) / taught)
    return np.maximum(weights / weights.max(), 1 / _MOST_WEIGHT).round(3)


def _tested(
    samples: Samples, strengths: Sequence[float], rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The strength to train with, and each voxel's votes from trees that have not seen its stroke.

    Classes that differ only a little in brightness cannot afford large changes of exposure.
    """
    trials = []
    for strength in strengths:
        votes = np.zeros((len(samples.targets), len(samples.classes)))
        for fold in range(_FOLDS):
            if (is_out := samples.folds == fold).any():
                trees, _ = _grow(samples, ~is_out, _TEST_TREES, strength, rng)
                votes[is_out] = _votes(trees, samples.values[is_out], len(samples.classes))
        score = mean_accuracy(_accuracy(samples, votes)) or 0
        trials.append((score, strength, votes))
        if score >= 1 - _PRICE:
            break
    best = max(trial[0] for trial in trials)
    return next((strength, votes) for score, strength, votes in trials if score >= best - _PRICE)


def mean_accuracy(shares: Sequence[float | None]) -> float | None:
    """Over the classes that could be tested, so that a large class does not hide a small one."""
    known = [share for share in shares if share is not None]
    return sum(known) / len(known) if known else None


def _accuracy(samples: Samples, votes: np.ndarray) -> list[float | None]:
    """For each class, the share of its voxels that got most votes while they were left out."""
    is_right, classes = votes.argmax(axis=1) == samples.targets, range(len(samples.classes))
    tested = [is_right[(samples.targets == k) & (samples.folds >= 0)] for k in classes]
    return [round(float(own.mean()), 3) if len(own) else None for own in tested]


def stored(tree: Any, used: Sequence[int]) -> dict[str, list[Any]]:
    """A tree of scikit-learn as the model holds it. `used` are the model's features."""
    inner, position = tree.tree_, {feature: index for index, feature in enumerate(used)}
    left, right = inner.children_left.tolist(), inner.children_right.tolist()
    features = inner.feature.tolist()
    # Features are float32, so the float32 at or below a threshold divides them just as it does.
    limits = inner.threshold.astype(np.float32)
    limits = np.where(limits > inner.threshold, np.nextafter(limits, np.float32(-np.inf)), limits)
    winners = _winners(tree).tolist()
    nodes, thresholds, pending = [], [], [0]
    while pending:
        if left[node := pending.pop()] < 0:
            nodes.append(-1 - winners[node])
        else:
            nodes.append(position[features[node]])
            thresholds.append(float(f"{limits[node]:.9g}"))
            pending += right[node], left[node]
    return {"nodes": nodes, "thresholds": thresholds}
