"""Tables and scalars as JSON."""

import json
import math
from typing import Any

from gfflow.io.tabular import parts_of, scalars_of
from gfflow.io.writers.job import Job

FORMAT = 1


def _finite(item: Any) -> Any:
    """JSON has no NaN or infinity, so those are text, as in the record."""
    if isinstance(item, list):
        return [_finite(part) for part in item]
    return str(item) if isinstance(item, float) and not math.isfinite(item) else item


def write(job: Job) -> None:
    [name], values = job.results, job.values
    if values.spec.port_type == "scalar":
        content = _finite(scalars_of(values).tolist())
    else:
        content = {key: _finite(column.tolist()) for key, column in parts_of(values).items()}
    with open(job.path, "w", encoding="utf-8") as file:
        json.dump({"gfflow_values": FORMAT, name: content}, file, ensure_ascii=False)
        file.write("\n")
