"""Run docs/recipes.md in a scratch folder, and draw the pictures that it shows."""

import runpy
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image

import gfflow
from gfflow import ops
from gfflow.viz.report.pictures import grey, window

ROOT = Path(__file__).resolve().parents[1]


def shown(plane: np.ndarray, *marks: np.ndarray) -> np.ndarray:
    """A plane in grey, with one mask in orange and another in blue."""
    picture = np.array(grey(plane, *window(plane)).convert("RGB"))
    for mask, colour in zip(marks, ((255, 170, 0), (0, 200, 255)), strict=False):
        picture[mask] = colour
    return picture


def outlines(path: str) -> np.ndarray:
    return np.asarray(ops.find_boundaries(path, mode="inner"))


def pairs() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By name, an image and what a recipe makes of it."""
    nuclei, cytoplasm, spots = gfflow.open("cells.tif").values
    areas = gfflow.open("areas.tif").values
    painted = (
        colormaps["viridis"](areas / areas.max(), bytes=True)[..., :3] * (areas > 0)[..., None]
    )
    retina = gfflow.open("sample:retina").values[1, 400:900, 150:850]
    lines = ops.dilate(gfflow.open("vessels.tif").values)
    cells = shown(cytoplasm, outlines("cell_labels.tif"), outlines("nuclei.tif"))
    return {
        "shapes": (shown(nuclei), painted),
        "cells": (shown(cytoplasm), cells),
        "spots": (shown(spots), shown(spots, outlines("spots.tif"))),
        "vessels": (shown(retina)[::2, ::2], shown(retina, lines)[::2, ::2]),
    }


def main() -> None:
    run = runpy.run_path(str(ROOT / "tests" / "docs" / "run_page.py"))["run"]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run(ROOT / "docs" / "recipes.md")
        for name, (before, after) in pairs().items():
            gap = np.full((len(before), 6, 3), 255, np.uint8)
            picture = Image.fromarray(np.hstack([before, gap, after]))
            picture.quantize(48).save(ROOT / "docs" / "recipes" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
