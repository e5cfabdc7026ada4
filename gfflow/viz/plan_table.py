"""A plan as a table, for the command line and for Jupyter."""

from collections.abc import Mapping
from html import escape
from typing import Any

from gfflow.core.sizes import format_bytes


class ShownPlan(dict[str, Any]):
    """The dict of `Graph.plan`. Jupyter shows it as a table."""

    def _repr_html_(self) -> str:
        head, *body = rows_of(self)
        lines = "".join(_row("td", row) for row in body)
        totals = "<br>".join(map(escape, totals_of(self)))
        return (
            f"<table><thead>{_row('th', head)}</thead><tbody>{lines}</tbody></table><p>{totals}</p>"
        )


def _row(tag: str, cells: tuple[str, ...]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def rows_of(plan: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """The headings, and a row for each stage that passes over an image."""
    rows = [tuple("stage kind block halo tasks reads writes nodes".split())]
    stages = [stage for stage in plan["stages"] if stage["kind"] != "formula"]
    for number, stage in enumerate(stages, 1):
        parts = stage.get("one_pass", [stage])
        first: dict[str, Any] = next((part for part in parts if "block" in part), {})
        kind = stage["kind"]
        if kind == "iteration":
            kind = f"{stage['passes'] or '?'} passes of {stage['steps_per_pass']} steps"
        block, halo = ("×".join(map(str, first.get(name, ()))) for name in ("block", "halo"))
        read, written = format_bytes(stage["bytes_read"]), format_bytes(stage["bytes_written"])
        tasks = f"{stage['tasks']:,}"
        rows.append((str(number), kind, block, halo, tasks, read, written, stage["label"]))
    return rows


def totals_of(plan: Mapping[str, Any]) -> list[str]:
    memory = f"{format_bytes(plan['peak_memory'])} of {format_bytes(plan['memory'])}"
    moved = format_bytes(plan["bytes_read"] + plan["bytes_written"])
    lines = [
        f"{plan['tasks']:,} tasks on {plan['threads']} threads, moving {moved}",
        f"peak memory {memory}; disk {format_bytes(plan['disk'])}, beside the output files",
    ]
    for held in plan["held"]:
        size = f"about {format_bytes(n)}" if (n := held["bytes"]) else "of a size not yet known"
        lines.append(f"{held['node']} holds {held['what']} in memory, {size}")
    return lines
