"""Tables and scalars as JSON."""

import json
import math
from typing import Any, TextIO

from gfflow.io.paging import PAGE_ROWS
from gfflow.io.tabular import Parts, plain, scalars_of
from gfflow.io.writers.job import WriteJob

FORMAT = 1


def _finite(item: Any) -> Any:
    """JSON has no NaN or infinity, so those are text, as in the record."""
    if isinstance(item, list):
        return [_finite(part) for part in item]
    return str(item) if isinstance(item, float) and not math.isfinite(item) else item


def _text(content: Any) -> str:
    return json.dumps(content, ensure_ascii=False)


def write(job: WriteJob) -> None:
    [name], values = job.results, job.values
    with open(job.path, "w", encoding="utf-8") as file:
        file.write(f'{{"gfflow_values": {FORMAT}, {_text(name)}: ')
        if values.spec.port_type == "scalar":
            file.write(_text(_finite(scalars_of(values).tolist())))
        else:
            _write_columns(file, Parts(values))
        file.write("}\n")


def _write_columns(file: TextIO, parts: Parts) -> None:
    """The file holds one column after the other, so a long table is read once for each."""
    is_short = all(form.shape[0] <= PAGE_ROWS for form in parts.forms.values())
    pages = list(parts) if is_short else parts
    file.write("{")
    for position, name in enumerate(parts.forms):
        file.write(f"{', ' * bool(position)}{_text(name)}: [")
        for number, page in enumerate(pages):
            file.write(", " * bool(number) + _text(_finite(plain(page[name]).tolist()))[1:-1])
        file.write("]")
    file.write("}")
