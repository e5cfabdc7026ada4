"""`gfflow.build`."""

from collections.abc import Mapping

from gfflow.api.document import document_of
from gfflow.api.graph import Graph
from gfflow.api.placeholders import Wire
from gfflow.errors import GraphError


def build(
    outputs: Mapping[str, Wire] | None = None,
    /,
    *,
    description: str = "",
    **named: Wire,
) -> Graph:
    """The graph that gives these outputs, as in `build(edges=lines.mask)`, or a dict of them.

    It has the nodes, inputs and parameters that the outputs need, in the order in which they were
    made. A node is named after its op ("gaussian", "gaussian_2") unless `.named("…")` names it.
    """
    if not isinstance(outputs, Mapping | None):
        raise GraphError("build: outputs go by name, as in gfflow.build(result=…).")
    return Graph(document_of({**(outputs or {}), **named}, description))
