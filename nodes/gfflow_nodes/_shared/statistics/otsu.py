"""Otsu's method: the classes of a histogram between which the variance is greatest."""

import numpy as np


def otsu_split(counts: np.ndarray, centres: np.ndarray) -> int:
    """The last bin of the darker of two classes, by n₀ n₁ (μ₀ − μ₁)². With one class, it is 0."""
    n, moment = np.cumsum(counts, dtype=np.float64), np.cumsum(counts * centres, dtype=np.float64)
    rest = n[-1] - n
    with np.errstate(invalid="ignore"):  # an empty class has no mean
        between = n * rest * (moment / n - (moment[-1] - moment) / rest) ** 2
    return int(np.argmax(np.nan_to_num(between)))


def otsu_splits(counts: np.ndarray, classes: int) -> np.ndarray:
    """The last bin of each class but the brightest, for the greatest variance between classes.

    That is the greatest Σ nμ². The best split of the first bins into k classes builds on those into
    k − 1, so the work grows with the number of classes only linearly.
    """
    used = np.flatnonzero(counts)
    n = np.cumsum(np.append(0, counts[used]))
    moment = np.cumsum(np.append(0, counts[used] * (used - np.average(used, None, counts[used]))))
    best = np.full((classes + 1, len(n)), -np.inf)
    best[0, 0], starts = 0, np.zeros(best.shape, np.intp)
    for stop in range(1, len(n)):
        scores = best[:-1, :stop] + (moment[stop] - moment[:stop]) ** 2 / (n[stop] - n[:stop])
        best[1:, stop], starts[1:, stop] = scores.max(axis=1), scores.argmax(axis=1)
    ends = [len(used)]
    for k in range(classes, 1, -1):
        ends.append(starts[k, ends[-1]])
    return used[np.array(ends[:0:-1]) - 1]
