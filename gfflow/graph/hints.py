"""What to try, for a name that no op has."""

from gfflow.errors import closest
from gfflow.graph.bundled import bundled
from gfflow.graph.other_names import OTHER_NAMES, STEPS
from gfflow.node import registry


def steps_for(name: str) -> str | None:
    """What to do for a function of another library that is not one op here."""
    return next((text for names, text in STEPS.items() if name in names.split()), None)


def op_hint(name: str) -> str:
    """A sentence that points to the op or graph that may be meant, or to the list of all."""
    if name in bundled():
        return f'That is a graph: see `gfflow graphs {name}`, or gfflow.load("{name}").'
    ours = {other: op for op, others in OTHER_NAMES.items() for other in others.split()}
    if name in ours:
        return f'Did you mean "{ours[name]}"?'
    if steps := steps_for(name):
        return steps
    # Not the nearest of the other names, as many that look alike mean something else.
    if close := closest(name, registry.ops()):
        return f'Did you mean "{close}"?'
    return "`gfflow nodes` lists the ops."
