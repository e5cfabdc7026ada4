"""Every op by its name, with those of plugins and your own: `gfflow.ops.gaussian(image, sigma=2)`.

On arrays an op runs at once. On `gfflow.input()`, or on what another op made of it, it adds a node
to the graph that `gfflow.build` returns.
"""

# Every public name here would hide an op.
from typing import Any as _Any

from gfflow.graph.hints import op_hint as _op_hint
from gfflow.node import registry as _registry


def __getattr__(name: str) -> _Any:
    if name == "__all__":
        return __dir__()
    if name.startswith("_"):
        raise AttributeError(name)
    known = _registry.ops()
    if name not in known:
        # With `name` set, Python does not add a second suggestion of its own.
        raise AttributeError(f'Unknown op "{name}". {_op_hint(name)}', name=None)
    return known[name]


def __dir__() -> list[str]:
    return sorted(_registry.ops())
