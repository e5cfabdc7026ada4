"""Sorting the frames at each position into volumes of one time point and contrast.

Tags that have one value in a whole volume, such as a b-value, say which frames belong together.
Frames that these do not tell apart are taken in the order of time. The volumes then follow time,
or else the order of acquisition.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gfflow.errors import InputError
from gfflow.io.readers.formats.dicom.acquisition import DAY_MS
from gfflow.io.readers.formats.dicom.header import Frame

FrameGroups = Sequence[Sequence[Frame]]
"""Frames by position and then volume, or the other way round."""

EVEN_TIMES = 0.05
"""Time points are even if none lies further from its even time than this part of a step."""

_CONTRASTS = (
    "b-value",
    "diffusion direction",
    "echo time",
    "echo number",
    "component",
    "spin labelling",
    "inversion time",
    "flip angle",
    "image type",
)
_COUNTERS = (
    "temporal position",
    "part of cycle",
    "cardiac phase",
    "dimension indices",
    "frame indices",
    "acquisition order",
    "b-value number",
    "gradient number",
)
_RANKED = ("b-value", "echo time", "dimension indices")
"""Their values may differ from slice to slice, but not their order."""
_TOLERANCES = {
    "b-value": (0.1, 5),
    "diffusion direction": (0.1, 0.05),
    "echo time": (0.05, 0),
    "echo number": (0, 0),
    "component": (0, 0),
    "temporal position": (0, 0),
}
"""By how much, relative and absolute, a tag may differ within a volume."""
_CLOCKS = ("elapsed time", "frame time", "acquisition time", "time offset", "reference time")
_ACQUIRED = (
    "is trace",
    "spin labelling",
    "cardiac phase",
    "trigger time",
    "acquisition order",
    "dimension indices",
    "frame indices",
    "b-value number",
    "gradient number",
    "acquisition number",
)


def differing(places: FrameGroups) -> list[str]:
    """The contrasts and counters in which any frames at one position differ."""
    return [name for name in _CONTRASTS + _COUNTERS if _varies(places, name)]


def into_volumes(location: str, places: FrameGroups) -> list[list[Frame]]:
    """From equally many frames at each position, the volumes in their order."""
    if len(places[0]) == 1:
        return [[frames[0] for frames in places]]
    names = differing(places)
    cycle = ["temporal position", "part of cycle", *["trigger time"] * _is_cine(places)]
    times = _SortTags(places, [*cycle, *_CLOCKS])
    numbers = ["content time"] * (not _are_numbered_in_order(places)) + ["instance"]
    later = _SortTags(places, ["trigger time", "acquisition number", "inversion time", *numbers])

    volumes: dict[tuple[Any, int], list[Frame]] = {}
    for frames, keys in zip(places, _keys(places, names), strict=True):
        seen: Counter[Any] = Counter()
        pairs = zip(frames, keys, strict=True)
        for frame, key in sorted(pairs, key=lambda pair: times.of(pair[0]) + later.of(pair[0])):
            volumes.setdefault((key, seen[key]), []).append(frame)
            seen[key] += 1
    _check(location, list(volumes.values()), names)

    acquired = _SortTags(places, _ACQUIRED)
    echoes = _SortTags(places, ["echo number", "echo time"])
    by_number = sorted(volumes.values(), key=lambda frames: frames[0].acquisition["instance"])
    has_numbers = all(
        a.acquisition["instance"] < b.acquisition["instance"]
        for one, other in pairwise(by_number)
        for a, b in zip(one, other, strict=True)
    )

    def order(entry: tuple[tuple[Any, int], list[Frame]]) -> Any:
        (key, repeat), frames = entry
        return (
            times.least(frames) + acquired.least(frames),
            (repeat, echoes.least(frames)) if echoes.names else (),
            frames[0].acquisition["instance"] if has_numbers and key else (),
            key,
            repeat,
        )

    return [frames for _, frames in sorted(volumes.items(), key=order)]


class _SortTags:
    """Some tags of a frame, to sort by: those that differ at a position and are known enough."""

    def __init__(self, places: FrameGroups, names: Sequence[str]) -> None:
        frames = [frame for frames in places for frame in frames]
        self.names, self._noon = [], {}
        for name in names:
            stated = [frame.acquisition[name] for frame in frames if name in frame.acquisition]
            if _varies(places, name) and (len(stated) == len(frames) or name == "is trace"):
                self.names.append(name)
                if name == "acquisition time" and DAY_MS / 2 < np.ptp(stated) < DAY_MS:
                    # Midnight has passed, and there is no date or only that of the start.
                    is_one_day = min(stated)[0] // DAY_MS == max(stated)[0] // DAY_MS
                    self._noon[name] = (min(stated)[0] + DAY_MS / 2) * is_one_day

    def of(self, frame: Frame) -> list[Any]:
        values = {name: frame.acquisition.get(name, ()) for name in self.names}
        for name, noon in self._noon.items():
            values[name] = (values[name][0] + DAY_MS * (values[name][0] < noon),)
        return list(values.values())

    def least(self, frames: Sequence[Frame]) -> list[Any]:
        return [min(values) for values in zip(*map(self.of, frames), strict=True)]


def _column(frames: Sequence[Frame], name: str) -> list[Any]:
    return [frame.acquisition.get(name, ()) for frame in frames]


def _varies(places: FrameGroups, name: str) -> bool:
    return any(len(set(_column(frames, name))) > 1 for frames in places)


def _keys(places: FrameGroups, names: Sequence[str]) -> list[list[Any]]:
    """For each frame, its values of those tags by which every position has the same frames."""
    keys: list[list[Any]] = [[()] * len(frames) for frames in places]
    for name in names:
        choices = [[_column(frames, name) for frames in places]]
        if name in _RANKED:
            choices.append([_ranks(column) for column in choices[0]])
        for columns in choices:
            longer = [
                [(*key, value) for key, value in zip(old, column, strict=True)]
                for old, column in zip(keys, columns, strict=True)
            ]
            if all(a == b for a, b in pairwise(map(Counter, longer))):
                keys = longer
                break
    return keys


def _ranks(values: list[Any]) -> list[int]:
    ranks = {value: rank for rank, value in enumerate(sorted(set(values)))}
    return [ranks[value] for value in values]


def _check(location: str, volumes: FrameGroups, names: Sequence[str]) -> None:
    for name in [name for name in names if name in _TOLERANCES]:
        every = [value for frames in volumes for value in _column(frames, name)]
        if name == "temporal position" and len(set(every)) == len(every):  # it counts the slices
            continue
        for first, *others in ({*_column(frames, name)} - {()} or {()} for frames in volumes):
            if not all(
                len(other) == len(first) and np.allclose(other, first, *_TOLERANCES[name])
                for other in others
            ):
                raise InputError(
                    f"{location}: its positions do not all have the same values of the {name}, so "
                    "the series is incomplete or mixes scans. Copy it again, or pick the files "
                    "with a glob."
                )


def _are_numbered_in_order(places: FrameGroups) -> bool:
    """Whether the instance numbers run through the positions in turn, or through the volumes."""
    table = [sorted(_column(frames, "instance")) for frames in places]
    by_place = sorted((numbers[0], numbers[-1]) for numbers in table)
    by_volume = [(min(numbers), max(numbers)) for numbers in zip(*table, strict=True)]
    are_apart = (all(a[1] < b[0] for a, b in pairwise(ends)) for ends in (by_place, by_volume))
    return any(are_apart) and all(len(set(numbers)) == len(numbers) for numbers in table)


def even_step(times: np.ndarray, slack: float = 0) -> float | None:
    """The step of some rising times, or None if they are uneven. `slack` is their rounding."""
    step = float(f"{(times[-1] - times[0]) / (len(times) - 1):.6g}")
    return step if _is_step(times, step, slack * (step >= 5 * slack)) else None


def _is_step(times: np.ndarray, step: float, slack: float) -> bool:
    errors = np.abs(times - times[0] - step * np.arange(len(times)))
    return step > 0 and bool(errors.max() < max(EVEN_TIMES * step, slack))


def _is_cine(places: FrameGroups) -> bool:
    """Whether the trigger times step through a heartbeat. Else they scatter about one delay."""
    for frames in places:
        triggers = sorted(_column(frames, "trigger time"))
        if not triggers[0] or not even_step(np.ravel(triggers), slack=2.5):
            return False
    return len(places[0]) > 2 or not any(_varies(places, clock) for clock in _CLOCKS)


def along_t(volumes: FrameGroups, stated: float | None) -> tuple[float | None, str]:
    """The time step in ms, if the volumes are even time points; and a sentence about them.

    `stated` is the step that the header gives. The times of the frames count for more.
    """
    places = list(zip(*volumes, strict=True))
    if names := [name for name in differing(places) if name in _CONTRASTS]:
        return None, f"They differ in {', '.join(names)}, so there is no time step."
    uneven = None, "Their times are uneven, so no time step is given."
    if _is_cine(places):
        triggers = np.array([_column(frames, "trigger time") for frames in places])[..., 0]
        step = even_step(triggers.mean(axis=0), slack=2.5)
        is_common = step and all(_is_step(row, step, step / 2) for row in triggers)
        return (step, "") if is_common else uneven
    clocks = _SortTags(places, _CLOCKS)
    if not clocks.names:
        clocks = _SortTags(places, ["trigger time"])
    if clocks.names:
        times = np.array([clocks.least(frames)[0][0] for frames in volumes])
        slack = 1000 * (not (times % 1000).any() and "trigger time" not in clocks.names)
        if stated and _is_step(times, stated, slack * (stated > slack / 4)):
            return stated, ""
        step = even_step(times, slack)
        return (step, "") if step else uneven
    counters = _SortTags(places[:1], ["temporal position", "acquisition number"])
    steps = {b[0][0] - a[0][0] for a, b in pairwise(map(counters.of, places[0])) if a}
    if len(steps) > 1 or (steps - {1} and counters.names[0] == "temporal position"):
        return uneven
    return stated, "" if stated else "The files state no time step."


def values_by_volume(volumes: FrameGroups) -> dict[str, str]:
    """The b-values, echo times and so on along t, for `gfflow info`."""
    firsts = [frames[0] for frames in volumes]
    return {
        f"{name}s": ", ".join(f"{value[0]:g}" if value else "?" for value in _column(firsts, name))
        for name in ("b-value", "echo time", "inversion time", "flip angle")
        if _varies([firsts], name)
    }
