"""The records of the formats, and all else that lists formats."""

import re
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml

import gfflow
from gfflow.io.readers.formats import BORROWED, FORMATS, by_suffix
from gfflow.io.writers import formats as writers
from gfflow.viewer.reader import get_reader

SUFFIXES = [(suffix, each) for each in (*FORMATS, BORROWED) for suffix in each.suffixes.split()]


@pytest.mark.parametrize("format", FORMATS, ids=lambda format: format.title)
def test_a_format_has_a_reader(format):
    assert callable(format.module.find)


def test_no_suffix_belongs_to_two_formats():
    assert all(by_suffix(f"scan.v2.{suffix.upper()}") is format for suffix, format in SUFFIXES)


def test_no_reader_is_imported_before_it_is_needed():
    code = "import sys, gfflow.io.readers.dispatch; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not [name for name in loaded if name.startswith("gfflow.io.readers.formats.")]


def test_napari_offers_every_format(tmp_path):
    manifest = yaml.safe_load((Path(gfflow.__file__).parent / "viewer/napari.yaml").read_bytes())
    [reader] = manifest["contributions"]["readers"]
    assert reader["accepts_directories"]
    for suffix, _ in SUFFIXES:
        (path := tmp_path / f"scan.{suffix}").write_text("no signature")
        assert any(fnmatch(path.name, pattern) for pattern in reader["filename_patterns"])
        assert get_reader(str(path))


def test_the_docs_list_every_format():
    text = (Path(__file__).parents[3] / "docs/formats.md").read_text("utf-8")
    table = "\n".join(re.findall(r"(?m)^\|.*", text.partition("## Inputs")[0]))
    titles = [title for format in FORMATS for title in format.title.split(", ")]
    assert [title for title in titles if title.split()[0] not in table] == []
    assert [s for each in writers.FORMATS for s in each.suffixes if f"`{s}`" not in table] == []
