"""`gfflow convert`."""

from typing import Annotated

from gfflow.cli.options import OverwriteFlag, Reading, Resources, argument, grouped


@grouped
def convert(
    input: Annotated[str, argument("INPUT", "A file, folder, glob or sample:NAME.")],
    output: Annotated[str, argument("OUTPUT", "A path whose suffix names the format.")],
    *,
    overwrite: OverwriteFlag = False,
    reading: Reading,
    resources: Resources,
) -> None:
    """Write an image in another format, with its dtype, values and geometry."""
    from gfflow.api.files import store

    store(input, output, overwrite, reading.options(), resources.settings())
