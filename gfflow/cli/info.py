"""`gfflow info`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

from gfflow.cli.options import JsonFlag, Reading, argument, grouped, switch
from gfflow.cli.tables import print_table
from gfflow.core.sizes import format_bytes
from gfflow.errors import InputError

if TYPE_CHECKING:
    from gfflow.io.source import Source

_SLAB_VOXELS = 4_000_000


@grouped
def info(
    given: Annotated[str, argument("INPUT", "A file, folder, glob, URL or sample:NAME.")],
    as_json: JsonFlag = False,
    stats: Annotated[
        bool, switch("--stats", "Read all voxels, for their minimum, maximum and mean.")
    ] = False,
    *,
    reading: Reading,
) -> None:
    """Describe an image as gfflow reads it. `gfflow info sample:` lists the samples."""
    from gfflow.io.opening import open_source
    from gfflow.io.readers.errors import SeveralImages, listing
    from gfflow.io.readers.samples import samples

    if given == "sample:":
        if as_json:
            print(json.dumps({"samples": samples()}, indent=2))
        else:
            print_table(samples().items())
        return
    try:
        source = open_source(given, reading.options())
    except SeveralImages as error:
        if as_json:
            print(json.dumps({"images": error.choices}, indent=2))
        problem = str(error).partition("\n")[0]
        raise InputError("\n".join([problem, *listing(error.choices)])) from None
    facts = _facts(source) | (_statistics(source) if stats else {})
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    print_table(_rows(facts))
    for note in source.notes:
        print(f"note: {note}")


def _facts(source: "Source") -> dict[str, Any]:
    from gfflow.core.grid import SPACE
    from gfflow.io.xarray.coordinates import COMPONENTS

    spec, grid = source.spec, source.spec.grid
    spatial = [k for k, dim in enumerate(SPACE) if dim in grid.dims]
    time = {"step": grid.time_step, "origin": grid.time_origin, "units": grid.time_unit}
    return {
        "format": getattr(source, "format", None),
        "kind": spec.port_type,
        "dims": [*COMPONENTS[: len(spec.components)], *grid.dims],
        "shape": list(spec.shape),
        "dtype": spec.dtype.name,
        "bytes": spec.nbytes,
        "spacing": {SPACE[k]: grid.spacing[k] for k in spatial},
        "units": grid.unit,
        "origin": {SPACE[k]: grid.origin[k] + 0.0 for k in spatial},
        "direction": grid.direction and {SPACE[k]: grid.direction[k] for k in spatial},
        "position": grid.direction and (grid.affine[:3, 3] + 0.0).tolist(),
        "time": time if "t" in grid.dims else None,
        "channels": grid.channels,
        "stored_axes": getattr(source, "letters", None),
        "chunks": source.chunks,
        "sequential": source.sequential,
        "details": dict(getattr(source, "details", {})),
        "notes": list(source.notes),
    }


def _statistics(source: "Source") -> dict[str, Any]:
    import numpy as np

    from gfflow.core import boxes
    from gfflow.io.pieces import pieces

    lows, highs, total, count, others = [], [], 0.0, 0, 0
    for region in pieces(boxes.whole(source.spec.grid.shape), source.chunks, _SLAB_VOXELS):
        block = source.read(region)
        values = block[np.isfinite(block)] if block.dtype.kind == "f" else block
        others += block.size - values.size
        if values.size:
            lows.append(values.min().item() + 0)
            highs.append(values.max().item() + 0)
            total, count = total + float(values.sum(dtype="float64")), count + values.size
    return {
        "min": min(lows, default=None),
        "max": max(highs, default=None),
        "mean": total / count if count else None,
        "not_finite": others,
    }


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    def by_axis(values: dict[str, float], unit: str | None = None) -> str:
        return f"{', '.join(f'{dim} {value:.6g}' for dim, value in values.items())} {unit or ''}"

    def vector(values: list[float]) -> str:
        return f"({', '.join(f'{round(value, 4) + 0.0:g}' for value in values)})"

    sizes = zip(facts["dims"], facts["shape"], strict=True)
    rows = [
        ("format", facts["format"]),
        ("kind", facts["kind"]),
        ("shape", ", ".join(f"{dim} {length}" for dim, length in sizes)),
        ("stored as", facts["stored_axes"] + ", in one stream" * facts["sequential"]),
        ("dtype", f"{facts['dtype']}, {format_bytes(facts['bytes'])}"),
        ("spacing", by_axis(facts["spacing"], facts["units"] or "(no unit)")),
    ]
    if facts["direction"]:
        turned = ", ".join(f"{dim} {vector(v)}" for dim, v in facts["direction"].items())
        rows += [("direction", f"{turned} in LPS"), ("first voxel", vector(facts["position"]))]
    elif any(facts["origin"].values()):
        rows.append(("origin", by_axis(facts["origin"], facts["units"])))
    if time := facts["time"]:
        rows.append(("time step", f"{time['step']:.6g} {time['units'] or '(no unit)'}"))
    if facts["channels"]:
        rows.append(("channels", ", ".join(facts["channels"])))
    if facts["chunks"]:
        rows.append(("chunks", " × ".join(map(str, facts["chunks"]))))
    rows += facts["details"].items()
    if facts.get("mean") is not None:
        rows += [(name, f"{facts[name]:.8g}") for name in ("min", "max", "mean")]
    if facts.get("not_finite"):
        rows.append(("not finite", f"{facts['not_finite']} values"))
    return rows
