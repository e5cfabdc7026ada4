"""Some channels of an image, or a region of it, as a Source that reads nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gfflow.core import boxes
from gfflow.core.digest import digest
from gfflow.core.grid import SPACE, Grid, Region
from gfflow.errors import InputError, nearest
from gfflow.io.choices import Channel, Span
from gfflow.io.files.stamps import HASHED_BYTES
from gfflow.io.pieces import pieces
from gfflow.io.source import HASHED_VOXELS, ArraySource, HashedInPieces, Map, Source, hashed


class PartSource(HashedInPieces, Source):
    """A box of some channels of `whole`. Every voxel keeps its position."""

    def __init__(
        self, whole: Source, grid: Grid, box: Mapping[str, slice], channels: Sequence[int] = ()
    ) -> None:
        """`box` has the axes that are cut. With no `channels`, all are kept."""
        self.whole, self.box, self.channels = whole, dict(box), tuple(channels)
        self.spec = replace(whole.spec, grid=grid)
        self.sequential, self.cost = whole.sequential, whole.cost
        self.workspace, self.notes, self.paths = whole.workspace, whole.notes, whole.paths
        if whole.chunks:
            edges = dict(zip(whole.spec.grid.dims, whole.chunks, strict=True))
            self.chunks = tuple(min(edges[dim], n) for dim, n in grid.sizes.items())

    def __getattr__(self, name: str) -> Any:
        """What `gfflow info` and messages tell of the file."""
        if name in ("name", "format", "letters", "details"):
            return getattr(self.whole, name)
        raise AttributeError(name)

    @property
    def chosen(self) -> dict[str, Any]:
        """For the record: the indices of the channels, and the region, in the whole input."""
        chosen = self.whole.chosen if isinstance(self.whole, PartSource) else {}
        if self.channels:
            earlier = chosen.get("channels")
            chosen["channels"] = [earlier[c] if earlier else c for c in self.channels]
        for dim, span in self.box.items():
            start = chosen.setdefault("region", {}).get(dim, [0])[0]
            chosen["region"][dim] = [start + span.start, start + span.stop]
        return chosen

    def read(self, region: Region) -> np.ndarray:
        outer, grid = self.whole.spec.grid, self.spec.grid
        spans = dict(zip(grid.dims, region, strict=True))
        for dim, cut in self.box.items():
            spans[dim] = slice(spans[dim].start + cut.start, spans[dim].stop + cut.start)
        picked = self.channels[spans.get("c", slice(None))]
        each = [spans | {"c": slice(c, c + 1)} for c in picked] or [spans]
        parts = [self.whole.read(tuple(window[dim] for dim in outer.dims)) for window in each]
        rank = len(self.spec.components)
        array = np.concatenate(parts, rank + outer.dims.index("c")) if parts[1:] else parts[0]
        if grid.axes != outer.axes:  # a slice of a field keeps the components that lie in it
            for axis in range(rank):
                array = array.take([outer.axes.index(dim) for dim in grid.axes], axis)
        return array.reshape(self.spec.components + boxes.shape_of(region))

    def fingerprint_on(self, map: Map) -> str:
        """Of the voxels of a small region or of an array, so that the rest is never read."""
        is_small = self.box and self.spec.nbytes <= HASHED_BYTES and not self.sequential
        if self.paths and not is_small:
            box = sorted((dim, span.start, span.stop) for dim, span in self.box.items())
            return digest(self.whole.fingerprint_on(map), box, self.channels)
        if not any(each.is_computed for each in self.all_layers()):
            regions = pieces(boxes.whole(self.spec.grid.shape), self.chunks, HASHED_VOXELS)
            return digest(hashed(self.read, regions), regions[0])
        regions = self._in_whole_chunks()
        return digest([*map(partial(hashed, self.read), [[each] for each in regions])], regions)

    def _in_whole_chunks(self) -> list[Region]:
        """Its voxels, in pieces that end where the chunks of the whole input do."""
        edges = dict(zip(self.whole.spec.grid.dims, self.whole.chunks or (), strict=False))
        sizes, cuts = self.spec.grid.sizes, self.chosen.get("region", {})
        box = tuple(slice(*cuts.get(dim, (0, n))) for dim, n in sizes.items())
        found = pieces(box, [edges.get(dim, 1) for dim in sizes], HASHED_VOXELS)
        return [boxes.within(piece, box)[1:] for piece in found]


class _PartInMemory(PartSource, ArraySource):
    """An ArraySource, so that a cluster's workers get it through the store."""


def _part(whole: Source, grid: Grid, box: Mapping[str, slice], channels: Sequence[int]) -> Source:
    kind = _PartInMemory if isinstance(whole, ArraySource) else PartSource
    return kind(whole, grid, box, channels)


def pick_channels(source: Source, wanted: Sequence[Channel], title: str) -> Source:
    """The channels `wanted`. One channel has no channel axis. `title` names the image in errors."""
    grid = source.spec.grid
    if "c" not in grid.dims:
        if tuple(wanted) in ((0,), ("0",)):
            return source
        raise InputError(
            f'--channel: {title} has no channels, so none is "{wanted[-1]}". If one of its axes '
            f"({', '.join(grid.dims)}) holds the channels, say so with --axes, like --axes cyx."
        )
    indices = [_index(channel, grid, title) for channel in wanted]
    batch = {dim: n for dim, n in grid.batch.items() if dim != "c"}
    names = None
    if len(indices) > 1:
        batch["c"] = len(indices)
        names = grid.channels and tuple(grid.channels[index] for index in indices)
    part = _part(source, replace(grid.with_batch(batch), channels=names), {}, indices)
    for channel, index in zip(wanted, indices, strict=True):
        if str(channel) in (grid.channels or ()) and (grid.channels or ())[index] != str(channel):
            named = (grid.channels or ())[index]
            part.notes += (f'--channel {channel} counts from 0: it is the channel "{named}".',)
    return part


def _index(channel: Channel, grid: Grid, title: str) -> int:
    names, count, text = grid.channels or (), grid.sizes["c"], str(channel)
    if isinstance(channel, int) and 0 <= channel < count:
        return channel
    found = [k for k, name in enumerate(names) if name == text]
    found = found or [k for k, name in enumerate(names) if name.casefold() == text.casefold()]
    if len(found) == 1:
        return found[0]
    if found:
        indices = " or ".join(map(str, found))
        raise InputError(f'--channel: {title} has several channels "{text}". Give {indices}.')
    if text.isdecimal() and int(text) < count:
        return int(text)
    listed = ", ".join(f"{k} ({name})" for k, name in enumerate(names))
    offer = f"It has {listed}." if names else f"Give an index from 0 to {count - 1}."
    hint = nearest(text, names) if names and isinstance(channel, str) else ""
    hint = f" {hint}" if hint.startswith("Did") else ""
    raise InputError(f'--channel: {title} has no channel "{text}".{hint} {offer}')


def box_of(region: Sequence[Span], grid: Grid, title: str) -> dict[str, slice]:
    """The indices of `region` in an image. As in Python, a range may reach beyond its end."""
    box = {}
    for dim, start, stop in region:
        if dim not in grid.dims:
            raise InputError(f"--region: {title} has no axis {dim}, only {', '.join(grid.dims)}.")
        first, last, _ = slice(start, stop).indices(length := grid.sizes[dim])
        if first >= last:
            written = ":".join("" if end is None else str(end) for end in (start, stop))
            raise InputError(
                f"--region: {dim}={written} holds no voxel of {title}, whose {dim} is {length} "
                f"long. Give START:STOP within 0:{length}."
            )
        box[dim] = slice(first, last)
    return box


def cut(source: Source, box: Mapping[str, slice], grid: Grid | None = None) -> Source:
    """The `box` of a source. `grid` is where all of it lies, if not on its own grid."""
    grid = grid or source.spec.grid
    starts = {dim: span.start for dim, span in box.items()}
    origin: Any = np.add(grid.origin, np.multiply([starts.get(d, 0) for d in SPACE], grid.spacing))
    moved = replace(
        grid,
        shape=boxes.shape_of(tuple(box.get(dim, slice(0, n)) for dim, n in grid.sizes.items())),
        origin=origin,
        time_origin=grid.time_origin + starts.get("t", 0) * grid.time_step,
    )
    return _part(source, moved, box, ())
