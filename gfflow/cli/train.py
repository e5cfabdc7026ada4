"""`gfflow train`."""

from dataclasses import replace
from typing import Annotated

from gfflow.cli.options import GraphReading, OverwriteFlag, Resources, argument, flag, grouped
from gfflow.errors import InputError


@grouped
def train(
    files: Annotated[
        list[str],
        argument(
            "IMAGE SCRIBBLES [IMAGE SCRIBBLES]...",
            "Each image, and labels of its shape: 0 is unmarked, and 1, 2, … are classes.",
        ),
    ],
    *,
    output: Annotated[str, flag("--output -o", "MODEL.json", "The graph to write.")],
    seed: Annotated[int, flag("--seed", "N", "The same seed gives the same model.")] = 0,
    exposure: Annotated[
        str, flag("--exposure", "HOW", "adapt to each image, or fixed. By default fixed for CT.")
    ] = "auto",
    scales: Annotated[
        str, flag("--scales", "HOW", "Features keep their physical size (default), or voxels.")
    ] = "physical",
    match_channels: Annotated[
        str, flag("--match-channels", "HOW", "By their name (default), or by index.")
    ] = "name",
    overwrite: OverwriteFlag = False,
    reading: GraphReading,
    resources: Resources,
) -> None:
    """Train a pixel classifier on a few strokes, and write it as a graph."""
    from gfflow.api.training.train import trained
    from gfflow.jobs.side_files import check_apart, check_file

    if len(files) % 2:
        raise InputError(
            f"Got {len(files)} file(s), but each image needs its scribbles after it, as in "
            "`gfflow train image.tif scribbles.tif -o model.json`. Put a glob of slices in quotes."
        )
    if not output.lower().endswith(".json"):
        raise InputError(f"{output}: a model is a graph. Give -o a name that ends in .json.")
    check_apart(output, files, "an input", "-o")
    check_file(output, "-o", overwrite)
    choices = {"exposure": exposure, "scales": scales, "match_channels": match_channels}
    # Strokes change from one training to the next, so only a cache that is asked for is used.
    settings = replace(resources, no_cache=resources.no_cache or not resources.cache).settings()
    graph = trained(files[::2], files[1::2], seed, choices, reading.options(), settings)
    graph.save(output, overwrite=overwrite)
    print(graph.description)
