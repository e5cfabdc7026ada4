"""Between a graph file and plain data, with line and column for every error."""

import json
import re
from pathlib import Path
from typing import Any

from gfflow.errors import GraphError
from gfflow.graph.limits import MAX_BRACKETS, MAX_BYTES

WIDTH = 100

# The closing quote is optional, so that an unclosed string is scanned once, not from every quote.
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?(\s*:)?|[{}\[\]]|-?Infinity|NaN')
# After any comments: a directive, the start of a document, or a key that is in no braces.
_YAML = re.compile(r"(?:[ \t]*+(?:#.*+)?\n)*+(?:%YAML|---|[\w-]++:(?:\s|$))")


def read_json(path: Path) -> Any:
    """The JSON in a file of UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise GraphError(f"{path}: cannot be read: {error.strerror}.") from None
    if path.suffix.lower() != ".json" and not _starts_as_text(raw):
        raise GraphError(
            f"{path}: is not a graph, which is JSON text. Name the graph first, and then the image."
        )
    if len(raw) > MAX_BYTES:
        raise GraphError(f"{path}: a graph file may have at most {MAX_BYTES:,} bytes.")
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise GraphError(f"{path}: line {line} is not UTF-8 text. Save it as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        _check_tokens(text)
        return json.loads(text)
    except json.JSONDecodeError as error:
        if path.suffix.lower() in (".yaml", ".yml") or _YAML.match(text):
            raise GraphError(
                f"{path}: looks like YAML, but graphs are JSON. Write it as JSON; `gfflow graphs` "
                "lists some to start from."
            ) from None
        at, cause = _explain(error)
        line, column = text.count("\n", 0, at) + 1, at - text.rfind("\n", 0, at)
        raise GraphError(f"{path}: line {line}, column {column}: {cause}") from None
    except ValueError as error:
        raise GraphError(f"{path}: {error}") from None


def to_json(data: Any, indent: str = "", taken: int = 0) -> str:
    """JSON as a person would lay it out: what fits on a line, such as a node, stays on one."""
    text = json.dumps(data, ensure_ascii=False)
    fits = indent and taken + len(text) < WIDTH
    if fits or not data or not isinstance(data, dict):
        return text
    inner = indent + "  "
    heads = (f"{inner}{json.dumps(key, ensure_ascii=False)}: " for key in data)
    lines = (h + to_json(v, inner, len(h)) for h, v in zip(heads, data.values(), strict=True))
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _starts_as_text(raw: bytes) -> bool:
    start = raw[:256].decode(json.detect_encoding(raw), "replace")
    return "{" in start[:1] or not re.search("[\0-\b\ufffd]", start[:-1])


def _check_tokens(text: str) -> None:
    """Refuse what Python's parser lets through: repeated keys, NaN and bottomless nesting."""
    scopes: list[set[str]] = []
    for match in _TOKEN.finditer(text):
        token, problem = match.group(), None
        if token in "{[":
            scopes.append(set())
            if len(scopes) > MAX_BRACKETS:
                problem = f"brackets nest more than {MAX_BRACKETS} deep."
        elif token in "}]":
            del scopes[-1:]
        elif not token.startswith('"'):
            problem = f"{token} is not a JSON number. Write a finite one."
        elif match.group(1) and scopes:
            key = token.removesuffix(match.group(1))
            if key in scopes[-1]:
                problem = f"the key {key} is repeated. Rename or remove one."
            scopes[-1].add(key)
        if problem:
            raise json.JSONDecodeError(problem, text, match.start())


def _explain(error: json.JSONDecodeError) -> tuple[int, str]:
    text, at = error.doc, error.pos
    if error.msg.endswith("."):
        return at, error.msg
    comma = at if text[at : at + 1] == "," else len(text[:at].rstrip()) - 1
    if text[comma : comma + 1] == ",":
        if text[comma + 1 :].lstrip()[:1] in ("}", "]"):
            return comma, "a trailing comma. Remove it."
        if re.fullmatch(r"\d,\d", text[comma - 1 : comma + 2]):
            return comma, "a decimal comma. Write numbers with a point, as in 1.5."
    if not text[at:].strip():
        return at, "the file ends too soon. Is it empty or cut short?"
    if text[at] in "'“”‘’":
        return at, 'JSON needs straight double quotes (").'
    if text[at].isspace() and text[at] not in " \t\n":
        return at, f"an unusual space (U+{ord(text[at]):04X}). Type a plain one."
    if word := re.match(r"True|False|None", text[at:]):
        return at, f"JSON writes true, false and null, not {word.group()}."
    if text.startswith("```", at):
        return at, "a Markdown fence. Remove the lines with ```."
    if text[at] in "/#":
        return at, 'JSON has no comments. Use a "description".'
    return at, f"not valid JSON: {error.msg.removesuffix(' at').lower()} (found {text[at]!r})."
