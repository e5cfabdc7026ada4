"""Nikon's ND2, through the library nd2. A frame holds all channels of one plane."""

from itertools import product
from math import prod
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.grid import Region
from gfflow.io.files.stamps import change_stamp
from gfflow.io.pieces import flat_indices
from gfflow.io.readers import calibration
from gfflow.io.readers.errors import choose_scene, damaged, library, size_text
from gfflow.io.readers.interface import COLOURS, InFiles, ReadOptions, StoredImage
from gfflow.io.readers.reshaped import Narrowed, squeezed

_LOOPS = {"TimeLoop": "t", "NETimeLoop": "t", "ZStackLoop": "z"}
"""Each index of any other loop, such as that over stage positions, is an image of its own."""


def _open(path: str) -> Any:
    return library("nd2", path, "microscopy").ND2File(path)


class _Frames(InFiles):
    """The axes are the loops of the experiment, then c, y and x."""

    def __init__(self, path: str, file: Any, loops: tuple[int, ...]) -> None:
        super().__init__([path])
        stated = file.attributes
        self.loops, self.dtype = loops, np.dtype(file.dtype)
        self.samples = file.components_per_channel
        self.shape = (*loops, stated.componentCount, stated.heightPx, stated.widthPx)
        self.cost = float(self.dtype.itemsize)
        size = prod(self.shape[-3:]) * self.dtype.itemsize
        self.workspace = min(size, 16_000_000)
        if file.is_legacy or stated.compressionType in ("lossless", "lossy"):
            self.chunks = (*(1,) * len(loops), *self.shape[-3:])
            self.cost, self.workspace = 6 * self.cost, 3 * size
        self._idle: list[tuple[Any, Any]] = []
        """Closed files, which remember their index of frames, with the stamp that they had."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def read(self, window: Region) -> np.ndarray:
        stamp = change_stamp(self.path)
        try:
            known, file = self._idle.pop()
        except IndexError:
            known, file = None, None
        file = file if known == stamp else _open(self.path)
        numbers = flat_indices(window[:-3], self.loops)
        out = np.empty((len(numbers), *boxes.shape_of(window[-3:])), self.dtype)
        for target, number in zip(out, numbers, strict=True):
            with file:  # for each frame, as closing frees the pages that it has mapped
                self._copy(self._frame(file, number), window[-3:], target)
        self._idle.append((stamp, file))
        return out.reshape(boxes.shape_of(window))

    def number(self, index: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(index, self.loops)) if index else 0

    def _frame(self, file: Any, number: int) -> np.ndarray:
        """A frame of the file is read-only. For one that is missing, nd2 makes new zeros."""
        frame = file.read_frame(number)
        if not file.is_legacy and frame.flags.writeable and not frame.any():
            raise damaged(self.path, f"its frame {number} is missing")
        return frame

    def _copy(self, frame: np.ndarray, box: Region, out: np.ndarray) -> None:
        frame = frame.reshape(-1, *self.shape[-2:], self.samples)
        for target, c in zip(out, range(box[0].start, box[0].stop), strict=True):
            channel, sample = divmod(c, self.samples)
            sample = 2 - sample if self.samples == 3 else sample  # stored as blue, green, red
            target[...] = frame[channel, box[1], box[2], sample]


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with _open(path) as file:
        loops = file.experiment
        frames = _Frames(path, file, tuple(loop.count for loop in loops))
        letters = [_LOOPS.get(loop.type, "") for loop in loops]
        others = [k for k, letter in enumerate(letters) if not letter]
        scenes = list(product(*(range(loops[k].count) for k in others)))
        size = size_text([n for k, n in enumerate(frames.shape) if k not in others and n > 1])
        names = [_name([loops[k] for k in others], scene) for scene in scenes]
        choices = {k: (name, f"{size}  {frames.dtype.name}") for k, name in enumerate(names)}
        scene = scenes[choose_scene(path, "positions", choices, part)]
        kept: dict[int, Any] = {k: range(n) for k, n in enumerate(frames.loops)}
        kept |= dict(zip(others, scene, strict=True))
        notes = _keep_whole(path, frames, kept, file.attributes.sequenceCount)
        is_picture = frames.samples == frames.shape[-3] == 3
        axes = "".join(letters) + ("syx" if is_picture else "cyx")
        found = StoredImage("Nikon ND2", Narrowed(frames, kept), axes, paths=(path,), notes=notes)
        found = _described(squeezed(found), file, frames.samples, options)
        if "t" not in letters:
            return found
        axis, times = letters.index("t"), {}
        first = [at if isinstance(at, int) else 0 for at in kept.values()]
        for t in () if file.is_legacy else calibration.spread(len(kept[axis]), 256):
            times[t] = _seconds(file, frames.number((*first[:axis], t, *first[axis + 1 :])))
        return calibration.timed(found, times, _period(loops[axis]))


def _name(loops: list[Any], scene: tuple[int, ...]) -> str:
    for loop, index in zip(loops, scene, strict=True):
        points = getattr(loop.parameters, "points", ())
        if len(points) == loop.count:
            return points[index].name or ""
    return ""


def _keep_whole(path: str, frames: _Frames, kept: dict[int, Any], count: int) -> tuple[str, ...]:
    """Shorten the outermost loop to what was recorded. nd2 would give zeros for the rest."""
    last = [at if isinstance(at, int) else at[-1] for at in kept.values()]
    if frames.number(tuple(last)) < count:
        return ()
    axis = next((k for k, at in kept.items() if isinstance(at, range)), None)
    if axis is not None:
        planned = len(kept[axis])
        ends = (frames.number((*last[:axis], at, *last[axis + 1 :])) for at in range(planned))
        if done := sum(end < count for end in ends):
            kept[axis] = range(done)
            return (calibration.stopped_early(done, planned, "steps of its outermost loop"),)
    raise damaged(path, "the acquisition stopped before this image was whole")


def _described(found: StoredImage, file: Any, samples: int, options: ReadOptions) -> StoredImage:
    channels = file.metadata.channels or []
    if not channels:
        return found
    volume = channels[0].volume
    stated = zip("xyz", volume.axesCalibration, volume.axesCalibrated, strict=True)
    steps = {dim: calibration.step_of(size) for dim, size, is_set in stated if is_set}
    if "z" not in str(found.axes):
        steps.pop("z", None)
    names = [each.channel.name for each in channels]
    if samples == 3:
        names = [f"{name} {colour}" for name in names for colour in COLOURS[:3]]
    if "time" in volume.axesInterpretation[:2]:
        note = "One axis of each frame is time, as in a line scan. The spacing is left out."
        return calibration.with_stains(found.noted(note), names)
    return calibration.with_stains(calibration.calibrated(found, steps, options), names)


def _seconds(file: Any, number: int) -> float | None:
    try:
        return float(file.frame_metadata(number).channels[0].time.relativeTimeMs) / 1000
    except IndexError:  # the file has no list of times
        return None


def _period(loop: Any) -> float | None:
    """The planned step, if all phases of the experiment share it."""
    phases = getattr(loop.parameters, "periods", [loop.parameters])
    periods = {calibration.step_of(phase.periodMs, "ms", "s") for phase in phases}
    return periods.pop() if len(periods) == 1 else None
