"""Real images that gfflow's dependencies ship, so that nothing is downloaded."""

import os
from importlib.util import find_spec

from gfflow.errors import InputError, nearest

SAMPLES = {
    "cell": ("skimage/data/cell.png", "a cell, by quantitative phase imaging"),
    "retina": ("skimage/data/retina.jpg", "a fundus photograph, in colour"),
    "microaneurysms": ("skimage/data/microaneurysms.png", "a detail of a retina"),
    "ihc": ("skimage/data/ihc.png", "stained colonic glands, in colour"),
    "camera": ("skimage/data/camera.png", "a photograph"),
    "coins": ("skimage/data/coins.png", "coins on a dark ground"),
    "ct": ("pydicom/data/test_files/CT_small.dcm", "a small CT slice"),
    "mr": ("pydicom/data/test_files/MR_small.dcm", "a small MR slice"),
    "ultrasound": ("pydicom/data/test_files/examples_ybr_color.dcm", "a cine loop, in colour"),
    "brain": ("nibabel/tests/data/anatomical.nii", "a small 3D MR scan of a brain"),
    "fmri": ("nibabel/tests/data/example4d.nii.gz", "two time points of a functional MR scan"),
}


def samples() -> dict[str, str]:
    """What each sample shows, by the name that opens it."""
    return {f"sample:{name}": text for name, (_, text) in SAMPLES.items()}


def sample_path(name: str) -> str:
    if name not in SAMPLES:
        listing = "".join(f"\n  {key:22} {text}" for key, text in samples().items())
        hint = nearest(name, SAMPLES, "Choose one of these.")
        raise InputError(f"sample:{name}: there is no such sample. {hint}{listing}")
    package, _, file = SAMPLES[name][0].partition("/")
    found = find_spec(package)
    path = os.path.join(os.path.dirname(found.origin or "") if found else "", file)
    if not os.path.isfile(path):
        raise InputError(f"sample:{name}: this copy of {package} lacks it. Choose another sample.")
    return path
