"""`gfflow convert`."""

from typing import Annotated

import typer

from gfflow.cli.options import OverwriteFlag, Reading, Resources, grouped


@grouped
def convert(
    input: Annotated[
        str, typer.Argument(metavar="INPUT", help="A file, folder, glob or sample:NAME.")
    ],
    output: Annotated[
        str, typer.Argument(metavar="OUTPUT", help="A path whose suffix names the format.")
    ],
    *,
    overwrite: OverwriteFlag = False,
    reading: Reading,
    resources: Resources,
) -> None:
    """Write an image in another format, with its dtype, values and geometry."""
    from gfflow.api.files import store

    store(input, output, overwrite, reading.options(), resources.settings())
