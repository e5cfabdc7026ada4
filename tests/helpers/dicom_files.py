"""Writing small DICOM files, all of one made-up patient."""

import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import encapsulate

AXIAL, SAGITTAL = (1, 0, 0, 0, 1, 0), (0, 1, 0, 0, 0, -1)


def write(path, pixels, position=(0, 0, 0), syntax=None, packed=None, private=(), **tags):
    """`private` holds the group, creator, element, VR and value of vendors' tags."""
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID = uid.CTImageStorage, uid.generate_uid()
    colours = tags.get("PhotometricInterpretation", "MONOCHROME2")
    dataset.set_pixel_data(pixels, "RGB" if "YBR" in colours else colours, 8 * pixels.itemsize)
    defaults = {
        "PatientName": "Quixote^Alonso",
        "PatientID": "MRN55512",
        "PatientBirthDate": "19470929",
        "StudyDate": "20240131",
        "Modality": "CT",
        "SeriesInstanceUID": "1.2.3.20240131.1",
        "SeriesNumber": 1,
        "ImagePositionPatient": position and [f"{part:.7f}" for part in position],
        "ImageOrientationPatient": list(AXIAL),
        "PixelSpacing": [0.5, 0.25],
        "SliceThickness": 5,
    }
    for keyword, value in (defaults | tags).items():
        setattr(dataset, keyword, list(value) if isinstance(value, tuple) else value)
    for group, creator, element, vr, value in private:
        dataset.private_block(group, creator, create=True).add_new(element, vr, value)
    if packed:
        dataset.PixelData = encapsulate(packed, fragments_per_frame=2)
        dataset["PixelData"].VR = "OB"
    if syntax == uid.RLELossless:
        dataset.compress(syntax, encoding_plugin="pydicom")
    elif syntax:
        dataset.file_meta.TransferSyntaxUID = syntax
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


def series(folder, array, positions, **tags):
    """Under shuffled names, and with instance numbers that mislead."""
    names = np.random.default_rng(1).permutation(len(array)).tolist()
    for plane, position, name in zip(array, positions, names, strict=True):
        position = position if np.ndim(position) else (0, 0, position)
        write(folder / f"IM{name}", plane, tuple(position), InstanceNumber=name, **tags)
    return folder


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]
