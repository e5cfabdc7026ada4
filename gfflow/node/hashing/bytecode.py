"""What a function's bytecode says about the variables and the texts that it uses."""

import dis
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile
from types import CodeType
from typing import Any, NamedTuple

_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_FILLING = ("EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "PUSH_NULL", "KW_NAMES")
_STOPS_OR_LOGS = frozenset(
    "kill killpg _exit exit abort raise_signal sleep print flush warn info debug warning".split()
)
_ASKS = ("get", "getenv", "exists", "isfile", "is_file", "Path", "len", "int", "str", "tell", "any")
"""Any other call in the test of an `if` may load something as it answers."""
_APPENDING = ("'a'", "'ab'", "'at'")

Instructions = Sequence[dis.Instruction]


@dataclass(frozen=True)
class Use:
    """One mention of a variable with its attributes, such as `np.linalg.norm`."""

    name: str
    """Empty where the attributes are those of an expression."""
    path: tuple[str, ...] = ()
    is_global: bool = False
    is_target: bool = False
    """Whether it is loaded only to be written, as in `count += 1` or `log[key] = value`."""
    is_quiet: bool = False
    """Whether it cannot decide a result: see `_quiet`."""
    argument: "str | Use | None" = None
    """The first argument that it is called with, if that is just a text or a variable."""
    is_bare_call: bool = False
    """Whether it is called with no arguments."""

    def __str__(self) -> str:
        return ".".join(filter(None, (self.name, *self.path)))


class Import(NamedTuple):
    variable: str
    module: str
    """A relative name keeps its dots."""
    member: str | None
    """With `from`, what is taken from the module."""
    binds_package: bool
    """`import a.b` gives the variable the package `a`."""


class Effects(NamedTuple):
    uses: tuple[Use, ...]
    imports: tuple[Import, ...]
    assigned: frozenset[str]
    """The variables that it assigns to."""
    assigned_attributes: frozenset[str]
    texts: frozenset[str]
    """Its constants that are texts, but for the quiet ones."""
    quiet_texts: frozenset[str]


def names(code: CodeType) -> list[str]:
    """The globals and attributes that `code`, or a function inside it, mentions."""
    return [name for part in _nested(code) for name in part.co_names]


def imports(code: CodeType) -> tuple[Import, ...]:
    """The imports of `effects`, without taking apart code that has none."""
    has_any = any(dis.opmap["IMPORT_NAME"] in part.co_code[::2] for part in _nested(code))
    return effects(code).imports if has_any else ()


@lru_cache(maxsize=4096)
def effects(code: CodeType) -> Effects:
    """What `code` and the functions inside it read, import and assign to."""
    uses: list[Use] = []
    found: list[Import] = []
    assigned: set[str] = set()
    attributes: set[str] = set()
    texts: dict[bool, set[str]] = {False: set(), True: set()}
    for part in _nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname not in _FILLING]
        quiet = _quiet(steps)
        uses += _uses(steps, quiet)
        for step in steps:
            if step.opname in ("LOAD_CONST", "RETURN_CONST") and isinstance(step.argval, str):
                texts[step.offset in quiet].add(step.argval)
        found += _imports(steps)
        assigned.update(name for step in steps for name in _stored(step))
        attributes.update(step.argval for step in steps if step.opname == "STORE_ATTR")
    sets = map(frozenset, (assigned, attributes, texts[False], texts[True]))
    return Effects(tuple(uses), tuple(found), *sets)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for const in code.co_consts:
        if isinstance(const, CodeType):
            yield from _nested(const)


def _start(step: dis.Instruction) -> Any:
    """Where the expression of `step` starts; without columns, a value that equals no other."""
    at = step.positions
    return (at.lineno, at.col_offset) if at and at.col_offset is not None else object()


def _line(step: dis.Instruction) -> int | None:
    return step.positions and step.positions.lineno  # type: ignore[return-value]


def _variables(step: dis.Instruction, action: str) -> list[str]:
    """From Python 3.13 on, one instruction may load or store two variables."""
    if "FAST" not in step.opname:
        return []
    given = step.argval if isinstance(step.argval, tuple) else (step.argval,)
    actions = [word for word in step.opname.split("_") if word in ("LOAD", "STORE")]
    return [name for name, word in zip(given, actions, strict=False) if word == action]


def _loaded(step: dis.Instruction) -> list[str]:
    is_load = step.opname in _GLOBAL or (step.opname[:4], step.opname[-5:]) == ("LOAD", "DEREF")
    return [step.argval] if is_load else _variables(step, "LOAD")


def _stored(step: dis.Instruction) -> list[str]:
    is_store = step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_NAME")
    return [step.argval] if is_store else _variables(step, "STORE")


def _chain(steps: Instructions, index: int) -> tuple[Use, int]:
    """The variable at `index` with its attributes, and the index after them."""
    step = steps[index]
    end = first = index + (step.opname not in _ATTRIBUTE)
    while end < len(steps) and steps[end].opname in _ATTRIBUTE:
        end += 1
    path = tuple(each.argval for each in steps[first:end])
    return Use("".join(_loaded(step)[-1:]), path, step.opname in _GLOBAL), end


def _uses(steps: Instructions, quiet: set[int]) -> Iterator[Use]:
    writes = ("STORE_SUBSCR", "STORE_GLOBAL", "STORE_DEREF")
    targets = {_start(step) for step in steps if step.opname in writes}
    end = 0
    for index, step in enumerate(steps):
        loaded = _loaded(step)
        if index < end or not (loaded or step.opname in _ATTRIBUTE):
            continue
        yield from map(Use, loaded[:-1])
        use, end = _chain(steps, index)
        use = replace(use, is_target=_start(step) in targets, is_quiet=step.offset in quiet)
        given = list(takewhile(lambda each: each.opname.startswith("LOAD_"), steps[end:]))
        call = steps[min(end + len(given), len(steps) - 1)]
        if not use.name and index > 2 and steps[index - 3].argval == "Path":  # Path(x).exists()
            use = replace(use, argument=_first_of(steps[index - 2 : index - 1]))
        elif call.opname.startswith("CALL") and _start(call) == _start(step):
            use = replace(use, argument=_first_of(given), is_bare_call=not given)
        yield use


def _first_of(given: Instructions) -> "str | Use | None":
    if given and (loaded := _loaded(given[0])):
        return _chain(given, 0)[0] if len(loaded) == 1 else Use(loaded[0])
    return given[0].argval if given and isinstance(given[0].argval, str) else None


def _quiet(steps: Instructions) -> set[int]:
    """The offsets of all that only stops the function, waits, prints or opens a log to append.

    What is named there alone does not count, so that such an op can be stopped and resumed.
    """
    lines = set(_guard_lines(steps))
    quiet = {step.offset for step in steps if _line(step) in lines}
    for mode in (s for s in steps if s.opname == "LOAD_CONST" and s.argrepr in _APPENDING):
        calls = (s for s in steps if s.opname.startswith("CALL") and _is_within(mode, s))
        if call := next(calls, None):
            inside = [s for s in steps if s.offset <= call.offset and _is_within(s, call)]
            if "open" in (inside[0].argval, inside[inside.index(mode) - 1].argval):
                quiet.update(step.offset for step in inside)
    return quiet


def _is_within(step: dis.Instruction, outer: dis.Instruction) -> bool:
    """Whether the source of `step` is a part of that of `outer`."""
    a, b = step.positions, outer.positions
    if not a or not b or None in (*a, *b):
        return False
    starts_inside = (a.lineno, a.col_offset) >= (b.lineno, b.col_offset)
    return starts_inside and (a.end_lineno, a.end_col_offset) <= (b.end_lineno, b.end_col_offset)


def _guard_lines(steps: Instructions) -> Iterator[int | None]:
    """The lines of each `if` that has no `else`, and whose body only stops, waits or prints."""
    for index, step in enumerate(steps):
        if not step.opname.startswith("POP_JUMP"):
            continue
        body = [each for each in steps[index + 1 :] if each.offset < step.argval]
        test = [each for each in steps[:index] if _line(each) == _line(step)]
        calls = sum(each.opname.startswith("CALL") for each in test)
        only_asks = calls <= sum(each.argval in _ASKS for each in test)
        if body and only_asks and not any(map(_stored, test)) and _only_stops_or_logs(body):
            yield from map(_line, [step, *body])


def _only_stops_or_logs(body: Instructions) -> bool:
    first = 0
    for index, step in enumerate(body):
        if any(word in step.opname for word in ("STORE", "DELETE", "RETURN", "YIELD", "JUMP")):
            return False
        if step.opname == "POP_TOP":
            if str(_chain(body, first)[0]).rpartition(".")[2] not in _STOPS_OR_LOGS:
                return False
            first = index + 1
    return body[-1].opname in ("POP_TOP", "RAISE_VARARGS")


def _imports(steps: Instructions) -> Iterator[Import]:
    for index, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        module, members = "." * steps[index - 2].argval + step.argval, steps[index - 1].argval
        stores = (name for each in steps[index + 1 :] for name in _stored(each))
        for member, variable in zip(members or [None], stores, strict=False):
            is_bare = member is None and steps[index + 1].opname != "IMPORT_FROM"
            yield Import(variable, module, member, is_bare)
