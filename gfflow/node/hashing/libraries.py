"""Installed libraries. Their code counts by its name and their version, and is not taken apart."""

import hashlib
import platform
import re
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from typing import Any

import numpy as np

ALWAYS = ("gfflow", "numba", "numpy", "scipy")
"""Every key covers the versions of these."""
_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib"))
_PACKAGES = re.compile(r"[/\\](site|dist)-packages[/\\]")


def package_of(module: Any) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


def is_installed(path: str) -> bool:
    """Whether a file is a part of Python or of a package."""
    return path.startswith(_FOLDERS) or bool(_PACKAGES.search(path))


def is_library(module: Any) -> bool:
    """Whether a module is installed and has a version, so that no edit of it is expected."""
    top = package_of(module)
    if top in ("", "__main__", "gfflow_nodes"):
        return False
    if top in ALWAYS:
        return True
    if (loaded := sys.modules.get(top)) is None:  # code that was run under a name of its own
        return False
    paths = [vars(loaded).get("__file__"), *vars(loaded).get("__path__", ())]
    if not (paths := [path for path in paths if path]):
        return top in sys.stdlib_module_names
    if not all(map(is_installed, paths)):
        return False
    return top in sys.stdlib_module_names or bool(_distributions(top))


def name_of(item: Any) -> tuple[str, str] | None:
    """The module and the name under which a function or a class can be imported, if any."""
    name = getattr(item, "__qualname__", None) or getattr(item, "__name__", None)
    modules = [getattr(item, "__module__", None)]
    if isinstance(item, np.ufunc):  # most do not know their module
        modules = ["numpy", "scipy.special._ufuncs", *modules]
    for module in modules:
        if isinstance(module, str) and isinstance(name, str):
            found: Any = sys.modules.get(module)
            for part in name.split("."):
                found = getattr(found, part, None)
            if found is item:
                return module, name
    return None


def versions(packages: Iterable[str]) -> dict[str, str]:
    """The versions of Python, of `ALWAYS`, of `packages`, and of what those require."""
    found = {"python": platform.python_version()}
    for top in sorted({*ALWAYS, *packages} - sys.stdlib_module_names - {""}):
        # An upgrade takes effect in the next process, so the loaded module's own word counts too.
        with suppress(Exception):  # a library may be installed on the workers alone
            module = import_module(top)
            # Other libraries may warn when they are asked, and gfflow loads its version lazily.
            version = module.__version__ if top in ALWAYS else vars(module).get("__version__", "")
            found[top] = str(version)
        if top == "gfflow" or top not in ALWAYS:  # what gfflow requires also reads the inputs
            found[top] = f"{found.get(top, '')} {_installed(top)}"
    return found


@cache
def _distributions(top: str) -> tuple[metadata.Distribution, ...]:
    with suppress(metadata.PackageNotFoundError):
        return (metadata.distribution(top),)
    found = []
    for distribution in metadata.distributions():  # much quicker than `packages_distributions`
        listed = "\n" + (distribution.read_text("RECORD") or "")
        declared = (distribution.read_text("top_level.txt") or "").split()
        if f"\n{top}/" in listed or f"\n{top}." in listed or top in declared:
            found.append(distribution)
    return tuple(found)


@cache
def _installed(top: str) -> str:
    """The versions of the distributions behind a package, and of all that they require."""
    found: dict[str, str] = {}
    pending = list(_distributions(top))
    asked = set(ALWAYS)
    while pending:
        distribution = pending.pop()
        about = _fields(distribution)
        found["".join(about["Name"])] = "".join(about["Version"]) + _build(distribution, top)
        for requirement in about["Requires-Dist"]:
            name = re.split(r"[^\w.-]", requirement)[0].lower()
            if name not in asked and not re.search(r"\bextra\s*==", requirement):
                asked.add(name)
                with suppress(metadata.PackageNotFoundError):
                    pending.append(metadata.distribution(name))
    return repr(sorted(found.items()))


def _fields(distribution: metadata.Distribution) -> dict[str, list[str]]:
    """Three fields of its metadata. Parsing them all, for all that gfflow requires, is slow."""
    text = distribution.read_text("METADATA") or distribution.read_text("PKG-INFO") or ""
    header = text.partition("\n\n")[0]
    names = "Name", "Version", "Requires-Dist"
    return {name: re.findall(f"^{name}: *(.*)", header, re.MULTILINE) for name in names}


def _build(distribution: metadata.Distribution, top: str) -> str:
    """What was installed from a folder or a repository can change and keep its version."""
    if distribution.read_text("direct_url.json") is None:
        return ""
    lines = (distribution.read_text("RECORD") or "").splitlines()
    files = sorted(line for line in lines if line.startswith(top) and ".pyc," not in line)
    return "+" + hashlib.sha256(repr(files).encode()).hexdigest()[:12]
