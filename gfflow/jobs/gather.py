"""One table from the tables of all inputs of a batch.

Each input's table is a CSV file first: the user's own, or else one that is kept beside the
receipts. So a later batch also has the rows of the inputs that it skips. Cells are copied as text,
which changes no number and no name.
"""

import codecs
import csv
import io
import os
import re
import tempfile
import uuid
from collections import UserString
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

from gfflow.core.digest import digest
from gfflow.errors import InputError, nearest
from gfflow.graph.flat import FlatGraph
from gfflow.io.files.folder import Folder
from gfflow.io.writers.formats.table import write_rows
from gfflow.io.writing import Destination, outputs_for
from gfflow.jobs import side_files
from gfflow.jobs.patterns import fill

RECEIPTS = ".gfflow-batch"
UPLOAD_PART = 2**24
"""Bytes that go to object storage at a time."""
INPUT = "input"
"""The first column."""


@dataclass(frozen=True)
class Gathering:
    """One `--gather`: the output `name` of all inputs goes to `path`."""

    name: str
    path: str
    pattern: str | None = None
    """That of the `-o` which writes each input's table as CSV, if there is one."""

    @classmethod
    def of(
        cls, name: str | None, path: str, graph: FlatGraph, destinations: Sequence[Destination]
    ) -> "Gathering":
        """Without a `name`, it is for the graph's only table."""
        tables = graph.outputs_of("table")
        if name is None and len(tables) != 1:
            raise InputError(
                f"--gather: write TABLE={path}, with the name of a table. "
                f"{nearest('', tables) if tables else 'This graph gives none.'}"
            )
        name = name or tables[0]
        if name not in graph.outputs:
            hint = nearest(name, tables)
            raise InputError(f'--gather: the graph has no output "{name}". {hint}')
        if (port_type := graph.outputs[name].port_type) not in ("table", "scalar"):
            hint = nearest("", tables) if tables else 'Add a "measure" node.'
            raise InputError(f'--gather: "{name}" is of type {port_type}, not a table. {hint}')
        if not path.lower().endswith(".csv") or re.search(r"\{\w+\}", path):
            raise InputError(f"{path}: --gather writes one CSV file. Give a name such as all.csv.")
        files = [each for each in destinations if each.path.lower().endswith(".csv")]
        patterns = [each.path for each in files if outputs_for(each, [*graph.outputs]) == [name]]
        return cls(name, path, next(iter(patterns), None))

    @property
    def _folder(self) -> Folder:
        folder, name = side_files.split_path(self.path)
        return folder / RECEIPTS / f"{digest(name)}.gathered"

    def part(self, item: str) -> Destination:
        """Where the table of one input is."""
        if self.pattern:
            return Destination(fill(self.pattern, item), self.name)
        return Destination((self._folder / f"{digest(str(item), self.name)}.csv").url, self.name)

    def check(self, overwrite: bool) -> None:
        """Refuse a place that cannot take the file. One that a batch gathered may be replaced."""
        side_files.make_folder(self.path)
        is_ours = self._folder.read("written") is not None
        side_files.check_file(self.path, "--gather", overwrite or is_ours)

    def write(self, items: Sequence[str]) -> dict[str, str]:
        """Join the tables of `items`. Gives the reason for each that had to be left out."""
        files = {item: self.part(item).path for item in items}
        titles: dict[str, None] = {}
        problems = {}
        for item, path in files.items():
            try:
                rows = _rows(path)
                own = next(rows)
                for _ in rows:  # to find any fault before something is written
                    pass
                titles |= dict.fromkeys(own)
            except (InputError, OSError) as error:
                problems[item] = str(error)
        if usable := {item: path for item, path in files.items() if item not in problems}:
            _write_whole(self.path, _joined(usable, list(titles)))
            self._folder.write("written", b"")
        return problems


def _joined(files: Mapping[str, str], titles: list[str]) -> Iterator[list[Any]]:
    yield [INPUT, *(f"{title} (result)" if title == INPUT else title for title in titles)]
    for item, path in files.items():
        rows = _rows(path)
        own = {title: column for column, title in enumerate(next(rows))}
        columns = [own.get(title, -1) for title in titles]
        for row in rows:
            yield [item, *(_as_written(row[k]) if k >= 0 else "" for k in columns)]


def _as_written(cell: str) -> str | UserString:
    """A number must not get the apostrophe of text that starts with a sign, so it is no `str`."""
    if cell.lstrip()[:1] in ("+", "-"):
        with suppress(ValueError):
            float(cell)
            return UserString(cell)
    return cell


def _opened(path: str) -> BinaryIO:
    """A file on disk is not read at once, as it may be larger than memory."""
    folder, name = side_files.split_path(path)
    if folder.is_local and (folder / name).is_file():
        return open((folder / name).url, "rb")
    return io.BytesIO(folder.read(name) or b"")


def _rows(path: str) -> Iterator[list[str]]:
    """The titles of a CSV file, then its rows. A spreadsheet may have saved it since."""

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{path}: {cause}. Save it as CSV with commas, in UTF-8, or delete it so that it is "
            "written again."
        )

    file = _opened(path)
    start = file.read(2)
    file.seek(0)
    is_wide = start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", newline="")
    reader = csv.reader(text, strict=True)
    try:
        titles = [title.strip() for title in next(filter(None, reader), [])]
        if len(titles) == 1 and (mark := re.search(r"[;\t|]", titles[0])):
            raise refusal(f"has {mark[0]!r} between its cells")
        is_text = "\0" not in "".join(titles)
        if not (start and all(titles) and is_text) or len({*titles}) < len(titles):
            raise refusal("does not start with a title for each column")
        yield titles
        for row in filter(None, reader):
            if len(row) == 1 < len(titles) and row[0].isspace():
                continue
            if len(row) != len(titles):
                raise refusal(f"line {reader.line_num} has {len(row)} cells, not {len(titles)}")
            yield row
    except UnicodeError:
        raise refusal("is not in UTF-8") from None
    except csv.Error as error:
        raise refusal(f"line {reader.line_num} cannot be read ({error})") from None
    finally:
        text.close()


def _write_whole(path: str, rows: Iterable[Iterable[Any]]) -> None:
    """Write a file that may be larger than memory, and that others see whole or not at all."""
    place = Folder.at(path)
    folder = os.path.dirname(place.url) if place.is_local else tempfile.gettempdir()
    draft = os.path.join(folder, f".gfflow-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            write_rows(file, rows)
        if place.is_local:
            os.replace(draft, place.url)
        else:
            place.remote.upload(draft, UPLOAD_PART)
    finally:
        with suppress(FileNotFoundError):
            os.remove(draft)
