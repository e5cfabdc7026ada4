"""When and how a frame was acquired: the tags that tell the frames at one position apart.

The vendors' private tags are those that dcm2niix documents (github.com/rordenlab/dcm2niix).
"""

import re
from contextlib import suppress
from datetime import date
from typing import Any

from gfflow.io.readers.formats.dicom.tags import Numbers, Private, Tags

Acquisition = dict[str, tuple[Any, ...]]
"""By name, what a frame states. Times are in ms. They hold the date, so none is ever shown."""

DAY_MS = 86_400_000
SIEMENS, UIH = "SIEMENS MR HEADER", "Image Private Header"
_PHILIPS, _PHILIPS_MR = "Philips Imaging DD 001", "Philips MR Imaging DD 00"
_COMPONENTS = ("MAGNITUDE", "PHASE", "REAL", "IMAGINARY")

_SINGLE: dict[str, tuple[str | Private, ...]] = {
    "temporal position": ("TemporalPositionIndex", "TemporalPositionIdentifier"),
    "part of cycle": ("NominalPercentageOfCardiacPhase", "NominalPercentageOfRespiratoryPhase"),
    "cardiac phase": (Private(0x2001, _PHILIPS, 0x08, "IS"),),
    "trigger time": ("NominalCardiacTriggerDelayTime", "TriggerTime"),
    "reference time": ("FrameReferenceTime",),
    "acquisition order": (Private(0x2005, f"{_PHILIPS_MR}6", 0x96, "IS"),),
    "b-value number": (Private(0x2005, f"{_PHILIPS_MR}5", 0x12, "IS"),),
    "gradient number": (Private(0x2005, f"{_PHILIPS_MR}5", 0x13, "IS"),),
    "acquisition number": ("AcquisitionNumber",),
    "echo number": ("EchoNumbers",),
    "echo time": ("EffectiveEchoTime", "EchoTime"),
    "inversion time": ("InversionTimes", "InversionTime"),
    "flip angle": ("FlipAngle",),
    "stack position": ("InStackPositionNumber",),
}
_TIME_OFFSETS = ("TemporalPositionTimeOffset", Private(0x2005, f"{_PHILIPS_MR}1", 0xA0, "FL"))
_B_VALUES = (
    "DiffusionBValue",
    Private(0x0019, SIEMENS, 0x0C, "IS"),
    Private(0x2001, _PHILIPS, 0x03, "FL"),
    Private(0x0065, UIH, 0x09, "FD"),
    Private(0x0043, "GEMS_PARM_01", 0x39, "IS"),
)
_DIRECTIONS = (
    "DiffusionGradientOrientation",
    Private(0x0019, SIEMENS, 0x0E, "FD"),
    Private(0x0065, UIH, 0x37, "FD"),
)
_DIRECTION_PARTS: tuple[list[Any], ...] = (
    [Private(0x2005, f"{_PHILIPS_MR}1", element, "FL") for element in (0xB0, 0xB1, 0xB2)],
    [Private(0x0019, "GEMS_ACQU_01", element, "DS") for element in (0xBB, 0xBC, 0xBD)],
    [f"DiffusionBValue{axes}" for axes in ("XX", "XY", "XZ", "YY", "YZ", "ZZ")],
)
_VECTORS = ("EnergyWindow", "Detector", "Phase", "RRInterval", "TimeSlot", "TimeSlice")
"""The axes along which a nuclear medicine file numbers its frames."""


def acquisition_of(tags: Tags, number: int) -> Acquisition:
    """Of the frame `number` of a file."""
    found: dict[str, Any] = {name: tags.first(*names) for name, names in _SINGLE.items()}
    if tags.owns("EchoTime"):  # United Imaging has the echo spacing as the effective echo time
        found["echo time"] = tags.first("EchoTime") or found["echo time"]
    seconds = tags.number(*_TIME_OFFSETS)
    steps = tags.first("FrameTimeVector", count=number + 1)
    vectors = (tags.numbers(f"{name}Vector", number + 1) for name in _VECTORS)
    found |= {
        "frame time": _moment(tags, "FrameAcquisitionDateTime")
        or _moment(tags, "FrameReferenceDateTime"),
        "acquisition time": _moment(tags, "AcquisitionDateTime")
        or _moment(tags, "AcquisitionDate", "AcquisitionTime"),
        "content time": _moment(tags, "ContentDate", "ContentTime"),
        "time offset": None if seconds is None else (1000 * seconds,),
        "elapsed time": steps and (sum(steps[1 : number + 1]),),
        "dimension indices": tags.numbers("DimensionIndexValues"),
        "frame indices": tuple(vector[number] for vector in vectors if vector),
        "image type": tags.words("FrameType") or tags.words("ImageType"),
        "component": _component(tags),
        "spin labelling": tags.words("ASLContext")
        or tags.words(Private(0x2005, f"{_PHILIPS_MR}5", 0x29, "CS")),
        "instance": (tags.number("InstanceNumber") or 0, number),
    }
    if (b_value := tags.number(*_B_VALUES)) is not None:
        found["b-value"] = (b_value % 1e9,)  # GE may add 10⁹
        found["diffusion direction"] = _direction(tags)
        found["is trace"] = (1,) * (tags.words("DiffusionDirectionality") == ("ISOTROPIC",))
    return {name: value for name, value in found.items() if value}


def stated_time_step(tags: Tags, is_mosaic: bool) -> float | None:
    """The ms from one volume to the next, if a tag says that.

    The repetition time does so only in 2D echo-planar imaging. Elsewhere it is that of one line.
    """
    if step := tags.number("TemporalResolution", "FrameTime"):
        return step if step > 0 else None
    sequence = tags.words("ScanningSequence") or tags.words("EchoPlanarPulseSequence")
    is_planar = is_mosaic or not sequence or bool({"EP", "YES"} & {*sequence})
    repetition = tags.number("RepetitionTime") or 0
    if not is_planar or repetition < 100 or tags.words("MRAcquisitionType") == ("3D",):
        return None
    return repetition + 1000 * (tags.number(Private(0x0043, "GEMS_PARM_01", 0x7C, "FL")) or 0)


def _direction(tags: Tags) -> Numbers | None:
    found = tags.first(*_DIRECTIONS, count=3)
    for names in _DIRECTION_PARTS:
        if not found and tags.first(names[0]):
            found = tuple(tags.number(name) or 0.0 for name in names)
    return found and tuple(round(part, 3) for part in found)


def _component(tags: Tags) -> Numbers | None:
    """Magnitude, phase, real or imaginary, by number."""
    for word in tags.words("ComplexImageComponent") or tags.words("ImageType")[2:]:
        for number, name in enumerate(_COMPONENTS):
            if word in (name, name[0]):
                return (number,)
    return tags.first(Private(0x0043, "GEMS_PARM_01", 0x2F, "SS"))


def _moment(tags: Tags, *keywords: str) -> Numbers | None:
    """The ms since a fixed day, or since midnight, from one tag or from a date and a time."""
    texts = ["".join(tags.words(keyword)) for keyword in keywords]
    day, time = texts if len(texts) == 2 else (texts[0][:8], texts[0][8:])
    if not (match := re.match(r"(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)?", time)):
        return None
    days = 0
    with suppress(ValueError):
        days = (date.fromisoformat(day.replace(".", "")) - date(1900, 1, 1)).days
    seconds = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)
    return (days * DAY_MS + round(1000 * seconds, 3),)
