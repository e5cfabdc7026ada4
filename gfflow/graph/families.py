"""The ops in families, and searching among them."""

import inspect
import re
import sys
from collections.abc import Iterable
from typing import NamedTuple

from gfflow.graph.other_names import OTHER_NAMES, STEPS
from gfflow.node.op import Op
from gfflow.node.registry import is_standard


class Family(NamedTuple):
    """The standard ops of one folder, or the ops of one plugin."""

    name: str
    summary: str
    ops: list[Op]


def _package(op: Op) -> str:
    return ".".join(op.__module__.split(".")[: 2 if is_standard(op) else 1])


def family_name(op: Op) -> str:
    return _package(op).rpartition(".")[2].removeprefix("gfflow_plugin_")


def families(ops: Iterable[Op]) -> list[Family]:
    """`ops` by family and then by name. Those of plugins come last."""
    found: dict[str, Family] = {}
    for op in sorted(ops, key=lambda op: (not is_standard(op), _package(op), op.name)):
        module = sys.modules.get(_package(op))
        summary = ((module and inspect.getdoc(module)) or "").partition("\n")[0]
        found.setdefault(_package(op), Family(family_name(op), summary, [])).ops.append(op)
    return list(found.values())


def other_names(op: Op) -> list[str]:
    """What other libraries call an op, or a job of which it is a step."""
    jobs = [names for names, steps in STEPS.items() if f'"{op.name}"' in steps]
    return " ".join([OTHER_NAMES.get(op.name, ""), *jobs]).split()


def _plain(text: str) -> str:
    """Without case, punctuation and spelling, so that "Top-hat" finds "white_tophat"."""
    return re.sub(r"[\W_]", "", text.lower()).replace("gray", "grey").replace("is", "iz")


def search(ops: Iterable[Op], text: str) -> list[Op]:
    """The ops that have every word of `text` in a name, their summary or their family's name.

    If there are none, those that have them anywhere in their description.
    """
    words = [_plain(word.strip(".").rpartition(".")[2]) for word in text.split()]
    ops = list(ops)

    def has_all(texts: list[str]) -> bool:
        terms = [_plain(term) for each in texts for term in each.split()]
        return all(any(word in term for term in terms) for word in words)

    found = [op for op in ops if has_all([op.name, op.summary, family_name(op), *other_names(op)])]
    return found or [
        op for op in ops if has_all([op.doc, *op.params, *(p.doc.text for p in op.params.values())])
    ]
