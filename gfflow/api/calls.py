"""Calling an op or a graph: on placeholders it adds a node, and on arrays it runs."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gfflow.api.placeholders import GraphParameter, Node, Wire, each
from gfflow.errors import GraphError, nearest
from gfflow.graph.limits import json_copy
from gfflow.graph.model import NodeModel, ParamModel
from gfflow.graph.resolve import check_call
from gfflow.node import registry
from gfflow.node.op import Op
from gfflow.node.params import Doc


def call(op: Op, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """What `op(*args, **kwargs)` gives outside a composite."""
    kwargs, align = without_align(op.name, [*op.inputs, *op.params], args, kwargs)
    # A parameter that may be an image, such as a kernel, can follow the inputs without its name.
    images = [name for name, parameter in op.params.items() if parameter.doc.port == "image"]
    if len(args) == len(op.inputs) + 1 and len(images) == 1 and images[0] not in kwargs:
        args, kwargs = args[:-1], {**kwargs, images[0]: args[-1]}
    ports, params = matched(op.name, op.inputs, op.params, args, kwargs)
    ports |= {k: params.pop(k) for k, value in list(params.items()) if isinstance(value, Wire)}
    if has_data(op.name, ports):
        from gfflow.api.eager import run_op

        return run_op(op, ports, params, align)
    if fixed := [name for name in ports if not op.input_port(name)]:
        raise GraphError(
            f"{op.name}.params.{fixed[0]}: cannot take another op's result. Give it a value or a "
            "gfflow.parameter, or make both calls in a @gfflow.composite."
        )
    if op.is_hidden:
        raise GraphError(
            f"{op.name}: is hidden, so no graph can name it. Call it in a @gfflow.composite, or "
            "declare it under a name of its own, with no leading _."
        )
    slot = registry.slot_of(op)
    return add_node(op.name, {"op": slot.alias}, ports, params, (op, slot))


def without_align(
    title: str, own: Collection[str], args: Sequence[Any], kwargs: Mapping[str, Any]
) -> tuple[Mapping[str, Any], str | None]:
    """The other keywords of a call, and `align`, unless that is among the callee's `own` names."""
    if "align" in own or "align" not in kwargs:
        return kwargs, None
    if any(isinstance(item, Wire) for given in (*args, *kwargs.values()) for item in each(given)):
        raise GraphError(f'{title}: "align" belongs to a run, not to a node. Give it to Graph.run.')
    return {name: value for name, value in kwargs.items() if name != "align"}, kwargs["align"]


def matched(
    title: str,
    ports: Collection[str],
    params: Collection[str],
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A call's arguments by name: those for its ports, less any None, and the others."""
    if len(args) > len(ports):
        example = f" Parameters go by name, as in {next(iter(params))}=…." if params else ""
        raise GraphError(
            f"{title}: got {len(args)} positional arguments, but its inputs are: "
            f"{', '.join(ports) or 'none'}.{example}"
        )
    given = dict(zip(ports, args, strict=False))
    for name, value in kwargs.items():
        if name in given:
            raise GraphError(f'{title}: "{name}" is given twice. Keep one of the two.')
        if name not in ports and name not in params and "." not in name:
            hint = nearest(name, [*ports, *params])
            raise GraphError(f'{title}: has no input or parameter "{name}". {hint}')
        given[name] = value
    return (
        {name: given[name] for name in ports if given.get(name) is not None},
        {name: value for name, value in given.items() if name not in ports},
    )


def has_data(title: str, ports: Mapping[str, Any]) -> bool:
    """Whether the ports got arrays, and not placeholders."""
    items = [(name, item) for name, argument in ports.items() for item in each(argument)]
    data = [name for name, item in items if not isinstance(item, Wire)]
    if data and len(data) < len(items):
        raise GraphError(
            f"{title}.in.{data[0]}: got data, while another input is a placeholder. A graph holds "
            f'no data: use gfflow.input("{data[0]}") here, and hand the data to Graph.run.'
        )
    return bool(data)


def add_node(
    title: str,
    what: Mapping[str, Any],
    ports: Mapping[str, Any],
    params: Mapping[str, Any],
    called: Any,
) -> Wire:
    """Check a node, whose "op" or "graph" is in `what`, and give its placeholder."""
    used: list[GraphParameter] = []
    sources: dict[str, Mapping[str, str]] = {}

    def written(value: Any) -> Any:
        if isinstance(value, Doc):
            raise GraphError(
                f"{title}: gfflow.param describes a parameter where an op is declared. "
                "Use gfflow.parameter(NAME, DEFAULT) here."
            )
        if isinstance(value, list | tuple):
            return [written(item) for item in value]
        if isinstance(value, GraphParameter):
            used.append(value)
            return f"${value.name}"
        return f"${value}" if isinstance(value, str) and value.startswith("$") else value

    def reference(wire: Wire | list[Wire]) -> Any:
        if isinstance(wire, list):
            return [reference(item) for item in wire]
        name = wire._node.name or wire._node.title
        while sources.setdefault(name, wire._node.outputs) != wire._node.outputs:
            name += "′"
        return f"{name}.{wire._port}" if len(wire._node.outputs) > 1 else name

    wires = {k: each(v) if isinstance(v, list | tuple) else v for k, v in ports.items()}
    values = json_copy({name: written(value) for name, value in params.items()}, f"{title}.params")
    entry = {**what, "params": values}
    model = NodeModel.model_validate({**entry, "in": {k: reference(v) for k, v in wires.items()}})
    defaults = {parameter.name: ParamModel(default=parameter.default) for parameter in used}
    outputs = check_call(title, model, sources, defaults)
    return Wire(Node(title, outputs, entry, wires, tuple(used), _compute, called))


def _compute(wire: Wire) -> Any:
    from gfflow.api.eager import run_placeholder

    return run_placeholder(wire)
