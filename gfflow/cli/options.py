"""The flags that commands share, and what their text means."""

import inspect
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from os.path import exists
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gfflow.core.value_text import parse_value
from gfflow.errors import InputError, nearest

if TYPE_CHECKING:
    from gfflow.api.graph import Graph
    from gfflow.graph.flat import FlatGraph
    from gfflow.io.opening import ReadOptions
    from gfflow.run.settings import Settings


def argument(metavar: str, help: str | None = None) -> Any:
    return typer.Argument(metavar=metavar, help=help)


def flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(*name.split(), metavar=metavar, help=help, show_default=False)


def switch(name: str, help: str) -> Any:
    return typer.Option(*name.split(), help=help, show_default=False)


GraphArgument = Annotated[str, argument("GRAPH", "A JSON file, or the name of a bundled graph.")]
InputsArgument = Annotated[
    list[str] | None, argument("[INPUT | NAME=INPUT]...", "A file, folder, glob or sample:NAME.")
]
SetFlag = Annotated[list[str] | None, flag("--set", "[NODE.]PARAM=VALUE", "Set a parameter.")]
PluginFlag = Annotated[list[str] | None, flag("--plugin", "FILE.py", "Load the ops of a file.")]
JsonFlag = Annotated[bool, switch("--json", "Print JSON.")]
OverwriteFlag = Annotated[bool, switch("--overwrite", "Replace outputs that exist.")]
CacheFlag = Annotated[str | None, flag("--cache", "DIR", "The cache's folder or URL.")]


@dataclass(frozen=True)
class Reading:
    """The flags that say how inputs are read."""

    axes: Annotated[str | None, flag("--axes", "zyx", "The order of the input's axes.")] = None
    spacing: Annotated[
        str | None, flag("--spacing", "Z,Y,X[UNIT]", "The spacing, such as 2,0.5,0.5um.")
    ] = None
    channel: Annotated[
        list[str] | None,
        flag("--channel", "[INPUT=]CHANNEL", "Read this channel: a name, or an index from 0."),
    ] = None
    region: Annotated[
        str | None, flag("--region", "z=10:40,y=0:512", "Read only this part, in voxels.")
    ] = None
    series: Annotated[str | None, flag("--series", "ID", "The series to read.")] = None
    nan: Annotated[float | None, flag("--nan", "VALUE", "Replace NaN and infinity.")] = None
    uneven: Annotated[
        str | None,
        flag("--uneven", "HOW", "Uneven or tilted DICOM slices: accept, resample or refuse."),
    ] = None

    def options(self) -> "ReadOptions":
        from gfflow.io.opening import ReadOptions

        channels: dict[str | None, list[int | str]] = {}
        for text in self.channel or ():
            match = re.fullmatch(r"(?s)(?:([\w-]+)=)?(.*)", text)
            assert match
            is_index = re.fullmatch(r"0|[1-9][0-9]{0,8}", match[2])
            channels.setdefault(match[1], []).append(int(match[2]) if is_index else match[2])
        options: dict[str, Any] = vars(self) | {"channel": channels}
        return ReadOptions(**options)


@dataclass(frozen=True)
class GraphReading(Reading):
    """`Reading`, for the commands that take a graph, in which several inputs may meet."""

    align: Annotated[
        str | None,
        flag("--align", "HOW", "Pair the inputs of a node by place (physical) or by index."),
    ] = None


@dataclass(frozen=True)
class Resources:
    """The flags that say where a run happens, and with how much."""

    memory: Annotated[str | None, flag("--memory", "2GB", "Peak memory of a process.")] = None
    chunks: Annotated[str | None, flag("--chunks", "Z,Y,X", "The shape of a block.")] = None
    workers: Annotated[int | None, flag("--workers", "N", "Threads, or local workers.")] = None
    scheduler: Annotated[
        str | None, flag("--scheduler", "ADDRESS", 'A Dask scheduler, or "local" to start one.')
    ] = None
    cache: CacheFlag = None
    no_cache: Annotated[bool, switch("--no-cache", "Keep nothing for later runs.")] = False
    cache_size: Annotated[str | None, flag("--cache-size", "20GB", "The cache's cap.")] = None
    scratch: Annotated[
        str | None, flag("--scratch", "DIR", "With --no-cache: the place for what is not in RAM.")
    ] = None
    quiet: Annotated[bool, switch("--quiet -q", "Show no progress.")] = False

    def settings(self) -> "Settings":
        from gfflow.run.settings import Settings

        if self.cache and self.no_cache:
            raise InputError("--cache and --no-cache contradict each other. Give one.")
        return Settings(
            memory=self.memory,
            chunks=numbers(self.chunks, "--chunks", "64,64,64"),
            workers=self.workers,
            scheduler=self.scheduler,
            cache=None if self.no_cache else self.cache or True,
            cache_size=self.cache_size,
            scratch=self.scratch,
            progress=not self.quiet,
        )


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each field of its keyword-only dataclass arguments."""
    signature = inspect.signature(command)
    groups = {
        n: p.annotation for n, p in signature.parameters.items() if is_dataclass(p.annotation)
    }
    kind = inspect.Parameter.KEYWORD_ONLY
    parameters = [p for name, p in signature.parameters.items() if name not in groups] + [
        inspect.Parameter(field.name, kind, default=field.default, annotation=field.type)
        for group in groups.values()
        for field in fields(group)
    ]

    @wraps(command)
    def gather(**flags: Any) -> None:
        for name, group in groups.items():
            make: Any = group
            flags[name] = make(**{field.name: flags.pop(field.name) for field in fields(group)})
        command(**flags)

    gather.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gather


def numbers(text: str | None, name: str, example: str) -> Any:
    """The tuple of whole numbers in "64,64,64"."""
    try:
        return None if text is None else tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(f'{name}: cannot read "{text}". Write it like {example}.') from None


def named(texts: Sequence[str] | None, names: Collection[str]) -> list[tuple[str | None, str]]:
    """The parts of each "[NAME=]PATH". A file that has "=" in its name is still a path."""
    pairs: list[tuple[str | None, str]] = []
    for text in texts or ():
        name, equals, path = text.partition("=")
        is_named = equals and re.fullmatch(r"[\w-]+", name) and (name in names or not exists(text))
        if is_named and not path:
            raise InputError(f'"{text}" has no path. Write {name}=PATH, with no spaces.')
        pairs.append((name, path) if is_named else (None, text))
    return pairs


def parse_inputs(texts: Sequence[str] | None, names: Collection[str]) -> dict[str, str]:
    """Inputs by name. Those with none take the free names, in the graph's order."""
    pairs = named(texts, names)
    inputs = {name: path for name, path in pairs if name}
    if unknown := [name for name in inputs if name not in names]:
        raise InputError(
            f'The graph has no input "{unknown[0]}". {nearest(unknown[0], names)} Each output '
            "needs its own -o, and each parameter its own --set."
        )
    free = [name for name in names if name not in inputs]
    bare = [path for name, path in pairs if not name]
    if len(bare) > len(free) or len(inputs) + len(bare) < len(pairs):
        raise InputError(
            f"The graph takes {len(names)} input{'' if len(names) == 1 else 's'} "
            f"({', '.join(names) or 'none'}), each once, but got {len(pairs)}. Put -o before "
            "an output and a glob of slices in quotes, or use `gfflow batch` for many images."
        )
    return inputs | dict(zip(free, bare, strict=False))


def parse_params(texts: Sequence[str] | None) -> dict[str, Any]:
    params = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f'--set: "{text}" has no value. Write PARAM=VALUE.')
        if re.match(r"[^\"\[{]*[,; ] *[\w./-]+=", value):
            raise InputError(f'--set: "{text}" has several values. Give each its own --set.')
        params[name.strip()] = parse_value(value.strip())
    return params


def load_plugins(plugins: Sequence[str] | None) -> None:
    from gfflow.node.registry import load_plugin

    for path in plugins or ():
        load_plugin(path)


def load_graph(graph: str, plugins: Sequence[str] | None) -> "Graph":
    from gfflow.api.graph import load

    load_plugins(plugins)
    return load(graph)


def resolved(graph: str, plugins: Sequence[str] | None, set: Sequence[str] | None) -> "FlatGraph":
    """The graph under the values of --set."""
    return load_graph(graph, plugins)._resolve(parse_params(set))
