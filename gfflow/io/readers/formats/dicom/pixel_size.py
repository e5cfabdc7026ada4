"""The size of a frame's pixels in the patient, in mm, or none if the tags do not give it."""

import numpy as np

from gfflow.io.readers.formats.dicom.tags import Numbers, Tags

_CAMERAS = ("SM", "GM", "XC", "ES", "OP", "DMS")
"""Modalities with lenses, where the size of a detector's pixel says nothing of the object."""
_PICTURE, _CENTIMETRES = 1, 3
"""The codes of an ultrasound region's format and unit."""


def pixel_size(tags: Tags) -> tuple[Numbers | None, str]:
    """Along y and then x; and a note, if there is something to know."""
    if regions := tags.value("SequenceOfUltrasoundRegions"):
        return _in_regions(tags, [Tags([region]) for region in regions])
    stated, detector, scanned = (
        steps[:2] if (steps := tags.numbers(keyword, 2)) and min(steps) > 0 else None
        for keyword in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
    )
    if tags.words("Modality") and tags.words("Modality")[0] in _CAMERAS:
        return stated, ""
    if stated and (stated != detector or tags.words("PixelSpacingCalibrationType")):
        return stated, ""
    if not detector:
        return scanned, "The pixel size is that of the scanned film or paper." * bool(scanned)
    far, near = tags.number("DistanceSourceToDetector"), tags.number("DistanceSourceToPatient")
    ratio = far / near if far and near else 1.0
    if (factor := tags.number("EstimatedRadiographicMagnificationFactor") or ratio) > 1:
        note = (
            f"The pixel size is that of the detector, divided by the magnification {factor:.4g}. "
            "It holds at one depth in the patient."
        )
        return tuple(step / factor for step in detector), note
    enlarged = "Structures in the patient are smaller than they measure."
    return detector, f"The pixel size is that of the detector. {enlarged}"


def _in_regions(tags: Tags, regions: list[Tags]) -> tuple[Numbers | None, str]:
    """An ultrasound screen has a scale for each of its parts: pictures, spectra and curves."""
    pictures = [
        region
        for region in regions
        if region.number("RegionSpatialFormat") in (_PICTURE, None)
        and all(region.number(f"PhysicalUnits{axis}Direction") == _CENTIMETRES for axis in "XY")
        and all(region.number(f"PhysicalDelta{axis}") for axis in "XY")
    ]
    if not pictures:
        return None, "No region of the ultrasound image is a calibrated picture: it has no spacing."
    sizes = 10 * np.abs([[r.number(f"PhysicalDelta{a}") or 0 for a in "YX"] for r in pictures])
    if not np.allclose(sizes, sizes[0], rtol=1e-3, atol=0):
        listed = ", ".join(dict.fromkeys(f"{y:.4g} × {x:.4g} mm" for y, x in sizes))
        return None, (
            f"The regions of the ultrasound image have different pixel sizes ({listed}), so none "
            "is used. Give one with --spacing."
        )
    for keyword, length in (("RegionLocationMaxX1", "Columns"), ("RegionLocationMaxY1", "Rows")):
        if max(region.number(keyword) or 0 for region in pictures) > (tags.number(length) or 0):
            return None, (
                "The calibrated region is larger than the ultrasound image, which must have been "
                "resized or cut. Its pixel size is not used. See --spacing."
            )
    note = "The pixel size holds for the picture only, not for the curves or spectra beside it."
    return tuple(float(f"{size:.12g}") for size in sizes[0]), note * (len(pictures) < len(regions))
