"""A record's values, sorted into numbers and the curves behind them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gfflow.viz.report.charts import chart

MAX_CURVES = 24


def leaves(values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each number or table by itself. One of a list, as by channel, is named "NAME[1]"."""
    for name, value in values.items():
        if isinstance(value, list):
            yield from leaves({f"{name}[{index}]": item for index, item in enumerate(value)})
        else:
            yield name, value


def numbers(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in leaves(values) if not isinstance(value, dict)}


def curves(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A caption and a chart for each column of each table, against its first column.

    Where a node notes a number under the name of that first column, the chart marks it.
    """
    found: list[tuple[str, str]] = []
    chosen = numbers(values)
    for name, table in leaves(values):
        columns = _numeric(table) if isinstance(table, dict) else {}
        if len(columns) < 2:
            continue
        (x_title, x), *others = columns.items()
        node, _, key = name.rpartition(".")
        index = "".join(key.partition("[")[1:])
        marks = (chosen.get(f"{node}.{title}{index}") for title in (x_title, f"{x_title}s"))
        mark = next((each for each in marks if isinstance(each, int | float)), None)
        caption = name if mark is None else f"{name}: chose {x_title} = {shown(mark)}"
        for y_title, y in others[: MAX_CURVES - len(found)]:
            found.append((caption, chart([(x, y)], x_title, y_title, mark)))
    return found


def _numeric(table: Mapping[str, Any]) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for title, column in table.items():
        try:
            array = np.asarray(column, "float64")
        except (TypeError, ValueError):  # words
            continue
        if array.ndim == 1 and all(len(array) == len(other) for other in columns.values()):
            columns[str(title)] = array
    return columns


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)[:200]
