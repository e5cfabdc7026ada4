"""ND2, CZI and LIF, and the readers of other packages."""

import sys
from importlib.metadata import EntryPoint
from types import SimpleNamespace

import dask.array as da
import liffile
import nd2
import numpy as np
import pytest

from gfflow.io.readers import other_packages
from gfflow.io.readers.formats.microscopes import lif
from microscope_files import write_czi, write_lif
from reading import counted, cut, holds, opened, refusal

CZI = """<Scaling><Items><Distance Id="X"><Value>2e-7</Value></Distance><Distance Id="Y">
<Value>3e-7</Value></Distance><Distance Id="Z"><Value>1e-6</Value></Distance></Items></Scaling>
<Information><Image><Dimensions><Channels><Channel Name="DAPI"/><Channel Name="GFP"/></Channels>
<T><Positions><Interval><Increment>2.5</Increment></Interval></Positions></T>
<S><Scenes><Scene Index="0" Name="A1"/><Scene Index="1" Name="B2"/></Scenes></S>
</Dimensions></Image></Information>"""


def planes(array, dims):
    return [(array[at], dict(zip(dims, at, strict=True))) for at in np.ndindex(array.shape[:-2])]


@pytest.mark.parametrize("compression", [0, 2, 4, 5, 6])
def test_czi_scenes_with_their_calibration(tmp_path, compression):
    array, path = counted(2, 2, 2, 3, 16, 17) * 401, tmp_path / "a.czi"
    write_czi(path, planes(array, "STCZ")[::-1], CZI, compression)
    assert "holds 2 scenes" in refusal(path) and "B2" in refusal(path)
    holds(f"{path}::0", array[0])
    grid = holds(f"{path}::B2", array[1], "tczyx").spec.grid
    assert (grid.spacing, grid.unit, grid.channels) == ((1, 0.3, 0.2), "um", ("DAPI", "GFP"))
    assert (grid.time_step, grid.time_unit) == (2.5, "s")
    assert opened(f"{path}::0").fingerprint() != opened(f"{path}::1").fingerprint()
    cut(path)
    assert "truncated" in refusal(f"{path}::0")


@pytest.mark.parametrize("compression", [0, 4])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_czi_mosaic_in_colour_with_a_pyramid(tmp_path, compression, channels):
    first, second = counted(2, channels, 16, 20, 3, dtype="uint8")
    tiles = [(second[c], {"X": 5, "Y": -3, "M": 1, "C": c}) for c in range(channels)]
    tiles += [(first[c], {"X": -10, "Y": -7, "M": 0, "C": c}) for c in range(channels)]
    write_czi(tmp_path / "a.czi", [*tiles, (first[0], {"zoom": 2, "C": 0})], "", compression)
    expected = np.zeros((channels, 20, 35, 3), "uint8")
    expected[:, :16, :20], expected[:, 4:, 15:] = first, second
    source = holds(tmp_path / "a.czi", np.moveaxis(expected, 3, 1).reshape(-1, 20, 35), "cyx")
    assert (source.spec.grid.is_rgb, source.spec.grid.unit) == (channels == 1, None)
    assert "2 tiles" in source.notes[0]


def test_planes_that_a_czi_lacks_are_pointed_out(tmp_path):
    array = counted(3, 2, 4, 5)
    write_czi(tmp_path / "a.czi", planes(array, "TZ")[:-1])
    assert "2 of 3 time points" in holds(tmp_path / "a.czi", array[:2]).notes[0]
    write_czi(tmp_path / "b.czi", planes(array, "CZ")[1:])
    assert "1 of its 6 planes" in opened(tmp_path / "b.czi").notes[0]


def test_lif_images_tiles_and_colours(tmp_path, monkeypatch):
    monkeypatch.setattr(lif, "MAP_BYTES", 100)
    stack, tiles, photo = counted(2, 4, 3, 5, 6), counted(2, 5, 6), counted(5, 6, 3, dtype="u1")
    lengths = {"x": 5 * 2e-7, "y": 4 * 3e-7, "z": -3 * 1e-6, "t": 7}
    images = {
        "stack": (stack, "tzcyx", lengths, [(0, "Red"), (0, "Green"), (0, "Blue")]),
        "scan": (tiles, "myx", {}, [(0, "Gray")]),
        "photo": (photo, "yxc", {}, [(3, "Blue"), (2, "Green"), (1, "Red")]),
    }
    write_lif(path := tmp_path / "a.lif", images)
    assert "holds 4 images" in refusal(path)
    with liffile.LifFile(path) as file:
        grid = holds(f"{path}::stack", file.images[0].asarray().swapaxes(1, 2)).spec.grid
        picture = holds(f"{path}::3", file.images[2].asarray().transpose(2, 0, 1))
    assert (grid.spacing, grid.unit, grid.time_step) == ((1, 0.3, 0.2), "um", 7)
    assert (grid.channels[0], grid.is_rgb, picture.spec.grid.is_rgb) == ("Red channel", False, True)
    assert holds(f"{path}::scan tile 1", tiles[1], "yx").spec.grid.unit is None
    path.write_bytes(path.read_bytes()[:-9])
    assert "truncated" in refusal(f"{path}::photo")


def test_lif_images_of_the_same_name_are_both_read(tmp_path):
    arrays = dict(zip(("cell", "cell "), counted(2, 5, 6), strict=True))
    images = {name: (array, "yx", {}, [(0, "Gray")]) for name, array in arrays.items()}
    write_lif(path := tmp_path / "a.lif", images)
    for k, array in enumerate(arrays.values()):
        holds(f"{path}::{k}", array)


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("axes", ["mtcyx", "tmcyx"])
def test_each_tile_of_a_lif_has_its_own_times(tmp_path, axes, is_old):
    seconds = np.array([[0, 300, 600], [700, 710, 1500]])[..., None] + [0, 1]
    seconds = seconds.transpose([*map("mtc".index, axes[:3])])
    ticks = [130 * 10**15 + 10**7 * second for second in seconds.ravel().tolist()]
    old = '<TimeStamp HighInteger="{}" LowInteger="{}"/>'
    stamps = " ".join(old.format(*divmod(n, 2**32)) if is_old else f"{n:x}" for n in ticks)
    image = counted(*seconds.shape, 5, 6), axes, {"t": 20}, [(0, "Red"), (0, "Green")]
    write_lif(path := tmp_path / "a.lif", {"scan": image}, stamps)
    assert opened(f"{path}::0").spec.grid.time_step == 300
    assert "uneven" in opened(f"{path}::1").notes[0]


class StoppedND2(SimpleNamespace):
    """What nd2 gives for 4 planned time points at 2 positions, of which 7 frames were taken."""

    frames = counted(7, 5, 6, 3)

    def __init__(self, path):
        points = [SimpleNamespace(name=name) for name in ("left", "right")]
        time = SimpleNamespace(type="TimeLoop", count=4, parameters=SimpleNamespace(periodMs=500))
        stage = SimpleNamespace(
            type="XYPosLoop", count=2, parameters=SimpleNamespace(points=points)
        )
        attributes = nd2.structures.Attributes(16, 16, 3, 5, "unsigned", 7, widthPx=6)
        super().__init__(experiment=[time, stage], attributes=attributes, dtype="u2")
        self.components_per_channel, self.is_legacy = 3, False
        self.metadata = SimpleNamespace(channels=[])

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass

    def read_frame(self, number):
        return self.frames[number]

    def frame_metadata(self, number):
        time = SimpleNamespace(relativeTimeMs=400.0 * number)
        return SimpleNamespace(channels=[SimpleNamespace(time=time)])


def test_nd2_positions_colours_and_the_times_that_were_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(nd2, "ND2File", StoppedND2)
    (path := tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    expected = StoppedND2.frames[..., ::-1].transpose(0, 3, 1, 2)
    assert holds(f"{path}::0", expected[::2], "tcyx").notes == ()
    source = holds(f"{path}::right", expected[1::2], "tcyx")
    assert "3 of 4" in source.notes[0]
    assert (source.spec.grid.time_step, source.spec.grid.is_rgb) == (0.8, True)


def test_a_real_nd2(shared, tmp_path):
    path = shared / "data/vendor/cluster.nd2"
    grid = holds(path, nd2.imread(path).swapaxes(1, 2), "tczyx").spec.grid
    assert grid.spacing == pytest.approx((0.5, 0.167809, 0.167809))
    assert (grid.unit, grid.channels[0]) == ("um", "5-FAM/pH 9.0")
    (tmp_path / "a.nd2").write_bytes(path.read_bytes()[:300_000])
    assert "truncated" in refusal(tmp_path / "a.nd2")
    (tmp_path / "b.nd2").write_bytes(
        path.read_bytes().replace(b"ImageDataSeq|7!", b"ImageLostSeq|7!")
    )
    assert "frame 7 is missing" in refusal(tmp_path / "b.nd2")


@pytest.mark.parametrize(
    ("module", "suffix"), [("nd2", "nd2"), ("czifile", "czi"), ("liffile", "lif")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, suffix):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"a.{suffix}").write_bytes(b"voxels")
    assert 'pip install "gfflow[microscopy]"' in refusal(tmp_path / f"a.{suffix}")


PLUGIN = """
import numpy as np, xarray as xr

def read(path):
    if path.endswith("other.npy"):
        return None
    array = np.memmap(path, "u2", "r").reshape(2, 3, 4)
    steps = {d: (d, 0.5 * np.arange(n), {"units": "um"}) for d, n in zip("yx", (3, 4))}
    return {k: xr.DataArray(array[k], steps, ("y", "x")) for k in range(2)}
"""


def test_a_package_adds_a_reader(tmp_path, monkeypatch):
    (tmp_path / "toy_reader.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    values = {"toy": "toy_reader:read", "npy": "toy_reader:read", "bad": "toy_reader:absent"}
    entries = {name: EntryPoint(name, value, "gfflow.readers") for name, value in values.items()}
    monkeypatch.setattr(other_packages, "_entries", lambda: entries)
    (array := counted(2, 3, 4)).tofile(path := tmp_path / "a.TOY")
    assert "holds 2 images" in refusal(path)
    grid = holds(f"{path}::1", array[1], "yx").spec.grid
    assert (grid.spacing[1:], grid.unit) == ((0.5, 0.5), "um")
    np.save(tmp_path / "other.npy", array)
    holds(tmp_path / "other.npy", array)
    (tmp_path / "a.bad").write_text("voxels")
    assert "toy_reader:absent cannot be loaded" in refusal(tmp_path / "a.bad")


def test_bioio_reads_the_rest_if_it_is_installed(tmp_path, monkeypatch):
    (path := tmp_path / "a.vsi").write_bytes(b"II*\0 and only an overview")
    monkeypatch.setitem(sys.modules, "bioio", None)
    assert "pip install bioio" in refusal(path)
    array = counted(2, 1, 2, 3, 4, 5)

    class BioImage:
        scenes, channel_names, reader = ("first", "second"), ("DAPI", "GFP"), None
        dims = SimpleNamespace(order="TCZYX")
        physical_pixel_sizes = SimpleNamespace(Z=2.0, Y=0.5, X=0.5)

        def __init__(self, path):
            pass

        def set_scene(self, scene):
            self.dask_data = da.from_array(array[scene], (1, 1, 1, 4, 5))

    monkeypatch.setitem(sys.modules, "bioio", SimpleNamespace(BioImage=BioImage))
    errors = SimpleNamespace(UnsupportedFileFormatError=LookupError)
    monkeypatch.setitem(sys.modules, "bioio_base.exceptions", errors)
    grid = holds(f"{path}::second", array[1, 0], "czyx").spec.grid
    assert (grid.spacing, grid.unit, grid.channels) == ((2, 0.5, 0.5), "um", ("DAPI", "GFP"))
