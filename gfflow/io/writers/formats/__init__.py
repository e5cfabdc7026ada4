"""The formats that can be written, and what each holds."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from gfflow.core.spec import ARRAY_TYPES, VALUE_TYPES, Spec
from gfflow.errors import InputError


@dataclass(frozen=True)
class OutputFormat:
    """Its module has `write(job)`, and may have `refusal(spec)`: why that cannot be written."""

    title: str
    suffixes: tuple[str, ...]
    module_name: str
    port_types: tuple[str, ...] = ARRAY_TYPES
    holds_many: bool = False
    is_store: bool = False
    """A folder of many objects, which tasks write where they are to stay."""
    is_compressed: bool = False

    @property
    def module(self) -> ModuleType:
        return import_module(f"gfflow.io.writers.formats.{self.module_name}")

    def refusal(self, spec: Spec) -> str | None:
        """The cause and a remedy, if this format cannot hold a result."""
        if spec.port_type not in self.port_types:
            others = ", ".join(f.suffixes[0] for f in FORMATS if spec.port_type in f.port_types)
            return (
                f"{self.title} holds no {spec.port_type}. Write it to one of {others}, or name "
                "another output with NAME=PATH."
            )
        if spec.is_array and spec.dtype.kind not in "biuf":
            return f"its dtype {spec.dtype} is not a real number. Convert it to one."
        return self.module.refusal(spec) if hasattr(self.module, "refusal") else None

    def least_bytes(self, spec: Spec) -> int:
        """The disk that a result takes, if it compresses as well as real images ever do."""
        if not self.is_compressed:
            return spec.nbytes
        ratio = 200 if spec.port_type in ("mask", "labels") else 2 if spec.dtype.kind == "f" else 4
        return spec.nbytes // ratio


_ALL = ARRAY_TYPES + VALUE_TYPES
HDF5 = OutputFormat("HDF5", (".h5", ".hdf5", ".hdf"), "hdf5", _ALL, holds_many=True)
OME_ZARR = OutputFormat(
    "OME-Zarr", (".ome.zarr",), "ome_zarr", _ALL, True, is_store=True, is_compressed=True
)
FORMATS = (
    OutputFormat("Zarr", (".zarr",), "zarr_dataset", _ALL, True, is_store=True, is_compressed=True),
    OME_ZARR,
    HDF5,
    OutputFormat("OME-TIFF", (".ome.tif", ".ome.tiff"), "ome_tiff"),
    OutputFormat("TIFF", (".tif", ".tiff"), "tiff"),
    OutputFormat("NIfTI", (".nii",), "nifti"),
    OutputFormat("NIfTI", (".nii.gz",), "nifti", is_compressed=True),
    OutputFormat("NRRD", (".nrrd",), "nrrd", is_compressed=True),
    OutputFormat("PNG", (".png",), "png", ("image", "mask", "labels"), is_compressed=True),
    OutputFormat("NumPy's format", (".npy",), "npy"),
    OutputFormat("CSV", (".csv",), "table", ("table", "scalar")),
    OutputFormat("JSON", (".json",), "json_values", ("table", "scalar")),
    OutputFormat("Parquet", (".parquet",), "parquet", ("table", "scalar")),
    OutputFormat("PLY", (".ply",), "ply", ("mesh",)),
    OutputFormat("STL", (".stl",), "stl", ("mesh",)),
    OutputFormat("GeoJSON", (".geojson",), "geojson", ("mesh",)),
)


def format_of(path: str) -> OutputFormat:
    """The format with the longest suffix that `path` ends in."""
    name = path.lower().rstrip("/\\")
    found = {s: format for format in FORMATS for s in format.suffixes if name.endswith(s)}
    if not found:
        suffixes = ", ".join(format.suffixes[0] for format in FORMATS)
        raise InputError(
            f"{path}: its suffix names no format that gfflow writes. End it in one of {suffixes}."
        )
    return found[max(found, key=len)]
