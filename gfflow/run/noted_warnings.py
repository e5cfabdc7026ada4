"""Showing the warnings that ops have noted."""

from collections.abc import Iterable, Mapping
from typing import Any

from gfflow.plan.steps import Value
from gfflow.run.progress import Progress


def pass_on(warnings: Iterable[Value], stores: Mapping[str, Any], progress: Progress) -> None:
    """Show each text once, with the time points and channels that have it."""
    for value in warnings:
        places: dict[str, list[str]] = {}
        for index, text in zip(value.grid.batch_indices(), stores[value.key].items(), strict=True):
            if text:
                place = ", ".join(f"{dim}={at}" for dim, at in index.items())
                places.setdefault(text, []).append(place)
        for text, found in places.items():
            more = f" and {len(found) - 3} more" * (len(found) > 3)
            where = f" (at {'; '.join(found[:3])}{more})" * any(found)
            progress.notify(f"Warning{where}: {text}")
