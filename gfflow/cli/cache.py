"""`gfflow cache`."""

import json
import time
from dataclasses import asdict
from typing import Annotated

import typer

from gfflow.cli.options import CacheFlag, JsonFlag, flag
from gfflow.cli.tables import print_table
from gfflow.core.sizes import format_bytes

app = typer.Typer(help="List, prune or clear the cache.", no_args_is_help=True)


@app.command("list")
def list_entries(cache: CacheFlag = None, as_json: JsonFlag = False) -> None:
    """List the entries, least recently used first."""
    from gfflow.run.storage.cache import Cache

    store = Cache.at(cache)
    entries = store.entries()
    if as_json:
        print(json.dumps([asdict(entry) for entry in entries], indent=2))
        return
    print_table(
        (e.key, format_bytes(e.bytes), time.strftime("%F %R", time.localtime(e.used)), e.label)
        for e in entries
    )
    total = format_bytes(sum(entry.bytes for entry in entries))
    print(f"{len(entries)} entries, {total} of {format_bytes(store.cap)}, in {store.home.url}")


@app.command()
def prune(
    cache: CacheFlag = None,
    size: Annotated[str | None, flag("--cache-size", "20GB", "The size to prune to.")] = None,
) -> None:
    """Evict the least recently used entries down to the cap, and what crashed runs left."""
    from gfflow.run.storage.cache import Cache

    evicted = Cache.at(cache, size).prune() + Cache.scratch().prune()
    print(f"Removed {len(evicted)} entries, {format_bytes(sum(e.bytes for e in evicted))}.")


@app.command()
def clear(cache: CacheFlag = None) -> None:
    """Remove every entry that no run is using."""
    prune(cache, "0")
