"""One run, with its record and its report."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from gfflow.core.paths import PathLike
from gfflow.io.writing import Destination
from gfflow.jobs.side_files import check_apart, check_file, write_file
from gfflow.run.request import Request
from gfflow.run.session import Outcome, Session
from gfflow.run.settings import Settings


@dataclass(frozen=True)
class Job:
    request: Request
    given: Mapping[str, Any] = field(default_factory=dict)
    """What the caller handed over for each input."""
    destinations: Sequence[Destination] = ()
    overwrite: bool = False
    record: PathLike | None = None
    report: PathLike | None = None

    @contextmanager
    def run(self, settings: Settings) -> Iterator[tuple[Session, Outcome]]:
        """Write all files. The results can be read until the `with` block ends."""
        self._check_places()
        with Session(settings) as session:
            outcome = session.run(self.request, self.destinations, self.overwrite)
            if self.record:
                write_file(self.record, (json.dumps(outcome.record, indent=2) + "\n").encode())
            if self.report:
                from gfflow.viz.report.page import render

                page = partial(render, session, self.request, outcome, self.given)
                write_file(self.report, outcome.until_sound(page).encode())
            yield session, outcome

    def _check_places(self) -> None:
        inputs = [path for source in self.request.sources.values() for path in source.paths]
        for kind, path in (("record", self.record), ("report", self.report)):
            if path:
                flag = f"--{kind}"
                check_apart(path, inputs, "an input", flag)
                check_apart(path, [each.path for each in self.destinations], "an output", flag)
                check_file(path, flag, self.overwrite, f"gfflow_{kind}".encode())
        if self.record and self.report:
            check_apart(self.report, [self.record], "the record", "--report")
