"""Clean up and segment images through their gradient field, at any size.

`__init__.pyi` lists the exports. They load on first use, which keeps `import gfflow` and the
command line quick.
"""

from typing import Any

import lazy_loader

from gfflow import _moved
from gfflow.node import dispatch

_export, _, _names = lazy_loader.attach_stub(__name__, __file__)
# `from gfflow import *` leaves Python's own `input` and `open` alone.
__all__ = sorted({*_names} - {"input", "open", "testing", "__version__"})
__getattr__ = _moved.with_old_names(__name__, _export)


def __dir__() -> list[str]:
    return sorted(_names)


def _call_op(*arguments: Any) -> Any:
    from gfflow.api.calls import call

    return call(*arguments)


dispatch.register(_call_op)
_moved.install()
