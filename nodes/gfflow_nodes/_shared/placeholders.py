"""What a composite can tell of its arguments and steps while it is planned."""

import weakref
from functools import cache
from typing import Any, NamedTuple, TypeGuard

from gfflow import Scalar, note


def port_type_of(placeholder: Any) -> str:
    """The port type of what is connected, which may be narrower than the port's own."""
    return str(placeholder.port_type)


def is_number(argument: Any) -> TypeGuard[float]:
    """Whether a parameter is known now, and not left out or wired to another node."""
    return isinstance(argument, int | float)


def is_image(placeholder: Any, field: str) -> bool:
    """Whether an `Array` port holds an image, and not the one other type that it takes."""
    port_type = port_type_of(placeholder)
    if port_type in ("vector", "tensor") and port_type != field:
        raise ValueError(f'needs an image or a {field}, as from "derivatives", not a {port_type}.')
    return port_type != field


def check_levels(low: Any, high: Any, name: str = "high") -> None:
    """A rule for two levels, either of which may be left out or wired."""
    if is_number(low) and is_number(high) and low > high:
        raise ValueError(f"low ({low:g}) is above {name} ({high:g}). Swap them.")


class Warned(NamedTuple):
    """The result of a step that may have something to tell the user."""

    value: Scalar
    warning: Scalar = None


def noted(found: Warned) -> Any:
    """The value. Its warning goes into the run's record."""
    note(warning=found.warning)
    return found.value


@cache
def _offers() -> dict[tuple[int, ...], Any]:
    """By the ids of an op and of its placeholders. One that is merely equal may be of another plan.

    As a global variable, its content would count in the code hash of the ops that use it.
    """
    return {}


def offer(result: Any, op: Any, *inputs: Any) -> None:
    """Say that `result` is `op(*inputs)`, bit for bit, but cheaper. `offered` then gives it."""
    key, offers = tuple(map(id, (op, *inputs))), _offers()
    if key not in offers:
        for placeholder in inputs:
            weakref.finalize(placeholder, offers.pop, key, None)
    offers[key] = result


def offered(op: Any, *inputs: Any) -> Any:
    """`op(*inputs)`, or what the composite that made the inputs has offered in its place."""
    found = _offers().get(tuple(map(id, (op, *inputs))))
    return op(*inputs) if found is None else found
