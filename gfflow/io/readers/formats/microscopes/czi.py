"""Zeiss's CZI: its scenes, and their calibration."""

import warnings
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gfflow.io.readers.calibration import calibrated, step_of, stopped_early, timed, with_stains
from gfflow.io.readers.errors import choose_scene, size_text
from gfflow.io.readers.formats.microscopes import czi_tiles
from gfflow.io.readers.interface import COLOURS, ReadOptions, StoredImage
from gfflow.io.readers.reshaped import Narrowed, squeezed

_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_DISTANCE = "Metadata/Scaling/Items/Distance[@Id='{}']/Value"
_OTHERS = {"B": "block", "H": "phase", "I": "illumination", "R": "rotation", "V": "view"}


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    with warnings.catch_warnings(action="ignore"):
        scenes = czi_tiles.scenes_of(path)
        with czi_tiles.open_file(path) as file:
            text = file.metadata() if file.header.metadata_position else "<ImageDocument/>"
            root, stamps = ElementTree.fromstring(text), _stamps(file)
    choices, names = {}, _names(root, list(scenes))
    for k, tiles in enumerate(scenes.values()):
        shape = tiles.stops.max(axis=0) - tiles.starts.min(axis=0)
        choices[k] = names[k], size_text(shape[shape > 1].tolist())
    scene = list(scenes)[choose_scene(path, "scenes", choices, part)]
    mosaic = czi_tiles.Mosaic(path, scene)
    count, notes = _coverage(scenes[scene], mosaic)
    if mosaic.shape[1] > 1 and mosaic.shape[-1] > 1:
        voxels: Any = _ColoursOfEach(mosaic)
        axes, colours = "tczyx", [f" {colour}" for colour in COLOURS[:3]]
    else:
        voxels, axes, colours = mosaic, "tczyxs", [""]
    voxels = Narrowed(voxels, {0: range(count)})
    found = squeezed(StoredImage("Zeiss CZI", voxels, axes, paths=(path,), notes=notes))
    sizes = {dim: root.findtext(_DISTANCE.format(dim.upper())) for dim in "xyz"}
    found = calibrated(found, {dim: step_of(size, "m") for dim, size in sizes.items()}, options)
    first_time, first_channel = mosaic.corner[:2].tolist()
    channels = root.findall(f"{_DIMENSIONS}/Channels/Channel")[first_channel:][: mosaic.shape[1]]
    dyes = [each.get("Name") or each.findtext("Fluor") for each in channels]
    found = with_stains(found, (dye and dye + colour for dye in dyes for colour in colours))
    planned = step_of(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"), "s", "s")
    is_by_time = len(stamps) == first_time + mosaic.shape[0]
    return timed(found, dict(enumerate(stamps[first_time:][:count] if is_by_time else ())), planned)


class _ColoursOfEach(Narrowed):
    """Several channels of a colour camera, as three channels each."""

    def __init__(self, stored: czi_tiles.Mosaic) -> None:
        super().__init__(stored, {5: 0})
        self.shape = (self.shape[0], 3 * self.shape[1], *self.shape[2:])

    def read(self, window: tuple[slice, ...]) -> np.ndarray:
        first, stop = window[1].start // 3, -(-window[1].stop // 3)
        block = self.stored.read((window[0], slice(first, stop), *window[2:], slice(0, 3)))
        block = np.moveaxis(block, 5, 2).reshape(len(block), -1, *block.shape[2:5])
        return block[:, window[1].start - 3 * first : window[1].stop - 3 * first]


def _stamps(file: Any) -> list[float]:
    """The second at which each time point began."""
    if file.header.attachment_directory_position:
        for attachment in file.attachments():
            if attachment.attachment_entry.name == "TimeStamps":
                content = bytes(attachment.data(raw=True))
                count = min(int.from_bytes(content[4:8], "little"), len(content) // 8 - 1)
                return np.frombuffer(content, "<f8", count, 8).tolist() if count > 0 else []
    return []


def _names(root: ElementTree.Element, scenes: list[czi_tiles.SceneKey]) -> list[str]:
    named = {
        int(each.get("Index", -1)): each.get("Name", "")
        for each in root.iterfind(f"{_DIMENSIONS}/S/Scenes/Scene")
    }
    varying = [dim for dim in _OTHERS if len({dict(scene).get(dim) for scene in scenes}) > 1]
    names = []
    for scene in map(dict, scenes):
        words = [f"{_OTHERS[dim]} {scene[dim]}" for dim in varying if dim in scene]
        names.append(" ".join([named.get(scene.get("S", 0), ""), *words]).strip())
    return names


def _coverage(tiles: czi_tiles.Tiles, mosaic: czi_tiles.Mosaic) -> tuple[int, tuple[str, ...]]:
    """The number of time points to read, and what is to be said of missing planes and of tiles."""
    starts, stops = tiles.starts - mosaic.corner, tiles.stops - mosaic.corner
    counts = np.zeros(mosaic.shape[:3], int)
    for start, stop in zip(starts[:, :3].tolist(), stops[:, :3].tolist(), strict=True):
        counts[tuple(map(slice, start, stop))] += 1
    notes = []
    if len(counts) > 1 and (counts[-1] < counts[:-1].min(axis=0)).any():
        notes.append(stopped_early(len(counts) - 1, len(counts)))
        counts = counts[:-1]
    if missing := int((counts == 0).sum()):
        notes.append(
            f"{missing} of its {counts.size} planes were not recorded. They are read as 0."
        )
    if (places := len(np.unique(starts[:, 3:], axis=0))) > 1 and counts.max() > 1:
        notes.append(
            f"Its {places} tiles are placed where the file says, without blending. Any gap "
            "between them is 0."
        )
    return len(counts), tuple(notes)
