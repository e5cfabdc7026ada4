"""Parameters: their ranges and docs, and checking a value against them."""

import inspect
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, get_args, get_origin

import pydantic

from gfflow.core.quantities import NUMBER, quantity_of
from gfflow.errors import nearest

REQUIRED = inspect.Parameter.empty

Counts = Literal["length", "window", "size", "scale", "physical"]
"""What the bare numbers of a parameter count. `param` describes each."""
QUANTITY = rf"^\s*{NUMBER}\s*[A-Za-zµμÅåÅ]+((\^|\*\*)?[23²³])?\s*$"
"""For editors: the form of a number with a unit."""


@dataclass(frozen=True)
class Doc:
    """What `param` attaches to an annotation."""

    text: str
    limits: tuple[tuple[str, float], ...] = ()
    port: str | None = None
    """The port type that may be wired to the parameter."""
    unit: Counts | None = None
    odd: bool = False


def param(
    doc: str,
    *,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    port: bool | Literal["image"] = False,
    unit: Counts | None = None,
    odd: bool = False,
) -> Doc:
    """Describe a parameter: `sigma: Annotated[float, param("Width, in voxels.", gt=0)] = 1.0`.

    The limits apply to every number in the value, so they also serve `float | Literal["auto"]`
    and `tuple[int, ...]`. With `port=True`, a graph may instead wire another node's scalar to it.
    In a composite, `port="image"` does the same for a `Sample`.

    With `unit`, users may also write "1.5um" or "30um2". The op and its rules still get bare
    numbers, and `unit` says what those count:

    "length"    the smallest spacing
    "window"    voxels along each axis; or the smallest spacing, if the op's `isotropic` is true
    "size"      voxels, for an area or a volume
    "physical"  the image's own unit. So do the three above, if the op's `physical` is true.
    "scale"     the smallest spacing, whatever the op's `physical` says

    For an integer parameter the result is rounded; with `odd=True`, to the nearest odd number.
    """
    if unit not in (None, *get_args(Counts)):
        hint = nearest(str(unit), get_args(Counts))
        raise TypeError(f'param: unit="{unit}" does not say what bare numbers count. {hint}')
    wired = "scalar" if port is True else port or None
    limits = {"gt": gt, "ge": ge, "lt": lt, "le": le}
    return Doc(doc, tuple((k, v) for k, v in limits.items() if v is not None), wired, unit, odd)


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

    @property
    def with_unit(self) -> str:
        """In words, the values with a unit that it takes. Empty if it takes none."""
        if self.doc.unit == "size":
            return 'an area or a volume like "30um2"'
        return 'a length like "1.5um"' if self.doc.unit else ""

    @cached_property
    def json_types(self) -> set[str]:
        """The JSON types of the value and of its items."""
        return {part.get("type", "") for part in _parts(self._adapter.json_schema())}

    def allows(self, number: float) -> bool:
        return all(_LIMITS[name][2](number, limit) for name, limit in self.doc.limits)

    def has_quantity(self, value: Any) -> bool:
        """Whether `value` holds a number with a unit, which the planner has to convert."""
        return bool(self.doc.unit) and any(map(quantity_of, _leaves(value)))

    @cached_property
    def _adapter(self) -> pydantic.TypeAdapter:
        return pydantic.TypeAdapter(self.type, config=pydantic.ConfigDict(allow_inf_nan=False))

    def schema(self) -> dict[str, Any]:
        """The JSON Schema of the values that `validate` accepts."""
        schema = self._adapter.json_schema()
        for part in list(_parts(schema)):
            if part.get("type") in ("number", "integer"):
                part.update({_LIMITS[name][1]: limit for name, limit in self.doc.limits})
                if self.doc.unit:
                    number = dict(part)
                    part.clear()
                    part["anyOf"] = [number, {"type": "string", "pattern": QUANTITY}]
        if self.doc.text:
            schema["description"] = self.doc.text
        if not self.required:
            schema["default"] = plain(self.default)
        return schema

    def validate(self, value: Any) -> Any:
        """`value` in the declared type, or a ValueError that says what is needed.

        Numbers with a unit stay text, and their limits wait until the image is known.
        """
        try:
            text = json.dumps(value := plain(value))
        except TypeError:
            raise ValueError(f"needs a JSON value, not a {type(value).__name__}.") from None
        shown = text if len(text) < 60 else text[:57] + "…"
        if has_quantity := self.has_quantity(value):
            self._check_quantities(value, shown)
            text = json.dumps(each_leaf(value, lambda leaf: 1 if quantity_of(leaf) else leaf))
        try:
            settled = self._adapter.validate_json(text, strict=True)
        except pydantic.ValidationError as error:
            # Where one value or a list will do, a wrong single value is not told to be a list.
            faults = [e for e in error.errors() if e["type"] not in ("tuple_type", "list_type")]
            messages = (each["msg"] for each in faults or error.errors())
            wanted = dict.fromkeys(text.removeprefix("Input should be ") for text in messages)
            words = [word for word in get_args(self.type) if isinstance(word, str)]
            hint = f" {nearest(value, words)}" if words and isinstance(value, str) else ""
            if self.doc.unit and any(isinstance(leaf, str) for leaf in _leaves(value)):
                hint += f" It also takes {self.with_unit}."
            elif any(map(quantity_of, _leaves(value))):
                hint = " It takes no unit."
            raise ValueError(f"must be {' or '.join(wanted)}, not {shown}.{hint}") from None
        if has_quantity:
            written = _leaves(value)
            settled = each_leaf(settled, lambda new: t if quantity_of(t := next(written)) else new)
        if self.doc.limits and not all(map(self.allows, _numbers(settled))):
            raise ValueError(f"must be {self.range}, not {shown}.")
        return settled

    def _check_quantities(self, value: Any, shown: str) -> None:
        quantities = list(map(quantity_of, _leaves(value)))
        if isinstance(value, list) and len(value) > 1 and not any(quantities[:-1]):
            raise ValueError(
                f"has a unit on its last number alone, in {shown}. Give each number its unit."
            )
        is_positive = any(name in ("gt", "ge") and at >= 0 for name, at in self.doc.limits)
        for quantity in filter(None, quantities):
            if (quantity.power > 1) != (self.doc.unit == "size"):
                raise ValueError(f"must be a number or {self.with_unit}, not {shown}.")
            if is_positive and quantity.number < 0:
                raise ValueError(f"must be {self.range}, not {shown}.")


def _parts(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A schema, and those of its alternatives and items."""
    yield schema
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for part in (*schema.get("anyOf", ()), *schema.get("prefixItems", ()), *inner):
        if isinstance(part, dict):
            yield from _parts(part)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value


def each_leaf(value: Any, change: Callable[[Any], Any]) -> Any:
    """`value` with `change` applied to all that is not a list, a tuple or a dict."""
    if isinstance(value, dict):
        return {key: each_leaf(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(each_leaf(item, change) for item in value)
    return change(value)


def plain(value: Any) -> Any:
    """`value` in JSON's own types. Whole floats become ints, as JSON does not tell them apart."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        # A trained model has long lists of whole numbers, which need no call each.
        return [item if type(item) is int else plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def _numbers(value: Any) -> list[float]:
    return [v for v in _leaves(value) if isinstance(v, int | float) and not isinstance(v, bool)]
