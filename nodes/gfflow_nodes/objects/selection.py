"""Keeping the components of a mask that hold enough voxels of another."""

from typing import Any

import numpy as np

from gfflow import Context, Mask, Scalar, local
from gfflow_nodes.objects import seams
from gfflow_nodes.objects.seams import TileSeams
from gfflow_nodes.objects.tile_components import WORKSPACE, Pieces


def holding(mask: Mask, voxels: Mask, connectivity: int, least: Any = 1) -> Any:
    """In a composite: the components of `mask` that hold at least `least` of `voxels`."""
    verdicts = _summarize_counts(mask, voxels, least, connectivity=connectivity)
    return _keep(mask, voxels, least, verdicts, connectivity=connectivity)


def _verdicts(summaries: list[TileSeams], least: float, ctx: Context) -> Scalar:
    """For each tile, which of its shared pieces stay."""
    if not summaries:
        return None
    tiles = seams.in_order(summaries)
    found, count = seams.components(tiles)
    totals = np.zeros(count, np.int64)
    for tile, components in zip(tiles, found, strict=True):
        np.add.at(totals, components, tile["counts"].astype(np.int64))
    return seams.answers(tiles, (totals[components] >= least for components in found))


@seams.first_pass(finish=_verdicts, cost=3, workspace=WORKSPACE)
def _summarize_counts(
    mask: Mask, voxels: Mask, least: Scalar, *, connectivity: int, ctx: Context
) -> list[TileSeams]:
    if seams.is_whole(ctx):
        return []
    pieces = Pieces(mask, connectivity, ctx)
    counts = pieces.count(voxels)[pieces.shared].astype(np.min_scalar_type(mask.size))
    return [seams.summarize(pieces, counts=counts)]


@local(halo=1, tiled=True, cost=4, workspace=WORKSPACE)
def _keep(
    mask: Mask, voxels: Mask, least: Scalar, verdicts: Scalar, *, connectivity: int, ctx: Context
) -> Mask:
    pieces = Pieces(mask, connectivity, ctx)
    stays = pieces.count(voxels) >= least
    if verdicts is not None:
        stays[pieces.shared] = seams.answer(verdicts, ctx)
    return pieces.paint(stays)
