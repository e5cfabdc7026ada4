"""The shape of a graph document. What its names mean is checked in `resolve`."""

from collections.abc import Mapping
from difflib import get_close_matches
from functools import reduce
from operator import getitem
from typing import Annotated, Any, Literal, get_args

import pydantic

from gfflow.errors import GraphError, nearest
from gfflow.graph.limits import MAX_PROBLEMS, json_copy

FORMAT = 1
NAME = r"^[^\W\d][\w-]*$"

Name = Annotated[str, pydantic.StringConstraints(pattern=NAME, max_length=100)]
InputType = Literal["image", "mask", "labels", "vector", "tensor"]
SliceAxis = Literal["z", "y", "x"]


_EXAMPLES = {
    "inputs": '{"image": "image"}',
    "params": '{"sigma": {"default": 1}}',
    "params.*": '{"default": 1}',
    "nodes": '{"NAME": {"op": …}}',
    "nodes.*": '{"op": "gaussian", "in": {"image": "NODE"}}',
    "nodes.*.in": '{"image": "NODE"}',
    "nodes.*.params": '{"sigma": 1}',
    "outputs": '{"result": "NODE"}',
}


class _Model(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, strict=True)


class ParamModel(_Model):
    """A parameter of a graph, which its nodes use as "$name"."""

    default: Any
    description: str = ""


class NodeModel(_Model):
    """An op or a subgraph, and what it is wired to."""

    op: str | None = None
    graph: str | dict[str, Any] | None = None
    description: str = ""
    inputs: dict[str, str | list[str]] = pydantic.Field(default={}, alias="in")
    params: dict[str, Any] = {}
    cache: bool = False
    slicewise: SliceAxis | None = None


class GraphModel(_Model):
    """A whole document."""

    schema_url: str | None = pydantic.Field(default=None, alias="$schema")
    gfflow: Annotated[int, pydantic.Strict(False)]
    description: str = ""
    inputs: dict[Name, InputType] = {}
    params: dict[Name, ParamModel] = {}
    nodes: dict[Name, NodeModel] = {}
    outputs: Annotated[dict[Name, str], pydantic.Field(min_length=1)]

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_defaults=True)


# What stands for a node or parameter whose error is reported, so that it causes no others.
INVALID_NODE, INVALID_PARAM = NodeModel(), ParamModel(default=None)


def parse(data: Any, place: str, problems: list[str]) -> GraphModel:
    """The model of `data`. `place` prefixes messages.

    Errors are added to `problems` and passed over, so that checking can go on. One that leaves the
    graph's names in doubt raises, with all problems so far.
    """
    if not isinstance(data, Mapping):
        raise GraphError(f'{place}a graph is a JSON object, such as {{"gfflow": 1, "nodes": …}}.')
    data = json_copy(data)
    if data.get("gfflow", FORMAT) != FORMAT:
        raise GraphError(
            f"{place}gfflow: this release reads graph format {FORMAT}, not {data['gfflow']!r}. "
            f'Write "gfflow": {FORMAT}, or upgrade gfflow.'
        )
    try:
        return GraphModel.model_validate(data)
    except pydantic.ValidationError as error:
        errors = error.errors()
    problems += dict.fromkeys(place + _describe(detail) for detail in errors[:MAX_PROBLEMS])
    if len(errors) > MAX_PROBLEMS:
        raise GraphError(*problems, "… and more.")
    if any(_hides_names(detail["loc"]) for detail in errors):
        raise GraphError(*problems)
    return _valid_part(data, errors)


def _hides_names(path: tuple[Any, ...]) -> bool:
    return path[0] in ("inputs", "params", "nodes") and (len(path) == 1 or path[-1] == "[key]")


def _valid_part(data: dict[str, Any], errors: list[Any]) -> GraphModel:
    """The model of what has no error. `data` is used up."""
    for detail in errors:
        if detail["type"] == "extra_forbidden":
            *path, key = detail["loc"]
            del reduce(getitem, path, data)[key]
    for section, *rest in (each["loc"] for each in errors if each["type"] != "extra_forbidden"):
        if not rest:
            data.pop(section, None)
        elif section == "outputs":
            data[section].pop(rest[0], None)
        elif section == "inputs":
            close = get_close_matches(str(data[section][rest[0]])[:20].lower(), get_args(InputType))
            data[section][rest[0]] = close[0] if close else "image"
        else:
            data[section][rest[0]] = INVALID_NODE if section == "nodes" else INVALID_PARAM
    model = GraphModel.model_validate(data | {"gfflow": FORMAT, "outputs": {"any": ""}})
    return model.model_copy(update={"outputs": data.get("outputs", {})})


def _describe(detail: Any) -> str:
    path = [str(part) for part in detail["loc"] if part != "[key]"]
    place = ".".join(path)
    if detail["type"] == "extra_forbidden":
        model = GraphModel if len(path) == 1 else NodeModel if path[0] == "nodes" else ParamModel
        keys = [field.alias or name for name, field in model.model_fields.items()]
        hint = nearest(path[-1], keys)
        if model is NodeModel and not get_close_matches(path[-1][:100], keys):
            hint = 'A port goes under "in", and a parameter under "params".'
        return f"{place}: unknown key. {hint}"
    if detail["type"] == "missing":
        return f"{place}: missing. Add it{', with the value 1' if place == 'gfflow' else ''}."
    if detail["type"] == "string_pattern_mismatch":
        return f"{place}: a name has letters, digits, _ and -, and starts with a letter or _."
    if path[0] == "nodes" and path[2:3] == ["slicewise"]:
        return f'{place}: must be "z", "y" or "x": the axis along which the slices are stacked.'
    if detail["type"] == "literal_error":
        hint = nearest(str(detail["input"]).lower(), get_args(InputType))
        return f"{place}: not a type of input. {hint}"
    if detail["type"] == "too_short":
        return f'{place}: is empty. Name at least one, as in {{"result": "NODE"}}.'
    if path[0] == "nodes" and path[2:3] == ["in"] and len(path) > 3:
        return f'{".".join(path[:4])}: must be a reference, "NODE" or "NODE.PORT".'
    if path[0] == "nodes" and path[2:3] == ["graph"]:
        return f"{'.'.join(path[:3])}: must be a bundled graph's name, a path or a graph."
    if detail["type"] in ("model_type", "dict_type"):
        example = _EXAMPLES.get(".".join([path[0], *["*"] * len(path[1:2]), *path[2:]]))
        return f"{place}: must be a JSON object{f', such as {example}' if example else ''}."
    return f"{place}: {detail['msg'].replace('Input should', 'must')}."
