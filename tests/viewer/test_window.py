"""The cases of in_napari.py, in real napari on a virtual screen.

They have a process of their own, since Qt and napari change the one that they are loaded in.
"""

import os
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
needs_napari = pytest.mark.skipif(not find_spec("napari"), reason="napari is not installed")


@pytest.fixture
def screen():
    if not shutil.which("Xvfb"):
        pytest.skip("no Xvfb")
    command = "Xvfb -displayfd 1 -nolisten tcp -screen 0 1280x900x24".split()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


@needs_napari
def test_the_plugin_in_napari(screen, tmp_path):
    own = {"DISPLAY": screen, "QT_QPA_PLATFORM": "xcb", "NAPARI_CONFIG": ""}
    own |= {"XDG_CONFIG_HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    cases = Path(__file__).with_name("in_napari.py")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", cases]
    done = subprocess.run(
        command, env=os.environ | own, cwd=ROOT, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]


def test_the_wheel_has_the_manifest_and_leaves_qt_to_the_user(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    [path] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(path) as wheel:
        texts = {Path(n).name: wheel.read(n).decode() for n in wheel.namelist() if "-info/" in n}
        assert "gfflow/viewer/napari.yaml" in wheel.namelist()
    assert "[napari.manifest]\ngfflow = gfflow.viewer:napari.yaml" in texts["entry_points.txt"]
    needs = [line for line in texts["METADATA"].splitlines() if line.startswith("Requires-Dist")]
    assert all("extra == 'test'" in line for line in needs if "pyside" in line.lower())


@needs_napari
@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")
def test_view_explains_that_it_needs_a_screen(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    code, _, error = cli("view", "sample:ct")
    assert code == 2 and "needs a screen" in error


def test_view_names_what_is_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    assert "gfflow[napari]" in cli("view", "sample:ct")[2]
    assert "no such file" in cli("view", "absent.tif")[2]
    assert 'Did you mean "segment"' in cli("view", "sample:ct", "segmnt")[2]


@needs_napari
def test_view_explains_that_it_needs_qt(cli, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setitem(sys.modules, "qtpy.QtWidgets", None)
    code, _, error = cli("view", "sample:ct")
    assert code == 2 and "needs Qt" in error and "PySide6" in error
