"""The `gfflow` command: its subcommands, and its exit codes."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from gfflow._version import __version__
from gfflow.cli import cache, catalogue, convert, draw, info, run, sweep_batch, train, view
from gfflow.errors import GfflowError, InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run.run,
    run.plan,
    sweep_batch.sweep,
    sweep_batch.batch,
    view.view,
    train.train,
    info.info,
    convert.convert,
    catalogue.check,
    catalogue.nodes,
    catalogue.graphs,
    draw.schema,
    draw.draw,
):
    app.command()(command)
app.add_typer(cache.app, name="cache")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gfflow {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Clean up and segment images through their gradient field, at any size."""


def _set_up_process() -> None:
    # A scheduler's polite kill clears up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.formatwarning = lambda message, *_, **__: f"note: {message}\n"  # type: ignore[misc]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected JSON and SVG must be UTF-8 in any locale, and no file's name may stop a print.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def _flush() -> None:
    """Fail here, if stdout takes no more, and not with Python's own complaint as it exits."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0; 2 for a bad graph, argument or input; 1 for a failed run; 130 when interrupted."""
    if arguments is None:
        _set_up_process()
    try:
        try:
            app(arguments, prog_name="gfflow")
        finally:
            _flush()
    except SystemExit as exit:
        return int(exit.code or 0)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        return 1
    except (GfflowError, OSError, MemoryError) as error:
        if os.environ.get("GFFLOW_DEBUG"):
            raise
        print(f"error: {str(error) or type(error).__name__}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0
