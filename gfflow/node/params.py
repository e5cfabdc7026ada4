"""Parameters: their ranges and docs, and checking a value against them."""

import inspect
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, get_args, get_origin

import pydantic

from gfflow.errors import nearest

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Doc:
    """What `param` attaches to an annotation."""

    text: str
    limits: tuple[tuple[str, float], ...] = ()
    port: str | None = None
    """The port type that may be wired to the parameter."""


def param(
    doc: str,
    *,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    port: bool | Literal["image"] = False,
) -> Doc:
    """Describe a parameter: `sigma: Annotated[float, param("Width, in voxels.", gt=0)] = 1.0`.

    The limits apply to every number in the value, so they also serve `float | Literal["auto"]`
    and `tuple[int, ...]`. With `port=True`, a graph may instead wire another node's scalar to it.
    In a composite, `port="image"` does the same for a `Sample`.
    """
    wired = "scalar" if port is True else port or None
    limits = {"gt": gt, "ge": ge, "lt": lt, "le": le}
    return Doc(doc, tuple((k, v) for k, v in limits.items() if v is not None), wired)


_LIMITS = {
    "gt": ("above", "exclusiveMinimum", lambda value, limit: value > limit),
    "ge": ("at least", "minimum", lambda value, limit: value >= limit),
    "lt": ("below", "exclusiveMaximum", lambda value, limit: value < limit),
    "le": ("at most", "maximum", lambda value, limit: value <= limit),
}


@dataclass(frozen=True)
class Parameter:
    """One keyword-only argument of an op."""

    type: Any
    default: Any
    doc: Doc

    @classmethod
    def of(cls, annotation: Any, default: Any) -> "Parameter":
        if get_origin(annotation) is not Annotated:
            return cls(annotation, default, Doc(""))
        base, *extras = get_args(annotation)
        doc = next((extra for extra in extras if isinstance(extra, Doc)), Doc(""))
        others = [extra for extra in extras if extra is not doc]
        return cls(Annotated[base, *others] if others else base, default, doc)

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def type_name(self) -> str:
        """The annotation, as a signature shows it."""
        is_annotated = get_origin(self.type) is Annotated
        return inspect.formatannotation(get_args(self.type)[0] if is_annotated else self.type)

    @property
    def range(self) -> str:
        """The limits in words, such as "above 0 and at most 1"."""
        return " and ".join(f"{_LIMITS[name][0]} {limit:g}" for name, limit in self.doc.limits)

    @cached_property
    def _adapter(self) -> pydantic.TypeAdapter:
        return pydantic.TypeAdapter(self.type, config=pydantic.ConfigDict(allow_inf_nan=False))

    def schema(self) -> dict[str, Any]:
        """The JSON Schema of the values that `validate` accepts."""
        schema = self._adapter.json_schema()
        pending = [schema]
        while pending:
            part = pending.pop()
            pending += part.get("anyOf", []) + part.get("prefixItems", [])
            pending += [part["items"]] if "items" in part else []
            if part.get("type") in ("number", "integer"):
                part.update({_LIMITS[name][1]: limit for name, limit in self.doc.limits})
        if self.doc.text:
            schema["description"] = self.doc.text
        if not self.required:
            schema["default"] = plain(self.default)
        return schema

    def validate(self, value: Any) -> Any:
        """`value` in the declared type, or a ValueError that says what is needed."""
        try:
            text = json.dumps(plain(value))
        except TypeError:
            raise ValueError(f"needs a JSON value, not a {type(value).__name__}.") from None
        shown = text if len(text) < 60 else text[:57] + "…"
        try:
            settled = self._adapter.validate_json(text, strict=True)
        except pydantic.ValidationError as error:
            wanted = dict.fromkeys(
                e["msg"].removeprefix("Input should be ") for e in error.errors()
            )
            words = [word for word in get_args(self.type) if isinstance(word, str)]
            hint = f" {nearest(value, words)}" if words and isinstance(value, str) else ""
            raise ValueError(f"must be {' or '.join(wanted)}, not {shown}.{hint}") from None
        for name, limit in self.doc.limits:
            if not all(_LIMITS[name][2](number, limit) for number in _numbers(settled)):
                raise ValueError(f"must be {self.range}, not {shown}.")
        return settled


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Whole floats become ints, as JSON does not tell them apart."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers(item)]
    return [value] if isinstance(value, int | float) and not isinstance(value, bool) else []
