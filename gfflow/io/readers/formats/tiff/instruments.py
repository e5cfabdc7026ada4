"""The calibration that microscopes and slide scanners keep in private tags of a TIFF file.

Their standard tags for resolution are often those of a screen or of the camera's chip.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from math import isclose
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from gfflow.io.readers.calibration import calibrated, number, step_of, timed, with_stains
from gfflow.io.readers.interface import ReadOptions, StoredImage

_ZEISS_SCREEN = 1024
"""The width in pixels to which a Zeiss SEM refers its pixel size."""
_TESCAN, _FIBICS, _NDPI_FOCUS = 50431, 51023, 65424


def described(
    found: StoredImage, file: tifffile.TiffFile, series: Any, options: ReadOptions
) -> StoredImage | None:
    """`found` with the instrument's calibration, or None if the file has no such tags."""
    for name, (flag, reader) in _READERS.items():
        try:
            is_marked = flag is None or getattr(file, flag)
            result = reader(found, file, series, options) if is_marked else None
        except (ValueError, TypeError, LookupError, ElementTree.ParseError):
            # These tags have no public specification.
            note = "The instrument's calibration cannot be read, and is left out. See --spacing."
            result = found.noted(note)
        if result is not None:
            return replace(result, format=name)
    return None


def _square(found: StoredImage, size: float | None, options: ReadOptions) -> StoredImage:
    return calibrated(found, {"x": size, "y": size}, options)


def _text(page: Any, code: int) -> str:
    value = page.tags.valueof(code, "")
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _search(pattern: str, text: str) -> str | None:
    return match[1] if (match := re.search(pattern, text)) else None


def _lsm(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    tags = file.lsm_metadata
    steps = {dim: step_of(tags.get(f"VoxelSize{dim.upper()}"), "m") for dim in "xyz"}
    found = calibrated(found, steps, options)
    if "s" in str(found.axes) and "c" not in str(found.axes):  # detectors, marked as RGB
        found = replace(found, axes=str(found.axes).replace("s", "c"))
    found = with_stains(found, (tags.get("ChannelColors") or {}).get("ColorNames", ()))
    stamps = np.ravel(tags.get("TimeStamps", ()))
    times = dict(enumerate(stamps.tolist())) if len(stamps) == tags.get("DimensionTime") else {}
    return timed(found, times, step_of(tags.get("TimeIntervall"), "s", "s"))


def _stk(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    tags = file.stk_metadata or {}
    if tags.get("SpatialCalibration"):
        unit = tags.get("CalibrationUnits")
        steps = {dim: step_of(tags.get(f"{dim.upper()}Calibration"), unit) for dim in "xy"}
        depths = np.ravel(tags.get("ZDistance", ()))
        found = calibrated(found, steps | {"z": step_of(next(iter(depths), 0))}, options)
    moments = tags.get("DatetimeCreated")
    seconds = () if moments is None else (moments - moments[0]) / np.timedelta64(1, "s")
    return timed(found, dict(enumerate(seconds)))


def _metaseries(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    tags = (file.metaseries_metadata or {}).get("PlaneInfo", {})
    unit = tags.get("spatial-calibration-state") and tags.get("spatial-calibration-units")
    steps = {dim: step_of(tags.get(f"spatial-calibration-{dim}"), unit) for dim in "xy"}
    return calibrated(found, steps, options)


def _fluoview(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    # Each is a name, a length, an origin, a step and a unit.
    stated = {str(each[0]).lower(): each[3:5] for each in file.fluoview_metadata["Dimensions"]}
    found = calibrated(found, {d: step_of(*stated[d]) for d in "xyz" if d in stated}, options)
    interval = stated.get("t") or stated.get("time")
    return timed(found, {}, step_of(interval[0], interval[1], "s") if interval else None)


def _fei(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    tags, page = file.fei_metadata or {}, series.keyframe
    scanned = tags.get("Image", {})
    width, height = (number(scanned.get(f"Resolution{dim}")) for dim in "XY")
    if width and width != page.imagewidth:
        return found  # another program has resized or cut it, and has copied the tag
    scan = tags.get("Scan") or tags.get("EScan") or {}
    steps = {"x": step_of(scan.get("PixelWidth"), "m"), "y": step_of(scan.get("PixelHeight"), "m")}
    if not steps["x"] and width and height:  # the camera for navigation states its field
        field = tags.get("IRBeam", {})
        steps["x"] = step_of((number(field.get("HFW")) or 0) / width, "m")
        steps["y"] = step_of((number(field.get("VFW")) or 0) / height, "m")
    if height and height < page.imagelength:
        note = f"The rows from {height:.0f} on are the microscope's data bar. Crop them to measure."
        found = found.noted(note)
    return calibrated(found, steps, options)


def _zeiss(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    tags, width = file.sem_metadata or {}, series.keyframe.imagewidth

    def length(name: str) -> float | None:
        entry = tags.get(name, ())
        return step_of(*entry[1:]) if len(entry) == 3 else None

    # The named values have four digits. The fourth of the unnamed ones is exact.
    unnamed = tags.get("", ())
    on_screen = step_of(unnamed[3], "m") if len(unnamed) > 3 else length("ap_pixel_size")
    field = on_screen * _ZEISS_SCREEN if on_screen else length("ap_width")
    exact, stated = field and step_of(field / width), length("ap_image_pixel_size")
    agree = exact and stated and isclose(exact, stated, rel_tol=1e-3)
    return _square(found, exact if agree else stated or exact, options)


def _tvips(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage | None:
    tags = file.tvips_metadata or {}
    if "PixelSizeX" not in tags:
        return None
    steps = {dim: step_of(f"{tags[f'PixelSize{dim.upper()}']:.7g}", "nm") for dim in "xy"}
    return calibrated(found, steps, options)


def _olympus(
    found: StoredImage, file: Any, series: Any, options: ReadOptions
) -> StoredImage | None:
    tags = series.keyframe.tags.valueof(33560)
    if not isinstance(tags, dict) or "pixelsizex" not in tags:
        return None
    steps = {dim: step_of(tags[f"pixelsize{dim}"], "m") for dim in "xy"}
    return found if steps["x"] == 1e6 else calibrated(found, steps, options)  # 1 m stands for none


def _tescan(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage | None:
    text = _text(series.keyframe, _TESCAN)
    sizes = {dim: _search(rf"PixelSize{dim.upper()}=([-+.\deE]+)", text) for dim in "xy"}
    steps = {dim: step_of(size, "m") for dim, size in sizes.items()}
    return calibrated(found, steps, options) if steps["x"] else None


def _fibics(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage | None:
    text = _text(series.keyframe, _FIBICS)
    field = re.search(r'<FOV_X units="([^"]+)">([^<]+)<', text)
    if not field or number(_search(r"<Width>(\d+)<", text)) != series.keyframe.imagewidth:
        return None
    size = (number(field[2]) or 0) / series.keyframe.imagewidth
    return _square(found, step_of(size, field[1]), options)


def _gatan(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage | None:
    """DigitalMicrograph has the units of its axes from tag 65003 on, and their steps from 65009."""
    value = series.keyframe.tags.valueof
    if not (isinstance(value(65003), str) and isinstance(value(65009), float)):
        return None
    sizes = {dim: f"{number(value(65009 + k)) or 0:.7g}" for k, dim in enumerate("xyz")}
    steps = {dim: step_of(sizes[dim], value(65003 + k)) for k, dim in enumerate("xyz")}
    interval = step_of(sizes["z"], value(65005), "s")
    if interval and "t" not in str(found.axes):
        found = replace(found, axes=str(found.axes).replace("z", "t"))
    return timed(calibrated(found, steps, options), {}, interval)


def _is_scan(file: Any, series: Any) -> bool:
    """A slide's pixel size is that of its largest picture, and not of its levels or its label."""
    return series.keyframe.imagewidth == max(each.keyframe.imagewidth for each in file.series)


def _aperio(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage | None:
    size = _search(r"\|\s*MPP\s*=\s*([^|]+)", file.pages.first.description)
    if not size:
        return None
    return _square(found, step_of(size), options) if _is_scan(file, series) else found


def _philips(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    if not _is_scan(file, series):
        return found
    root = ElementTree.fromstring(file.philips_metadata)
    every = _philips_steps(root)
    levels = root.iterfind(".//DataObject[@ObjectType='PixelDataRepresentation']")
    stored = [pair for level in levels for pair in _philips_steps(level)]
    if not (finest := min(stored or every, default=None)):
        return found
    # A level's size is rounded. That of the scanner is exact, but an export may be coarser.
    exact = (pair for pair in every if pair not in stored and np.allclose(pair, finest, 0.05, 0))
    return calibrated(found, dict(zip("yx", next(exact, finest), strict=True)), options)


def _philips_steps(within: ElementTree.Element) -> list[list[float]]:
    """Each spacing of the rows and of the columns that is stated."""
    texts = (each.text or "" for each in within.iterfind(".//*[@Name='DICOM_PIXEL_SPACING']"))
    sizes = (re.findall(r"\d[-+.\deE]*", text) for text in texts)
    pairs = ([step_of(size, "mm") or 0.0 for size in pair] for pair in sizes)
    return [pair for pair in pairs if len(pair) == 2 and all(pair)]


def _ventana(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage:
    if not _is_scan(file, series):
        return found
    scan = _text(series.keyframe, 700)
    size = _search(r"ScanRes=[\"']([^\"']+)", _text(file.pages.first, 700) + scan)
    if re.search(r"Overlap[XY]=[\"']-?[1-9]", scan):
        note = "The tiles of this slide overlap, and are not stitched: their edges appear twice."
        found = found.noted(note)
    return _square(found, step_of(size), options)


def _ndpi(found: StoredImage, file: Any, series: Any, options: ReadOptions) -> StoredImage | None:
    if series.keyframe.tags.valueof("ResolutionUnit") != 3:
        return None
    steps = {}
    for dim in "xy":
        pixels, units = series.keyframe.tags.valueof(f"{dim.upper()}Resolution", (0, 0))[:2]
        steps[dim] = step_of(pixels and units / pixels, "cm")
    depths = [number(page.aspage().tags.valueof(_NDPI_FOCUS)) for page in series]
    if None not in depths and len(gaps := set(np.diff(np.array(depths, float)).tolist())) == 1:
        steps["z"] = step_of(gaps.pop(), "nm")
    return calibrated(found, steps, options)


_READERS: dict[str, tuple[str | None, Callable[..., StoredImage | None]]] = {
    "LSM": ("is_lsm", _lsm),
    "MetaMorph STK": ("is_stk", _stk),
    "MetaSeries TIFF": ("is_metaseries", _metaseries),
    "FluoView TIFF": ("is_fluoview", _fluoview),
    "FEI TIFF": ("is_fei", _fei),
    "Zeiss SEM TIFF": ("is_sem", _zeiss),
    "TVIPS TIFF": ("is_tvips", _tvips),
    "Olympus SIS TIFF": (None, _olympus),
    "Tescan TIFF": (None, _tescan),
    "Fibics TIFF": (None, _fibics),
    "DigitalMicrograph TIFF": (None, _gatan),
    "Aperio SVS": ("is_svs", _aperio),
    "Philips TIFF": ("is_philips", _philips),
    "Ventana BIF": ("is_bif", _ventana),
    "Hamamatsu NDPI": ("is_ndpi", _ndpi),
}
"""By format: the flag by which tifffile marks it, if any, and a reader, which may decline."""
