"""A parameter's value as users type it, after --set or in a form."""

import json
import re
from contextlib import suppress
from typing import Any


def parse_value(text: str) -> Any:
    """JSON or a number if it is that, a list if it has commas, or else the text itself."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if "," in text:
            return [parse_value(part.strip()) for part in text.split(",")]
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text[:100]):  # as in .5, 5. or +05
        with suppress(ValueError):
            return int(text)
        with suppress(ValueError):
            return float(text)
    return text


def value_text(value: Any) -> str:
    """The plainest text from which `parse_value` gives `value` back."""
    is_bare = isinstance(value, str) and value == value.strip() and "=" not in value
    if is_bare and value and parse_value(value) == value:
        return str(value)
    return json.dumps(value, ensure_ascii=False)
