"""Checking what a graph's names mean, and writing out its subgraphs. All errors come at once."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from gfflow.core.spec import RANKS
from gfflow.errors import GraphError, nearest
from gfflow.graph import limits
from gfflow.graph.bundled import bundled, locate
from gfflow.graph.flat import FlatGraph, FlatNode, Ref, references
from gfflow.graph.hints import op_hint
from gfflow.graph.json_text import read_json
from gfflow.graph.model import INVALID_NODE, INVALID_PARAM, GraphModel, NodeModel, ParamModel, parse
from gfflow.graph.order import sorted_nodes
from gfflow.node import registry
from gfflow.node.op import Op, OpSlot, argument_names, evaluate_rule
from gfflow.node.ports import Port

_ADAPTERS = {
    ("image", "vector"): "derivatives",
    ("image", "tensor"): "derivatives",
    ("image", "mask"): "threshold",
    ("image", "labels"): "threshold",
    ("vector", "image"): "magnitude",
}


class _Reported(Exception):
    """An error that is already among the problems, so what depends on it adds none."""


@dataclass
class _GraphScope:
    """One graph or subgraph, while it is being resolved."""

    model: GraphModel
    folder: Path
    inputs: Mapping[str, Ref | None]
    settings: Mapping[str, Any]
    prefix: str = ""
    place: str = ""
    files: tuple[Path | None, ...] = ()
    slicewise: str | None = None
    ports: dict[str, dict[str, Ref | None]] = field(default_factory=dict)


def resolve(
    model: GraphModel,
    folder: Path,
    settings: Mapping[str, Any],
    problems: list[str],
    slots: Mapping[str, OpSlot] | None = None,
) -> FlatGraph:
    """Check `model` under `settings` (values by "PARAM" or "NODE.PARAM") and flatten it.

    Paths of subgraphs start at `folder`. `problems` are those found while parsing. `slots`
    has the ops that the document names by an alias.
    """
    resolver = _Resolver(problems, slots or {})
    inputs = {name: Ref(name, None, port_type) for name, port_type in model.inputs.items()}
    scope = _GraphScope(model, folder, inputs, limits.json_copy(settings, "params"))
    outputs = resolver.graph(scope)
    if problems:
        raise GraphError(*dict.fromkeys(problems))
    found = {name: ref for name, ref in outputs.items() if ref}
    return FlatGraph(model.description, model.inputs, resolver.nodes, found)


def check_call(
    title: str,
    node: NodeModel,
    sources: Mapping[str, Mapping[str, str]],
    params: Mapping[str, ParamModel],
) -> dict[str, str]:
    """Check one node by itself, and give the type of each of its outputs.

    `sources` has the output types of each node that it reads, and `params` the graph's parameters.
    """
    resolver = _Resolver([], {})
    around: Any = {"params": params, "nodes": dict.fromkeys(sources)}
    scope = _GraphScope(GraphModel.model_construct(**around), Path(), {}, {})
    for name, port_types in sources.items():
        scope.ports[name] = {port: Ref(name, port, each) for port, each in port_types.items()}
    resolver.node(scope, "", node, title)
    if resolver.problems:
        raise GraphError(*dict.fromkeys(resolver.problems))
    return {port: ref.port_type for port, ref in scope.ports[""].items() if ref}


class _Resolver:
    def __init__(self, problems: list[str], slots: Mapping[str, OpSlot]) -> None:
        self.problems, self.slots = problems, slots
        self.nodes: dict[str, FlatNode] = {}
        self.ops = registry.ops()
        self.files: dict[Path, GraphModel] = {}
        self.locate = cache(lambda name, folder: locate(name, folder).resolve())
        self.count = 0
        self.values = 0

    def spend(self, values: Any, place: str) -> None:
        self.values += limits.count_values(values)
        if self.values > limits.MAX_VALUES:
            raise GraphError(f"{place}: {limits.TOO_MANY_VALUES}")

    def report(self, place: str, *messages: str) -> None:
        for message in messages:
            self.problems.append(f"{place}: {message}")
            if len(self.problems) >= limits.MAX_PROBLEMS:
                raise GraphError(*self.problems, "… and perhaps more.")

    def graph(self, scope: _GraphScope) -> dict[str, Ref | None]:
        self.count += max(len(scope.model.nodes), 1)
        if self.count > limits.MAX_NODES:
            raise GraphError(
                f"nodes: a graph may have at most {limits.MAX_NODES:,} nodes, with those of its "
                "subgraphs. Split it into several runs."
            )
        defaults = [param.default for param in scope.model.params.values()]
        self.spend([scope.model.inputs, defaults, scope.model.outputs], f"{scope.place}params")
        self.check_settings(scope)
        for name in self.order(scope):
            self.node(scope, name, scope.model.nodes[name], f"{scope.place}nodes.{name}")
        return {
            name: self.ref(scope, text, f"{scope.place}outputs.{name}")
            for name, text in scope.model.outputs.items()
        }

    def node(self, scope: _GraphScope, name: str, node: NodeModel, place: str) -> None:
        if node is INVALID_NODE:
            return
        self.spend(node.inputs, place)
        if scope.slicewise and node.slicewise not in (None, scope.slicewise):
            problem = f'lies in a subgraph that is slicewise along "{scope.slicewise}"'
            self.report(f"{place}.slicewise", f"{problem}. Give both the same axis.")
        if name in scope.inputs:
            self.report(place, "an input has this name too. Rename one.")
        elif (node.op is None) == (node.graph is None):
            self.report(place, 'needs either an "op" or a "graph".')
        elif node.op is None:
            self.subgraph(scope, name, node, place)
        elif node.op in self.ops:
            self.op(scope, name, node, self.ops[node.op], place)
        elif slot := self.slots.get(node.op) or registry.slot_named(node.op):
            self.op(scope, name, node, slot.op, place)
        elif "@" in node.op:
            shared = f'one of several ops named "{node.op.partition("@")[0]}"'
            remedy = "Give each function a __name__ of its own before you declare it."
            self.report(f"{place}.op", f"is {shared}, which no document can tell apart. {remedy}")
        else:
            hint = op_hint(node.op)
            if node.op in bundled():
                hint = f'That is a graph: write "graph": "{node.op}".'
            plugin = "An op of your own needs --plugin FILE.py."
            self.report(f"{place}.op", f'unknown op "{node.op}". {hint} {plugin}')

    def check_settings(self, scope: _GraphScope) -> None:
        for key in scope.settings:
            head, dot, _ = key.replace("/", ".").partition(".")
            known, what = (scope.model.nodes, "node") if dot else (scope.model.params, "parameter")
            if head not in known:
                hint = nearest(head, known) + ("" if dot else " A node's is set as NODE.PARAM.")
                place = f"{scope.place}params.{key}"
                self.report(place, f'the graph has no {what} "{head}". {hint}')

    def order(self, scope: _GraphScope) -> list[str]:
        names, cycle = sorted_nodes(scope.model, scope.inputs)
        if cycle:
            shown = " → ".join(cycle if len(cycle) < 12 else [*cycle[:10], "…"])
            message = f"is part of a cycle: {shown}. Remove one of these connections."
            self.report(f"{scope.place}nodes.{cycle[0]}", message)
        return names

    def ref(self, scope: _GraphScope, text: str, place: str) -> Ref | None:
        name, dot, port = text.partition(".")
        if name in scope.inputs:
            if not dot:
                return scope.inputs[name]
            self.report(place, f'the input "{name}" has no ports. Write just "{name}".')
        elif name not in scope.model.nodes:
            hint = nearest(name, [*scope.inputs, *scope.model.nodes])
            self.report(place, f'there is no node or input "{name}". {hint}')
        elif ports := scope.ports.get(name):
            if not dot or port in ports:
                return ports[port] if dot else next(iter(ports.values()))
            self.report(place, f'"{name}" has no output "{port}". {nearest(port, ports)}')
        return None

    def wires(
        self, scope: _GraphScope, node: NodeModel, ports: Mapping[str, Port], place: str
    ) -> dict[str, Any]:
        wires: dict[str, Any] = {}
        for name, wire in node.inputs.items():
            at = f"{place}.in.{name}"
            if name not in ports:
                self.report(at, f'there is no port "{name}". {nearest(name, ports)}')
            elif isinstance(wire, list) and not (ports[name].many and wire):
                self.report(at, "takes a reference, not this list.")
            else:
                refs = [self.typed(scope, text, ports[name], at) for text in references(wire)]
                wires[name] = refs if ports[name].many else refs[0]
        for name, port in ports.items():
            if name not in node.inputs and not port.optional:
                self.report(
                    f"{place}.in", f'the port "{name}" needs {_a(port.port_type)}. Connect one.'
                )
        return {name: wires[name] for name in ports if name in wires}

    def typed(self, scope: _GraphScope, text: str, port: Port, place: str) -> Ref | None:
        ref = self.ref(scope, text, place)
        if ref is None or port.accepts(ref.port_type):
            return ref
        name = text.partition(".")[0]
        others = scope.ports.get(name, {}).items()
        fits = [other for other, given in others if given and port.accepts(given.port_type)]
        adapter = _ADAPTERS.get((ref.port_type, port.port_type))
        remedy = f'Add a "{adapter}" node between them.' if adapter else "Connect another node."
        remedy = f'Use "{name}.{fits[0]}".' if fits else remedy
        self.report(
            place, f'needs {_a(port.port_type)}, but "{text}" gives {_a(ref.port_type)}. {remedy}'
        )
        return None

    def given(self, scope: _GraphScope, name: str, node: NodeModel, place: str) -> dict[str, Any]:
        """A node's parameters, with "$name" filled in and the caller's settings on top."""

        def fill(value: Any, at: str) -> Any:
            if isinstance(value, list):
                return [fill(item, at) for item in value]
            if not (isinstance(value, str) and value.startswith("$")):
                return value
            key, params = value[1:], scope.model.params
            if key.startswith("$"):
                return key
            if key not in params:
                self.report(at, f'the graph has no parameter "{key}". {nearest(key, params)}')
                raise _Reported
            if params[key] is INVALID_PARAM:
                raise _Reported
            return scope.settings.get(key, params[key].default)

        given: dict[str, Any] = {}
        for key, value in node.params.items():
            with suppress(_Reported):
                given[key] = fill(value, f"{place}.params.{key}")
        for key, value in scope.settings.items():
            head, dot, rest = key.replace("/", ".").partition(".")
            if dot and head == name:
                given[rest] = value
        self.spend(given, f"{place}.params")
        return given

    def op(self, scope: _GraphScope, name: str, node: NodeModel, op: Op, place: str) -> None:
        before = len(self.problems)
        ports = {key: port for key in (*op.inputs, *op.params) if (port := op.input_port(key))}
        wires = self.wires(scope, node, ports, place)
        given = self.given(scope, name, node, place)
        params = self.params(op, node, given, place)
        bare = {key for key, value in params.items() if not op.params[key].has_quantity(value)}
        try:
            for check in op.checks if len(self.problems) == before else ():
                # One that needs the image, a wired value or a length's unit waits for the planner.
                if bare >= {*argument_names(check)}:
                    evaluate_rule(check, params)
        except ValueError as error:
            self.report(f"{place}.params", str(error))

        flat = FlatNode(op, wires, params, node.cache, place, node.slicewise or scope.slicewise)
        self.nodes[scope.prefix + name] = flat
        port_types = [ref.port_type for ref in flat.refs if ref]
        declared = {port.port_type for port in op.outputs.values()}
        if "field" in declared:
            # An image plus a vector is a vector.
            port_types.sort(key=lambda port_type: port_type not in RANKS)
        if port_types or not declared & {"field", "array"}:
            scope.ports[name] = {
                key: Ref(scope.prefix + name, key, port.gives(port_types[0] if port_types else ""))
                for key, port in op.outputs.items()
            }

    def params(
        self, op: Op, node: NodeModel, given: Mapping[str, Any], place: str
    ) -> dict[str, Any]:
        for key in [key for key in given if key not in op.params]:
            hint = nearest(key, op.params)
            self.report(f"{place}.params.{key}", f'"{op.name}" has no parameter "{key}". {hint}')
        params = {}
        for key, parameter in op.params.items():
            at = f"{place}.params.{key}"
            if key in node.inputs:
                if key in given:
                    self.report(at, 'is also connected under "in". Keep one of the two.')
            elif key in given or not parameter.required:
                try:
                    params[key] = parameter.validate(given.get(key, parameter.default))
                except ValueError as error:
                    written = node.params.get(key)
                    via = isinstance(written, str) and written.startswith("$")
                    self.report(at + (f' (set by "{written}")' if via else ""), str(error))
            elif key not in node.params:
                self.report(at, f"missing. Give it a value. {parameter.doc.text}".strip())
        return params

    def subgraph(self, scope: _GraphScope, name: str, node: NodeModel, place: str) -> None:
        if len(scope.files) >= limits.MAX_DEPTH:
            raise GraphError(f"{place}.graph: subgraphs may nest at most {limits.MAX_DEPTH} deep.")
        at, inner = f"{place}.graph", f"{place}.graph: "
        problems: list[str] = []
        try:
            if isinstance(node.graph, str):
                path = self.locate(node.graph, scope.folder)
                if path in scope.files:
                    raise GraphError(f'"{node.graph}" contains itself. Remove this node.')
                if path not in self.files:
                    self.files[path] = parse(read_json(path), "", problems)
                model, folder = self.files[path], path.parent
            else:
                path, model, folder = None, parse(node.graph, "", problems), scope.folder
        except GraphError as error:
            self.report(at, *error.problems)
            return
        self.report(at, *problems)
        ports = {key: Port(port_type) for key, port_type in model.inputs.items()}
        wires = self.wires(scope, node, ports, place)
        inputs = {key: wires.get(key) for key in model.inputs}
        settings = self.given(scope, name, node, place)
        prefix, files = f"{scope.prefix}{name}/", (*scope.files, path)
        along = node.slicewise or scope.slicewise
        outputs = self.graph(
            _GraphScope(model, folder, inputs, settings, prefix, inner, files, along)
        )
        scope.ports[name] = outputs
        for ref in outputs.values():
            if node.cache and ref and ref.node in self.nodes:
                self.nodes[ref.node] = replace(self.nodes[ref.node], cache=True)


def _a(port_type: str) -> str:
    special = {"labels": "labels", "field": "an image or a field"}
    return special.get(port_type, f"an {port_type}" if port_type[0] in "ai" else f"a {port_type}")
