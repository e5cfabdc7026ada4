"""BigDataViewer: voxels in HDF5, and what they are in an XML file beside it.

A *setup* is one tile, angle, illumination and channel. Those that differ only in their channel
make one image.
"""

import os
import re
from dataclasses import dataclass, replace
from glob import escape, glob
from xml.etree import ElementTree

import h5py
import numpy as np

from gfflow.core.grid import Region
from gfflow.core.units import unit_of
from gfflow.errors import InputError
from gfflow.io.readers.calibration import calibrated, number, with_stains
from gfflow.io.readers.errors import choose, choose_scene, damaged, size_text
from gfflow.io.readers.formats.hdf5 import on_disk, open_file
from gfflow.io.readers.formats.hdf5_formats.attributes import text_of
from gfflow.io.readers.geometry import placed
from gfflow.io.readers.interface import Derived, ReadOptions, StoredImage, Voxels
from gfflow.io.readers.raw import companion
from gfflow.io.readers.reshaped import Gathered, squeezed

_PART = re.compile(r"(?:t(?P<t>\d{5})/)?s(?P<setup>\d{2,})(?:/(?P<level>\d+)(?:/cells)?)?")
_LOADER = "SequenceDescription/ImageLoader"


class _Unsigned(Derived):
    """BigDataViewer stores unsigned 16-bit integers under the signed type."""

    def __init__(self, stored: Voxels) -> None:
        super().__init__(stored)
        self.dtype = np.dtype(stored.dtype.str.replace("i", "u"))

    def read(self, window: Region) -> np.ndarray:
        return self.stored.read(window).view(self.dtype)


@dataclass(frozen=True)
class _Setup:
    number: int
    place: str
    """Its tile, angle and illumination."""
    channel: str = ""
    steps: tuple[float | None, ...] = ()
    """Along x, y and z."""
    unit: str | None = None


def holds(file: h5py.File, part: str) -> bool:
    is_other = part and part in file and not _PART.fullmatch(part)
    return bool(_setup_numbers(file) and _times(file)) and not is_other


def find(path: str, part: str | None, options: ReadOptions) -> StoredImage:
    """By the XML file."""
    root = ElementTree.parse(path).getroot()
    if not (name := root.findtext(f"{_LOADER}/hdf5")):
        raise InputError(
            f"{path}: its voxels are not in HDF5. Export it from BigDataViewer as XML/HDF5."
        )
    with open_file(voxels := companion(path, name.strip())) as file:
        return _image(voxels, file, part, options, path)


def find_in(path: str, file: h5py.File, part: str | None, options: ReadOptions) -> StoredImage:
    return _image(path, file, part, options, _description(path))


def _description(path: str) -> str | None:
    """The XML file in the same folder that names this file. One of the same name comes first."""
    folder, own = os.path.dirname(path), f"{os.path.splitext(path)[0]}.xml"
    for candidate in sorted(glob(os.path.join(escape(folder), "*.xml")), key=own.__ne__):
        try:
            name = ElementTree.parse(candidate).findtext(f"{_LOADER}/hdf5") or ""
        except (ElementTree.ParseError, OSError) as error:
            if candidate == own:
                raise damaged(own, str(error)) from None
            continue
        if os.path.realpath(os.path.join(folder, name.strip())) == os.path.realpath(path):
            return candidate
    return None


def _setup_numbers(file: h5py.File) -> list[int]:
    names = (name for name in file if re.fullmatch(r"s\d{2,}", name))
    return sorted(int(name[1:]) for name in names if f"{name}/resolutions" in file)


def _times(file: h5py.File) -> list[int]:
    return sorted(int(name[1:]) for name in file if re.fullmatch(r"t\d{5,}", name))


def _setups(file: h5py.File, root: ElementTree.Element) -> dict[int, _Setup]:
    setups = {k: _Setup(k, f"s{k:02}") for k in _setup_numbers(file)}
    names = {
        channel.findtext("id"): channel.findtext("name")
        for channel in root.iterfind(".//ViewSetups/Attributes/Channel")
    }
    for element in root.iterfind(".//ViewSetups/ViewSetup"):
        if (k := int(element.findtext("id", "-1"))) not in setups:
            continue
        marks = {mark.tag: (mark.text or "").strip() for mark in element.iterfind("attributes/*")}
        channel = marks.get("channel")
        place = [f"{tag} {marks[tag]}" for tag in ("tile", "angle", "illumination") if tag in marks]
        setups[k] = _Setup(
            k,
            ", ".join(place) if channel else f"s{k:02}",
            names.get(channel) or channel or "",
            tuple(map(number, element.findtext("voxelSize/size", "").split())),
            unit_of(element.findtext("voxelSize/unit")),
        )
    return setups


def _images(file: h5py.File, setups: dict[int, _Setup]) -> list[list[_Setup]]:
    alike: dict[tuple, list[_Setup]] = {}
    for k, setup in setups.items():
        if times := _times_of(file, k):
            shape = _cells(file, times[0], k, 0).shape
            alike.setdefault((setup.place, setup.steps, shape, *times), []).append(setup)
    images = []
    for group in alike.values():
        is_one = len({setup.channel for setup in group}) == len(group)
        images += [group] if is_one else [[setup] for setup in group]
    return images


def _times_of(file: h5py.File, setup: int) -> list[int]:
    return [t for t in _times(file) if f"t{t:05}/s{setup:02}" in file]


def _cells(file: h5py.File, time: int, setup: int, level: int) -> h5py.Dataset:
    return file[f"t{time:05}/s{setup:02}/{level}/cells"]


def _image(
    path: str, file: h5py.File, part: str | None, options: ReadOptions, description: str | None
) -> StoredImage:
    root = ElementTree.parse(description).getroot() if description else ElementTree.Element("")
    setups, level, scene = _setups(file, root), 0, None
    if (match := _PART.fullmatch(part or "")) and int(match["setup"]) in setups:
        chosen, level = [setups[int(match["setup"])]], int(match["level"] or 0)
    else:
        images, scenes = _images(file, setups), {}
        for k, (first, *others) in enumerate(images):
            shape = _cells(file, _times_of(file, first.number)[0], first.number, 0).shape
            scenes[k] = first.place, size_text((1 + len(others), *shape)[not others :])
        if part and (numbers := re.fullmatch(r"(\d+)/(\d+)", part)):
            part, level = numbers[1], int(numbers[2])
        chosen = images[scene := choose_scene(path, "images", scenes, part)]
    first = chosen[0]
    factors = np.atleast_2d(file[f"s{first.number:02}/resolutions"][()])
    choose(path, "levels", dict.fromkeys(map(str, range(len(factors))), ""), str(level))
    times = [int(match["t"])] if match and match["t"] else _times_of(file, first.number)
    layers, paths = [], [path, *filter(None, [description])]
    for time in times:
        for setup in chosen:
            stored, files = on_disk(_cells(file, time, setup.number, level))
            stated = text_of(file[f"s{setup.number:02}"], "dataType").lower() or "uint16"
            is_disguised = stored.dtype.name == "int16" and stated == "uint16"
            layers.append(_Unsigned(stored) if is_disguised else stored)
            paths += files
    paths = list(dict.fromkeys(paths))
    how = times, [setup.number for setup in chosen], level
    voxels = Gathered(layers, (len(times), len(chosen)), paths, how)
    notes = _notes(root, chosen, times)
    found = StoredImage("BigDataViewer", voxels, "tczyx", paths=tuple(paths), notes=notes)
    if scene is not None and not level:
        found = replace(found, coarser=tuple(f"{scene}/{k}" for k in range(1, len(factors))))
    found = squeezed(_placed(found, first, factors[level], options))
    return with_stains(found, (setup.channel for setup in chosen))


def _placed(
    found: StoredImage, setup: _Setup, factors: np.ndarray, options: ReadOptions
) -> StoredImage:
    """A voxel of a coarser level lies at the centre of those that it stands for."""
    finest = setup.steps if len(setup.steps) == 3 and all(setup.steps) else (1.0, 1.0, 1.0)
    steps = dict(zip("xyz", np.multiply(np.array(finest, float), factors).tolist(), strict=True))
    origin = {dim: (steps[dim] - (step or 1)) / 2 for dim, step in zip("xyz", finest, strict=True)}
    found = replace(found, grid=placed(steps, origin))
    return calibrated(found, steps, options, setup.unit or "") if finest is setup.steps else found


def _notes(root: ElementTree.Element, chosen: list[_Setup], times: list[int]) -> tuple[str, ...]:
    if not len(root):
        return ("The XML file of BigDataViewer is not beside it, so the spacing is not known.",)
    numbers, matrices = {str(setup.number) for setup in chosen}, []
    for view in root.iterfind("ViewRegistrations/ViewRegistration"):
        if view.get("setup") in numbers and int(view.get("timepoint", 0)) in times:
            matrix = np.eye(4)
            for affine in view.iterfind("ViewTransform/affine"):
                rows = np.array((affine.text or "").split(), float).reshape(3, 4)
                matrix = matrix @ np.vstack([rows, [0, 0, 0, 1]])
            matrices.append(matrix)
    if not matrices:
        return ()
    # The usual one only repeats the voxel size, in any unit.
    steps = [step or 1.0 for step in (*chosen[0].steps, 1.0, 1.0, 1.0)[:3]]
    usual = np.diag([*np.multiply(steps, matrices[0][0, 0] / steps[0]), 1])
    if all(np.allclose(matrix, usual, rtol=1e-3) for matrix in matrices):
        return ()
    return ("The registration in the XML file is not applied: the voxels are as recorded.",)
