"""Segment cells with Cellpose 4, on an image of any size.

    pip install "cellpose>=4"
    python examples/cellpose_cells.py IMAGE

Writes cells.zarr, cells.csv and the graph cells.json, which needs this file as `--plugin`.
Cellpose downloads its weights on first use, and takes the first three channels of the image.
"""

import os
import sys
from typing import Annotated

import gfflow
from gfflow import Channels, Context, Labels, ops


@gfflow.once_per_worker
def cellpose_model(weights: str):
    from cellpose import models

    return models.CellposeModel(gpu=True, pretrained_model=weights)


@gfflow.instances(
    halo=lambda diameter, ctx: [max(1, round(diameter / h)) for h in ctx.h],
    tile=lambda ctx: 1024 if ctx.ndim == 2 else 128,
    concurrency=1,  # one tile at a time on each machine's GPU
    # Cellpose finds the file of a named model by itself, and that never changes.
    depends_on=lambda weights: [weights] if os.path.exists(weights) else [],
    workspace=400,  # a rough allowance for Cellpose's flows, in bytes per voxel
)
def cellpose_cells(
    image: Channels,
    *,
    weights: Annotated[str, gfflow.param("A model's name, or the path of your own.")] = "cpsam",
    diameter: Annotated[float, gfflow.param("Of a typical cell.", gt=0, unit="length")] = 30.0,
    ctx: Context,
) -> Labels:
    """Find cells with Cellpose, in an image whose values lie between 0 and 1."""
    volume = {"do_3D": True, "z_axis": 1, "anisotropy": ctx.h[0] / ctx.h[-1]}
    masks, _flows, _styles = cellpose_model(weights).eval(
        image[:3],
        channel_axis=0,
        diameter=diameter,
        normalize=False,  # or else it would stretch each tile by that tile's own percentiles
        **(volume if ctx.ndim == 3 else {}),
    )
    return masks


def cells_graph() -> gfflow.Graph:
    image = gfflow.input("image")
    scaled = ops.normalize(image, range=(0, 1), percentiles=(1, 99))
    labels = cellpose_cells(scaled, diameter=gfflow.parameter("diameter", 30))
    return gfflow.build(labels=labels, table=ops.measure(labels, image))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    graph = cells_graph()
    graph.save("cells.json", overwrite=True)
    graph.run(sys.argv[1], to={"labels": "cells.zarr", "table": "cells.csv"}, progress=True)
