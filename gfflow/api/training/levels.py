"""What a model keeps of its training images, to judge the exposure of others by."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

FeatureTable = Mapping[str, np.ndarray]

_GAP = 0.2
"""The least gap between two groups of one class, as a share of the range."""


class Marked(NamedTuple):
    """An image or time point with strokes, as the op `stroke_features` gives it."""

    features: FeatureTable
    exposure: FeatureTable

    @property
    def class_count(self) -> int:
        return len({*self.features["class"].tolist()} - {0})

    @property
    def is_ct(self) -> bool:
        """In Hounsfield units lung is about −800, air −1000, and padding as little as −3024."""
        low = self.exposure["low"]
        return len(low) == 1 and -3100 < low[0] < -600


def typical(images: Sequence[Marked], channel: int) -> dict[str, Any]:
    """One of a model's `channels`, from the image with the median range.

    Only those count that show more than noise, and among them those with the most classes.
    """
    shown = [each for each in images if not each.exposure["empty"][channel]] or images
    most = max(each.class_count for each in shown)
    full = [each for each in shown if each.class_count == most]
    middle = sorted(full, key=lambda each: each.exposure["range"][channel])[len(full) // 2]
    levels = {n: float(middle.exposure[n][channel]) for n in ("low", "range", "median", "noise")}
    extent, noise = levels["range"] or 1.0, levels["noise"]
    ratios = [
        own["range"][channel] / extent * (noise / own["noise"][channel] or 1)
        for _, own in full
        if own["noise"][channel]
    ] or [1]
    return levels | {
        "range": extent,
        "groups": _groups(middle.features["class"], middle.features[f"smooth_0.7_c{channel}"]),
        "contrast": [round(float(pick(ratios)), 3) for pick in (min, max)],
    }


def _groups(classes: np.ndarray, values: np.ndarray) -> list[list[float]]:
    """A class has several if another lies between them, as with bright dirt in the background."""
    shares = range(5, 100, 5)
    numbers = np.unique(classes[classes > 0])
    by_class = [np.percentile(values[classes == n], shares, method="nearest") for n in numbers]
    middles = np.median(by_class, axis=1)[:, None]
    groups = []
    for steps in by_class:
        holds_another = ((steps[:-1] < middles) & (middles < steps[1:])).any(axis=0)
        for own in np.split(steps, np.flatnonzero(holds_another & (np.diff(steps) > _GAP)) + 1):
            groups.append([round(float(x), 3) for x in (own[0], np.median(own), own[-1])])
    return groups


def has_middle_class(channel: Mapping[str, Any]) -> bool:
    """Whether one group is clearly brighter than a second, and clearly darker than a third.

    Beside the darker one alone it has the contrast of the brighter, so only its level tells it.
    """
    lows, _, highs = zip(*channel["groups"], strict=True)
    return any(min(highs) < low and high < max(lows) for low, high in zip(lows, highs, strict=True))


def may_lack_a_class(image: Marked, levels: Sequence[Mapping[str, Any]], classes: int) -> bool:
    """Whether its own levels may mislead, so that it has to be compared with the typical ones."""
    is_narrow = image.exposure["range"] < [0.9 * usual["range"] for usual in levels]
    return image.class_count < classes or bool((is_narrow | image.exposure["empty"]).any())
