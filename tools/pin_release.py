"""Store what this version offers and writes, under tests/releases/VERSION.

Run `python tools/pin_release.py` once for each release, and commit the folder. The tests in
tests/releases then hold every later version to it. Its stored files are never changed. When
`interface.py` records more, run `pin_interface` again on the code of each release.
"""

import json
import shutil
import sys
from pathlib import Path
from typing import Any

import gfflow

RELEASES = Path(__file__).resolve().parent.parent / "tests" / "releases"
sys.path.insert(0, str(RELEASES.parent))

from releases import interface, stored  # noqa: E402


def _dtypes(name: str, op: dict[str, Any]) -> dict[str, Any] | None:
    """The first example that the op accepts in 2D, and the dtypes that it then gives."""
    arrays = {k: v for k, v in op["inputs"].items() if v[0] not in ("scalar", "table", "mesh")}
    for example in getattr(gfflow.ops, name).rules.examples:
        for takes_optional in (False, True):
            ports = {k: v[0] for k, v in arrays.items() if takes_optional or not v[1]}
            try:
                gives = interface.output_dtypes(name, ports, dict(example))
            except gfflow.GraphError:
                continue
            return {"ports": ports, "params": dict(example), "gives": gives}
    print(f"The dtypes of {name} are not pinned: it accepts no example in 2D.")
    return None


def pin_interface(folder: Path) -> None:
    ops = {name: op | {"dtypes": _dtypes(name, op)} for name, op in interface.ops().items()}
    parts = {
        "exports": interface.exports(),
        "ops": ops,
        "graphs": interface.graphs(),
        "commands": interface.commands(),
    }
    for title, part in parts.items():
        lines = ",\n".join(
            f"{json.dumps(name)}: {json.dumps(about)}" for name, about in part.items()
        )
        (folder / f"{title}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def pin_files(folder: Path) -> None:
    for name in ("graphs", "results"):
        (folder / name).mkdir()
    for name in interface.graphs():
        text = interface.printed("graphs", name)
        (folder / "graphs" / f"{name}.json").write_text(text, encoding="utf-8")
    graph, scan = gfflow.load(stored.GRAPH), stored.scan()
    graph.run(scan, cache=None, record=folder / "record.json")
    graph.run(scan, outputs=["labels", "level"], cache=folder / "cache")
    shutil.rmtree(folder / "cache" / "v1" / "runs", ignore_errors=True)
    (folder / "plan.json").write_text(json.dumps(graph.plan(scan, memory="1GB")), encoding="utf-8")
    for name, output in stored.FILES.items():
        graph.run(scan, outputs=output, to={output: folder / "results" / name}, cache=None)
    for name in stored.DATASETS:
        graph.run(scan, outputs=stored.IN_DATASETS, to=folder / "results" / name, cache=None)
    gfflow.train(scan, stored.scribbles()).save(folder / "model.json")


if __name__ == "__main__":
    target = RELEASES / gfflow.__version__
    if target.exists():
        sys.exit(f"{gfflow.__version__} is pinned already. Raise the version first.")
    target.mkdir()
    pin_interface(target)
    pin_files(target)
