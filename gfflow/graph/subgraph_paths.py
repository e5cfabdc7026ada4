"""Keeping the subgraphs that a checked document names by path, when it leaves its folder."""

import os
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from gfflow.graph.bundled import bundled
from gfflow.graph.json_text import read_json
from gfflow.graph.model import parse


def inlined(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`document` with the content of each file in place of its path."""

    @cache
    def content(path: Path) -> dict[str, Any]:
        return _relinked(parse(read_json(path), "", []).to_dict(), path.parent, content)

    return _relinked(document, folder, content)


def moved(document: Mapping[str, Any], folder: Path, to: Path) -> dict[str, Any]:
    """`document` as it must read in the folder `to`, to name the same files."""

    def relative(path: Path) -> str:
        try:
            text = Path(os.path.relpath(path, to.resolve())).as_posix()
        except ValueError:  # on another drive
            return path.as_posix()
        return f"./{text}" if text in bundled() else text

    return _relinked(document, folder, relative)


def _relinked(
    document: Mapping[str, Any], folder: Path, link: Callable[[Path], Any]
) -> dict[str, Any]:
    nodes, names = {}, bundled()
    for name, node in document.get("nodes", {}).items():
        graph = node.get("graph")
        if isinstance(graph, dict):
            node = {**node, "graph": _relinked(parse(graph, "", []).to_dict(), folder, link)}
        elif graph is not None and graph not in names:
            node = {**node, "graph": link((folder / graph).resolve())}
        nodes[name] = node
    return {**document, "nodes": nodes} if nodes else dict(document)
