"""The report's tables: their first rows, and for a table of objects a histogram of their sizes."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from gfflow.io.paging import as_stored, length_of, pages_of, stacked
from gfflow.io.source import Values
from gfflow.io.tabular import length_unit
from gfflow.viz.report import charts
from gfflow.viz.report.values import shown

ROWS = 20
COLUMNS = 40


@dataclass(frozen=True)
class TableView:
    name: str
    titles: list[str]
    rows: list[tuple[Any, ...]]
    length: int
    unit: str | None
    """That of its lengths, if it has any."""
    histogram: str = ""
    caption: str = ""


def count_rows(table: Any) -> int:
    return sum(map(length_of, as_stored(table)))


def table_view(name: str, values: Values) -> TableView:
    """The table of the first time point and channel."""
    whole, unit = values.stored[0], length_unit(values)
    table = next(pages_of(whole))
    unit = None if unit == "unknown" else unit
    titles = list(table)[:COLUMNS]
    rows = list(islice(zip(*(table[title] for title in titles), strict=False), ROWS))
    if "size" in table:
        table["size"] = stacked([np.array(page["size"]) for page in as_stored(whole)])
    sizes = _sizes(table, unit, len(values.spec.grid.axes))
    return TableView(name, titles, rows, count_rows(whole), unit, *sizes)


def _sizes(table: Mapping[str, Any], unit: str | None, ndim: int) -> tuple[str, str]:
    """A histogram of the column `size` and its caption, if the rows are labelled objects."""
    sizes = np.asarray(table.get("size", ()))
    if "label" not in table or sizes.dtype.kind not in "iuf" or sizes.ndim != 1:
        return "", ""
    sizes = sizes[np.isfinite(sizes)].astype("float64")
    if not sizes.size:
        return "", ""
    title = "volume" if ndim == 3 else "area"
    if unit == "pixel":
        title += " in voxels" if ndim == 3 else " in pixels"
    elif unit:
        title += f" in {unit}{'³' if ndim == 3 else '²'}"
    least, median, most = map(shown, np.percentile(sizes, (0, 50, 100)))
    objects = f"{len(sizes):,} object{'s' * (len(sizes) > 1)}"
    caption = f"{objects}, of sizes from {least} to {most}. The median is {median}."
    return charts.size_histogram(sizes, title), caption
