"""What the form asks for: a preview, a whole run, a saved graph, or the equal command."""

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gfflow.api.graph import Graph
from gfflow.core.spec import Spec
from gfflow.core.value_text import value_text
from gfflow.errors import InputError
from gfflow.io.opening import ReadOptions
from gfflow.io.source import Source, Values
from gfflow.io.writing import Destination
from gfflow.jobs.single import Job
from gfflow.run.binding import bind
from gfflow.run.displays import Display
from gfflow.run.lazy.collections import lazy_results
from gfflow.run.lazy.delivery import deliver
from gfflow.run.settings import Settings
from gfflow.viewer.layers import File
from gfflow.viewer.preview import Spans, cropped, widened

Delivered = dict[str, tuple[Spec, Any]]

_SUFFIXES = {
    **dict.fromkeys(("image", "mask", "labels"), ".ome.zarr"),
    **dict.fromkeys(("vector", "tensor"), ".zarr"),
    "table": ".csv",
    "scalar": ".json",
    "mesh": ".ply",
}


@dataclass(frozen=True)
class GraphRun:
    graph: Graph
    outputs: Sequence[str]
    params: Mapping[str, Any] = field(default_factory=dict)
    """Those that differ from their defaults."""
    folder: str = ""
    """Where a whole run writes its outputs, if anywhere."""
    overwrite: bool = False
    memory: str | None = None

    def _paths(self) -> dict[str, str]:
        types, folder = self.graph.outputs, os.path.expanduser(self.folder)
        return {name: os.path.join(folder, name + _SUFFIXES[types[name]]) for name in self.outputs}

    def whole(
        self, sources: Mapping[str, Source], display: Display, cache: bool | None = True
    ) -> Delivered:
        paths = self._paths() if self.folder else {}
        destinations = [Destination(path, name) for name, path in paths.items()]
        settings = Settings(memory=self.memory, cache=cache, progress=display)
        return self._compute(sources, ReadOptions(), settings, destinations)

    @property
    def is_classifier(self) -> bool:
        """Whether the graph is a trained model alone, whose one global stage is the exposure."""
        nodes = self.graph._resolve(self.params).nodes.values()
        return [node.op.name for node in nodes] == ["classify_pixels"]

    def preview(self, sources: Mapping[str, Source], box: Spans, display: Display) -> Delivered:
        """A run on `box` of the first source and a margin, which is cut off again."""
        if self.is_classifier:  # a part may lack a class, so it cannot tell the exposure
            return self.part_of_whole(sources, box, display)
        grid = next(iter(sources.values())).spec.grid
        plan = self.graph.plan(sources, params=self.params, outputs=self.outputs, region=box)
        wide = widened(box, grid, plan)
        settings = Settings(memory=self.memory, cache=None, scheduler="threads", progress=display)
        results = self._compute(sources, ReadOptions(region=wide), settings)
        sizes = {dim: stop - start for dim, (start, stop) in wide.items()}
        inner = {d: (start - wide[d][0], stop - wide[d][0]) for d, (start, stop) in box.items()}
        for name, (spec, data) in results.items():
            is_alike = spec.grid.direction == grid.direction and spec.grid.spacing == grid.spacing
            if spec.is_array and is_alike and sizes.items() <= spec.grid.sizes.items():
                results[name] = cropped(spec, data, inner)
        return results

    def part_of_whole(
        self, sources: Mapping[str, Source], box: Spans, display: Display
    ) -> Delivered:
        """Exactly `box` of the outputs, which are arrays. Global stages see the whole image."""
        request = bind(self.graph._resolve(self.params), sources, ReadOptions(), self.outputs)
        results = {}
        settings = Settings(memory=self.memory, progress=display)
        for name, (spec, data) in lazy_results(request, settings).items():
            display.check()
            part, lazy = cropped(spec, data, box)
            results[name] = part, lazy.compute(scheduler="threads")
        return results

    def _compute(
        self,
        sources: Mapping[str, Source],
        options: ReadOptions,
        settings: Settings,
        destinations: Sequence[Destination] = (),
    ) -> Delivered:
        flat = self.graph._resolve(self.params)
        request = bind(flat, sources, options, self.outputs, destinations)
        with Job(request, sources, destinations, self.overwrite).run(settings) as finished:
            results = deliver(*finished)
        # A large table or mesh comes as a Dask Delayed, but a layer needs all of it.
        return {
            name: (spec, data if spec.is_array or isinstance(data, Values) else data.compute())
            for name, (spec, data) in results.items()
        }

    def with_settings(self) -> Graph:
        """The graph, with the form's values as its defaults."""
        document = self.graph.to_dict()
        for name, value in self.params.items():
            document["params"][name]["default"] = value
        return Graph(document)

    def command(self, graph: str, files: Mapping[str, File | None], plugins: Sequence[str]) -> str:
        """The command line that computes the same. `graph` is the graph's name or path."""
        words = ["gfflow", "run", graph, *_input_words(files, len(self.graph.inputs) > 1)]
        for name, value in self.params.items():
            words += ["--set", f"{name}={value_text(value)}"]
        for name, path in self._paths().items():
            words += ["-o", f"{name}={path}"]
        words += ["--overwrite"] * self.overwrite + ["--memory", self.memory or ""] * bool(
            self.memory
        )
        words += [word for plugin in plugins for word in ("--plugin", plugin)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _input_words(files: Mapping[str, File | None], are_named: bool) -> list[str]:
    words, flags = [], []
    for name, file in files.items():
        if file is None:
            raise InputError(
                f'A command needs a file for "{name}". Choose a layer that gfflow has opened.'
            )
        is_named = are_named or "=" in file.path or file.path.startswith("-")
        words.append(f"{name}={file.path}" if is_named else file.path)
        for channel in file.options.channels.get(None, ()):
            is_named = are_named or "=" in str(channel)
            words += ["--channel", f"{name}={channel}" if is_named else str(channel)]
        flags.append(_reading_words(file.options))
    if any(each != flags[0] for each in flags):
        raise InputError(
            "No one command does this, since the inputs are read with different options. Save "
            "each to a file of its own with gfflow convert."
        )
    return words + (flags[0] if flags else [])


def _reading_words(options: ReadOptions) -> list[str]:
    texts = {name: getattr(options, name) for name in ("axes", "series", "nan", "uneven")}
    if spacing := options.spacing:
        unit = getattr(spacing, "unit", None) or ""
        texts["spacing"] = ",".join(f"{step:.12g}" for step in spacing) + unit
    if options.region:
        spans = (f"{dim}={start}:{stop}" for dim, start, stop in options.region)
        texts["region"] = ",".join(spans).replace("None", "")
    given = {name: text for name, text in texts.items() if text is not None}
    return [word for name, text in given.items() for word in (f"--{name}", str(text))]
