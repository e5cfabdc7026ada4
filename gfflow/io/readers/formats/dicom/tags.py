"""Looking up the tags of a frame, public and private, wherever a file keeps them."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pydicom
from pydicom.datadict import tag_for_keyword
from pydicom.multival import MultiValue
from pydicom.values import convert_SQ

Numbers = tuple[float, ...]

_GROUPS = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FramePixelDataPropertiesSequence",
    "FrameContentSequence",
    "TemporalPositionSequence",
    "CardiacSynchronizationSequence",
    "RespiratorySynchronizationSequence",
    "MRImageFrameTypeSequence",
    "MRTimingAndRelatedParametersSequence",
    "MRModifierSequence",
    "MREchoSequence",
    "MRDiffusionSequence",
    "MRArterialSpinLabelingSequence",
    "SegmentIdentificationSequence",
)
_GROUP_TAGS = frozenset(map(tag_for_keyword, _GROUPS))
_BINARY = {"FD": "<f8", "FL": "<f4", "US": "<u2", "SS": "<i2"}


class Private(NamedTuple):
    """A vendor's tag. Its VR is needed for files that do not state it."""

    group: int
    creator: str
    element: int
    vr: str


class Tags:
    """The tags of some items, the first of which counts most, and then those of `outer`."""

    def __init__(self, items: Iterable[pydicom.Dataset], outer: "Tags | None" = None) -> None:
        self._outer = outer
        self._holders: dict[int, list[pydicom.Dataset]] = {}
        self._numbers: dict[tuple[str | Private, int], Numbers | None] = {}
        for item in items:
            for tag in item.keys():  # noqa: SIM118 (iterating a dataset would parse its values)
                self._holders.setdefault(int(tag), []).append(item)

    def owns(self, keyword: str) -> bool:
        return tag_for_keyword(keyword) in self._holders

    def numbers(self, name: str | Private, count: int = 1) -> Numbers | None:
        """The first value of a tag that is at least `count` finite numbers."""
        if (name, count) not in self._numbers:
            given = (np.ravel(np.array(value, float)) for value in self._values(name))
            found = next((v for v in given if len(v) >= count and np.isfinite(v).all()), None)
            numbers = None if found is None else tuple(found.tolist())
            if numbers is None and self._outer:
                numbers = self._outer.numbers(name, count)
            self._numbers[name, count] = numbers
        return self._numbers[name, count]

    def first(self, *names: str | Private, count: int = 1) -> Numbers | None:
        """The first `count` numbers of the first of `names` that can be read."""
        for name in names:
            with suppress(Exception):  # the image can be read without any such tag
                if found := self.numbers(name, count):
                    return found[:count]
        return None

    def number(self, *names: str | Private) -> float | None:
        return (self.first(*names) or (None,))[0]

    def value(self, name: str | Private) -> Any:
        """The value of a tag as pydicom gives it, or None."""
        with suppress(Exception):
            for value in self._values(name):
                return value
        return self._outer and self._outer.value(name)

    def words(self, name: str | Private) -> tuple[str, ...]:
        value = self.value(name)
        parts = value if isinstance(value, MultiValue | list) else [value] * (value is not None)
        return tuple(str(part).strip().upper() for part in parts)

    def _values(self, name: str | Private) -> Iterable[Any]:
        tag = tag_for_keyword(name) if isinstance(name, str) else self._tag(name)
        for item in self._holders.get(tag or 0, ()):
            element = item[tag or 0]
            if isinstance(name, Private) and element.VR == "UN" and element.value:
                yield _parsed(element.value, name.vr)
            elif not element.is_empty:
                yield element.value

    def _tag(self, name: Private) -> int | None:
        """A vendor reserves a block with its name. An anonymiser may have removed that name."""
        start = name.group << 16
        if start + 0x10 not in self._holders and start + 0x1000 + name.element in self._holders:
            return start + 0x1000 + name.element
        for block in range(0x10, 0x20):
            for item in self._holders.get(start + block, ()):
                if str(item[start + block].value).strip().upper() == name.creator.upper():
                    return start + (block << 8) + name.element
        return None


def _parsed(content: bytes, vr: str) -> Any:
    if vr in _BINARY:
        return np.frombuffer(content, _BINARY[vr]).tolist()
    if vr == "SQ":
        return convert_SQ(content, is_implicit_VR=True, is_little_endian=True)
    return content if vr == "OB" else content.decode("latin-1").strip("\0 ").split("\\")


def functional_groups(groups: pydicom.Dataset) -> list[pydicom.Dataset]:
    """The items within one item of an enhanced file's functional groups."""
    known = [tag for tag in groups.keys() if int(tag) in _GROUP_TAGS]  # noqa: SIM118
    items = [item for tag in known for item in groups[tag].value or ()]
    inner = ("DiffusionGradientDirectionSequence", "DiffusionBMatrixSequence")
    weighted = [item for item in items if 0x00189087 in item or 0x00189075 in item]
    return items + [part for item in weighted for key in inner for part in item.get(key) or ()]
